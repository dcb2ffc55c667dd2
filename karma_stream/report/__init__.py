"""The HTML report and its plots."""

from karma_stream.report.history import History
from karma_stream.report.page import render, write_report

__all__ = ["History", "render", "write_report"]
