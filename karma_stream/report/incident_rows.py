"""The timeline of incidents, with a row for each source."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

from karma_stream.alerts.alert import INFO, SEVERITIES
from karma_stream.alerts.kinds import KINDS
from karma_stream.report.alert_cards import Change
from karma_stream.report.chart import Axis
from karma_stream.report.events import Events, LoggedAlert
from karma_stream.report.record import Record
from karma_stream.report.time_axis import TimeAxis, span_axis
from karma_stream.times import seconds_or_nan
from karma_stream.windows.key_names import split_key
from karma_stream.windows.window import Key
from karma_stream.words.short_keys import tell_apart
from karma_stream.words.text import key_name, natural

MAX_ROWS = 60
MAX_BARS = 100  # in a row
_NAME_LENGTH = 28
_CLUSTERS = object()


class Bar(NamedTuple):
    """An alert, from its onset to its end. `link` is empty if the page has no more on it."""

    start: float
    end: float
    severity: str
    open: bool
    title: str
    link: str


class IncidentRow(NamedTuple):
    name: str
    whole_name: str
    bars: list[Bar]


class BySource(NamedTuple):
    """`sources` counts all that have a page, of which `rows` has the most pressing first.

    `complete` is false if those rows lack some of their sources' alerts.
    """

    axis: Axis
    rows: list[IncidentRow]
    sources: int
    complete: bool


def by_source(record: Record, shown: Sequence[Change], clock: TimeAxis) -> BySource | None:
    """A source gets a row for a page, or for any alert if none is a page."""
    events = record.events
    kept = sorted(events.all(), key=lambda event: event.number)
    if not kept:
        return None
    timed = all(math.isfinite(seconds_or_nan(event.alert.time)) for event in kept)
    spans = [_span(event, events, timed) for event in kept]
    known = [*clock.extent(timed), *(at for span in spans for at in span if at < math.inf)]
    low, high = min(known), max(known)
    links = {change.event.number for change in shown}
    rows: dict[object, list[Bar]] = defaultdict(list)
    for event, (start, end) in zip(kept, spans, strict=True):
        alert, link = event.alert, event.label if event.number in links else ""
        kind, when = KINDS[alert.kind].title.lower(), clock.moment(alert.time, alert.index)
        severity = f"open {alert.severity}" if alert.id in events.open else alert.severity
        title = f"{event.label} {severity}: {kind}, {when}"
        for source in _sources(event)[:MAX_ROWS]:
            rows[source].append(Bar(start, min(end, high), alert.severity, end > high, title, link))
    paged = [name for name in rows if _has_page(rows[name])] or list(rows)
    paged.sort(key=lambda name: (_claim(rows[name]), natural(str(name))))
    end = high if high > low else low + max(abs(low) * 1e-9, 1)
    axis = span_axis(low, end, "time" if timed else "window", record.timezone)
    complete = len(kept) >= events.raised and all(len(rows[name]) <= MAX_BARS for name in paged)
    return BySource(axis, _named(paged[:MAX_ROWS], rows), len(paged), complete)


def _span(event: LoggedAlert, events: Events, timed: bool) -> tuple[float, float]:
    alert, ending = event.alert, events.endings.get(event.alert.id)
    evidence = alert.evidence
    raised = seconds_or_nan(alert.time) if timed else alert.index
    onset = seconds_or_nan(evidence.get("onset_time")) if timed else evidence.get("onset", math.nan)
    ended = (seconds_or_nan(ending.time) if timed else ending.index) if ending else raised
    start = onset if onset < raised and alert.kind != "retired" else raised
    return start, math.inf if alert.id in events.open else ended if ended > raised else raised


def _sources(event: LoggedAlert) -> list[object]:
    if KINDS[event.alert.kind].on_keys:
        return event.alert.evidence.get("sources") or [None]
    if event.alert.kind == "switch" and event.keys:
        return list(dict.fromkeys(split_key(key)[0] for key in event.keys))
    return [_CLUSTERS]


def _claim(bars: list[Bar]) -> tuple[float, float]:
    """The worst that is open comes first, and then the latest page."""
    worst = max((SEVERITIES.index(bar.severity) for bar in bars if bar.open), default=0)
    return -worst, -max((bar.severity != INFO, bar.end) for bar in bars)[1]


def _has_page(bars: list[Bar]) -> bool:
    return any(bar.severity != INFO for bar in bars)


def _named(sources: list[object], rows: dict[object, list[Bar]]) -> list[IncidentRow]:
    keys: list[Key] = [each for each in sources if isinstance(each, str | int | None)]
    names = dict(zip(keys, tell_apart(keys, _NAME_LENGTH), strict=True))
    shown = []
    for source in sources:
        # The worst are drawn last, over the others, and are the last to be left out.
        bars = sorted(rows[source], key=lambda bar: (bar.severity != INFO, bar.open))[-MAX_BARS:]
        bars.sort(key=lambda bar: SEVERITIES.index(bar.severity))
        if isinstance(source, str | int | None):
            shown.append(IncidentRow(names[source], key_name(source), bars))
        else:
            shown.append(IncidentRow("(clusters)", "Alerts on clusters", bars))
    return shown
