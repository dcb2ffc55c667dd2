"""The table of keys, which the page's script searches and draws from.

It is plain HTML, so that the browser's own search serves where scripts do not run.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Sequence
from html import escape
from typing import NamedTuple

import numpy as np
from markupsafe import Markup

from karma_stream.alerts import wording
from karma_stream.alerts.alert import SEVERITIES
from karma_stream.report.alert_cards import Change
from karma_stream.report.concerns import Concern
from karma_stream.report.events import LoggedAlert
from karma_stream.report.record import Record
from karma_stream.report.time_axis import TimeAxis
from karma_stream.report.traces import Recent
from karma_stream.windows.key_names import split_key
from karma_stream.windows.window import Key
from karma_stream.words.text import clip, key_name, natural, within

# The table's share of the page. It holds 10,000 keys of up to 160 characters.
MAX_BYTES = 3_000_000
_NAME_LENGTH = 60  # of a cluster, which every row may repeat
_MOST_ALERTS = 4  # links in each list of a key's alerts
_LEAST_ROW_BYTES = 50
# A value is one of these characters, by its height. page.js reads them.
_HEIGHTS = np.frombuffer(b"0123456789abcdefghijklmnopqrstuvwxyz", np.uint8)
_TOP = len(_HEIGHTS) - 1
# A key's time is given if it has sent nothing for this many of its steps.
_STALE_STEPS = 10


class KeyTable(NamedTuple):
    """`rows` is the markup of `listed` keys out of `total`.

    `unwatched` counts the keys, listed or not, that cannot yet raise an alert of their own.
    """

    rows: Markup
    listed: int
    total: int
    unwatched: int


class _Values(NamedTuple):
    """One key's row of a `Recent`."""

    recent: Recent
    row: int
    whole: bool
    stale: bool


