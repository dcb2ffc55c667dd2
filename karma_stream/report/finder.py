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

from karma_stream.report.alert_cards import Change
from karma_stream.report.record import Record
from karma_stream.report.time_axis import TimeAxis
from karma_stream.report.traces import Recent
from karma_stream.windows.window import Key
from karma_stream.words.text import key_name, natural, within

# The table's share of the page. It holds 10,000 keys of up to 160 characters.
MAX_BYTES = 2_600_000
_KEY_LENGTH = 240
_MOST_ALERTS = 8
_LEAST_ROW_BYTES = 50
# A value is one of these characters, by its height. page.js reads them.
_HEIGHTS = np.frombuffer(b"0123456789abcdefghijklmnopqrstuvwxyz", np.uint8)
_TOP = len(_HEIGHTS) - 1
# A key's time is given if it has sent nothing for this many of its steps.
_STALE_STEPS = 10


class KeyTable(NamedTuple):
    """`rows` is the markup of `listed` keys out of `total`."""

    rows: Markup
    listed: int
    total: int


class _Values(NamedTuple):
    """One key's row of a `Recent`."""

    recent: Recent
    row: int
    whole: bool
    stale: bool


def table(record: Record, homes: np.ndarray, shown: Sequence[Change], clock: TimeAxis) -> KeyTable:
    """Keys that are named in an alert come first, so they are the last to be left out."""
    values = dict(_values(record))
    alerts: dict[Key, list[Change]] = defaultdict(list)
    for change in shown:
        for key in change.event.keys:
            alerts[key].append(change)
    known = {**alerts, **values, **record.members.rows, **record.earlier_keys}
    keys = [key for key in known if key is not None]
    ids = {cluster.slot: cluster.id for cluster in record.clusters.values()}
    states = record.present_states()
    rows, size = {}, 0
    for key in keys[: MAX_BYTES // _LEAST_ROW_BYTES]:
        source, cluster = record.earlier_keys.get(key, (None, -1))
        if (member := record.members.rows.get(key)) is not None:
            cluster = ids.get(int(homes[member]), -1)
        if (own := values.get(key)) is not None:
            source = own.recent.sources[own.row]
        # A channel of joint windows is in its source's state.
        state = states.get(key, -1 if member is not None else states.get(source, -1))
        row = _row(key, source, (cluster, state), own, alerts.get(key, []), clock)
        if (size := size + len(row.encode())) > MAX_BYTES:
            break
        rows[key] = row
    markup = Markup("\n".join(rows[key] for key in sorted(rows, key=natural)))
    return KeyTable(markup, len(rows), len(keys))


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
    cluster_and_state: tuple[int, int],
    values: _Values | None,
    alerts: list[Change],
    clock: TimeAxis,
) -> str:
    """The ends of cells and rows are left out, as HTML allows."""
    name = key_name(key, _KEY_LENGTH)
    machine = "" if source is None else key_name(source, _KEY_LENGTH)
    beside = "" if machine in name else f"<small>{escape(machine, False)}</small>"
    drawing, latest = _latest(values, clock) if values else ("", "")
    ranked = sorted(alerts, key=lambda c: (not c.open, not c.event.is_page, -c.event.number))
    links = " ".join(f'<a href="#{c.label}">{c.label}</a>' for c in ranked[:_MOST_ALERTS])
    links += f" and {len(alerts) - _MOST_ALERTS} more" * (len(alerts) > _MOST_ALERTS)
    ids = ("" if each < 0 else each for each in cluster_and_state)
    cells = (escape(name, False) + beside, *ids, latest, links)
    return f'<tr data-v="{drawing}">' + "".join(f"<td>{cell}" for cell in cells)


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
