"""What the report shows of a backtest."""

from typing import NamedTuple

from karma_stream.report.excerpts import Excerpt


class KnownRow(NamedTuple):
    """A known incident in words. `link` is the anchor of an alert on it, or empty."""

    name: str
    began: str
    note: str
    caught: bool
    outcome: str
    link: str
    excerpt: Excerpt | None


class BacktestSection(NamedTuple):
    """`false` has each false page's anchor and message, and `sensitivities` a header and rows."""

    headline: str
    incidents: list[KnownRow]
    false: list[tuple[str, str]]
    sensitivities: list[tuple[str, ...]]
    notes: list[str]