def table(
    record: Record,
    homes: np.ndarray,
    shown: Sequence[Change],
    concerns: Sequence[Concern],
    clock: TimeAxis,
) -> KeyTable:
    """Keys that are named in an alert come first, so they are the last to be left out."""
    values = dict(_values(record))
    health = _KeyHealth(record, shown, concerns, values)
    known = {**health.open, **health.shown, **values, **record.members.rows, **record.earlier_keys}
    keys = [key for key in known if key is not None]
    ids = {cluster.slot: cluster.id for cluster in record.clusters.values()}
    names = {n: f"{n} {escape(clip(x, _NAME_LENGTH), False)}" for n, x in record.names().items()}
    states = record.present_states()
    rows, size = {}, 0
    for key in keys[: MAX_BYTES // _LEAST_ROW_BYTES]:
        source, cluster = record.earlier_keys.get(key, (split_key(key)[0], -1))
        if (member := record.members.rows.get(key)) is not None:
            cluster = ids.get(int(homes[member]), -1)
        if (own := values.get(key)) is not None:
            source = own.recent.sources[own.row]
        # A channel of joint windows is in its source's state.
        state = states.get(key, -1 if member is not None else states.get(source, -1))
        clusters = ["" if each < 0 else names.get(each, str(each)) for each in (cluster, state)]
        row = _row(key, source, clusters, own, health, clock)
        if (size := size + len(row.encode())) > MAX_BYTES:
            break
        rows[key] = row
    markup = Markup("\n".join(rows[key] for key in sorted(rows, key=natural)))
    return KeyTable(markup, len(rows), len(keys), sum(key not in health.watched for key in keys))


class _KeyHealth:
    """For each key, its `open` alerts, worst first, and its alerts that are `shown` on the page."""

    def __init__(
        self,
        record: Record,
        shown: Sequence[Change],
        concerns: Sequence[Concern],
        values: dict[Key, _Values],
    ) -> None:
        self.open: dict[Key, list[LoggedAlert]] = defaultdict(list)
        self.shown: dict[Key, list[LoggedAlert]] = defaultdict(list)
        events = record.events
        for event in sorted(events.all(), key=lambda e: -SEVERITIES.index(e.alert.severity)):
            for key in events.open_keys.get(event.alert.id, ()):
                self.open[key].append(event)
        for change in sorted(shown, key=lambda c: (not c.event.is_page, -c.event.number)):
            for key in change.event.keys:
                self.shown[key].append(change.event)
        self._linked = {change.event.number for change in shown}
        self._changed = {key: each.link for each in reversed(concerns) for key in each.keys}
        self._still_open = events.open
        self._silent = {key for key, own in values.items() if own.stale and not record.batch}
        self._may_watch = record.may_watch
        # With joint windows a source has a row too, and is watched through its keys.
        sources = (own.recent.sources[own.row] for k, own in values.items() if k in record.watched)
        self.watched = record.watched.union(sources)

    def attributes(self, key: Key) -> str:
        """What page.js needs to sum up several keys."""
        still = " ".join(f"{e.alert.severity}-{e.number}" for e in self.open.get(key, ()))
        marks = f' data-open="{still}"' if still else ""
        marks += " data-changed" * (key in self._changed)
        marks += " data-silent" * (key in self._silent)
        return marks + " data-unwatched" * (key not in self.watched)

    def cell(self, key: Key) -> str:
        """How a key stands, with links to its open alerts and then to its earlier ones."""
        still = self.open.get(key, [])
        words = wording.health([each.alert.severity for each in still], key in self.watched)
        words = words if self._may_watch or still else "Not watched"
        if key in self._changed:
            words += f'; <a href="#{self._changed[key]}">its behaviour has changed</a>'
        words += "; not sending" * (key in self._silent)
        words += f"<p>{self._links(still)}</p>" if still else ""
        own = {each.number for each in still}
        others = [each for each in self.shown.get(key, ()) if each.number not in own]
        for title, is_open in (("Open only for other keys", True), ("Earlier", False)):
            if some := [e for e in others if (e.alert.id in self._still_open) == is_open]:
                words += f"<small>{title}: {self._links(some)}</small>"
        return words

    def _links(self, events: list[LoggedAlert]) -> str:
        links = [
            f'<a href="#{e.label}">{e.label}</a>' if e.number in self._linked else e.label
            for e in events[:_MOST_ALERTS]
        ]
        return " ".join(links) + " and more" * (len(events) > _MOST_ALERTS)


def _values(record: Record) -> Iterator[tuple[Key, _Values]]:
    for whole, recent in reversed(list(enumerate(record.recent))):
        if recent.keys:
            last = recent.times[:, -1]
            step = np.fmax.reduce(np.diff(recent.times), axis=1)
            now = np.fmax.reduce(last)
            stale = (now - last > _STALE_STEPS * step).tolist()
            for row, key in enumerate(recent.keys):
                yield key, _Values(recent, row, bool(whole), stale[row])


def _row(
    key: Key,
    source: Key,
    clusters: list[str],
    values: _Values | None,
    health: _KeyHealth,
    clock: TimeAxis,
) -> str:
    """The ends of cells and rows are left out, as HTML allows."""
    name, machine = key_name(key), "" if source in (None, key) else key_name(source)
    beside = "" if machine in name else f"<small>{escape(machine, False)}</small>"
    drawing, latest = _latest(values, clock) if values else ("", "")
    cells = (escape(name, False) + beside, *clusters, latest, health.cell(key))
    start = f'<tr data-v="{drawing}" data-s="{escape(machine)}"{health.attributes(key)}>'
    return start + "".join(f"<td>{cell}" for cell in cells)


def _latest(values: _Values, clock: TimeAxis) -> tuple[str, str]:
    """The heights of a key's latest values, and the last of them with their range."""
    known = values.recent.values[values.row]
    known = known[~np.isnan(known)]
    if not len(known):
        return "", ""
    low, high = float(known.min()), float(known.max())
    heights = np.rint((known - low) / (high - low) * _TOP) if high > low else known * 0 + _TOP // 2
    text = f"{'mean ' * values.whole}{within(float(known[-1]), low, high)}"
    if values.stale and clock.dated:
        text += f", last at {clock.time(values.recent.times[values.row, -1])}"
    return _HEIGHTS[heights.astype(int)].tobytes().decode(), text
