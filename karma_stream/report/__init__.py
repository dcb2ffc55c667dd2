"""The HTML report and its plots."""

from karma_stream.report.history import History
from karma_stream.report.page import render, write_report
from karma_stream.report.plots import plot

__all__ = ["History", "plot", "render", "write_report"]
