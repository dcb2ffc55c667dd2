"""Keep each key's latest values, and cut an excerpt from them for each alert on a key."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from msgspec.structs import replace

from karma_stream.alerts.alert import Alert
from karma_stream.bounded import put_latest
from karma_stream.detect.thresholds import WATCHED_FROM
from karma_stream.detect.window_detector import WindowDetector
from karma_stream.report import excerpts
from karma_stream.report.excerpts import Excerpt
from karma_stream.report.traces import Recent, Traces
from karma_stream.times import seconds_or_nan
from karma_stream.windows.channels import several_channels
from karma_stream.windows.collection import plain_key
from karma_stream.windows.moments import moments, readable
from karma_stream.windows.samples import Samples, encode
from karma_stream.windows.window import Key, Window

# The points that all keys share, and the least that each has: 64 MB and 24 MB in most fleets.
_SAMPLE_CELLS, _LEAST_SAMPLES = 4 << 20, 64
_WINDOW_CELLS, _LEAST_WINDOWS = 1 << 20, 16
# An alert shows this many of its keys.
_KEYS_SHOWN = 3
# The turn of the latest alert is kept for this many keys.
_MOST_ALERTED = 10_000
# The start of one whole window in so many is kept, for so many keys: its first and last two.
_WAVE_EVERY, _MOST_WAVES = 32, 10_000
# The kinds that show in the shape of the values, and not in their outline.
_OF_SHAPE = ("dynamics", "switch")
# Beyond this, sums and differences of values overflow.
_LARGEST = 1e300


class _Wave(NamedTuple):
    """A whole window's time, mean and standard deviation, and its first values."""

    point: np.ndarray
    data: bytes


class Recorder:
    """Samples or windows must come before the alerts on them, and no more than a chunk before.

    `held` is always the excerpts so far, by their alerts' ids. They are replaced as they grow.
    """

    def __init__(self) -> None:
        self._samples = Traces(2, _SAMPLE_CELLS, _LEAST_SAMPLES)
        self._windows = Traces(3, _WINDOW_CELLS, _LEAST_WINDOWS)
        self._grown_at = {self._samples: 0, self._windows: 0}
        self._joint_length = 0  # the samples in a channel of the latest joint window
        self._alerted: dict[Key, int] = {}  # the turn of each key's latest alert, oldest first
        self._waves: dict[Key, tuple[_Wave, ...]] = {}
        self._latest: tuple[np.ndarray, Sequence[Window]] = np.zeros((0, 3)), []

    def add_samples(self, samples: Samples, held: dict[str, Excerpt]) -> None:
        """Take samples, whose times are positions if they came without."""
        points = np.column_stack([samples.times, samples.values])
        if not -_LARGEST < points.min(initial=0) <= points.max(initial=0) < _LARGEST:
            usable = (np.abs(points) < _LARGEST).all(axis=1)
            samples, points = samples.only(usable), points[usable]
        self._grow_if_due(self._samples, held)
        self._samples.add(samples.keys, samples.codes, points, samples.sources)

    def add_windows(
        self, windows: Sequence[Window], indexes: np.ndarray, held: dict[str, Excerpt]
    ) -> None:
        """Take the keyed windows whose samples were not seen. An index stands in for no time."""
        sampled = self._samples.rows
        if windows and (joint := several_channels(windows[0].series)):
            self._joint_length = joint.values.shape[1]
            windows, indexes = _each_channel([] if sampled else windows, indexes)
        taken = [at for at, w in enumerate(windows) if w.key is not None and w.key not in sampled]
        if not taken:
            return
        windows = [windows[at] for at in taken]
        times = np.array([seconds_or_nan(window.time) for window in windows])
        points = np.column_stack(
            [np.where(np.isnan(times), indexes[taken], times), _moments(windows)]
        )
        usable = np.flatnonzero((np.abs(points) < _LARGEST).all(axis=1))
        keys, codes = encode([plain_key(window.key) for window in windows])
        self._grow_if_due(self._windows, held)
        earlier = self._windows.add(keys, codes[usable], points[usable])
        self._latest = points, windows
        for at in usable[earlier % _WAVE_EVERY == 0].tolist():
            if (key := keys[codes[at]]) in self._waves or len(self._waves) < _MOST_WAVES:
                kept = self._waves.get(key, ())
                self._waves[key] = (*kept[:1], *kept[1:][-1:], _wave(points[at], windows[at]))

    def excerpt(self, alert: Alert) -> Excerpt | None:
        named = alert.evidence.get("keys") or [None]
        channels = alert.evidence.get("channels")
        if channels and not (named := self._samples.keys_of(named[0], channels)):
            return None
        whole = named[0] not in self._samples.rows
        traces = self._windows if whole else self._samples
        peers = self._peers(alert, named, traces)
        self._note_alerted(named)
        # The onset of an alert on clusters is the end of its first window.
        lead = self._joint_length if channels else 0
        found = excerpts.cut(alert, named[:_KEYS_SHOWN], peers, traces, whole, lead)
        if found and whole:
            return replace(found, waves=self._whole_waves(named[0], found, alert))
        if found and alert.kind in _OF_SHAPE:
            return replace(found, waves=excerpts.waves(found))
        return found

    def grow(self, held: dict[str, Excerpt]) -> None:
        """Add the latest points to the excerpts that are not complete."""
        self._grown_at = {traces: traces.turns for traces in self._grown_at}
        for name, excerpt in held.items():
            if excerpt.growing:
                traces = self._windows if excerpt.whole else self._samples
                held[name] = excerpts.grown(excerpt, traces)

    def recent(self, points: int) -> tuple[Recent, Recent]:
        """The last values of keys that come as samples, and the last means of the others."""
        return self._samples.recent(points), self._windows.recent(points)

    @property
    def keys(self) -> int:
        return len(self._samples.rows) + len(self._windows.rows)

    def watched(self) -> set[Key]:
        """The keys that have sent enough, since recording began, for the watch to judge them."""
        whole = self._windows.longer_than(WindowDetector.watched_from)
        return {*self._samples.longer_than(WATCHED_FROM), *whole}

    def _peers(self, alert: Alert, named: list[Key], traces: Traces) -> list[Key]:
        """The peers that the alert's sentence counts, with those to draw first.

        If the alert says that a third of the peers moved, about a third of those drawn are peers
        that it names. The rest are those that have been longest without an alert.
        """
        drawn, involved = set(named[:_KEYS_SHOWN]), set(named)
        group = [key for key in traces.peers(named[0]) if key not in drawn]
        share = alert.evidence.get("peers_moved", 0) / (alert.evidence.get("peers") or 1)
        moved = [key for key in group if key in involved]
        calm = [key for key in group if key not in involved]
        calm.sort(key=lambda key: self._alerted.get(key, 0))
        places = round(excerpts.MOST_PEERS * share)
        return [*moved[:places], *calm, *moved[places:]]

    def _note_alerted(self, keys: list[Key]) -> None:
        """A peer that has had an incident of its own lately is a poor contrast."""
        turn = self._samples.turns + self._windows.turns
        for key in keys:
            put_latest(self._alerted, key, turn, _MOST_ALERTED)

    def _grow_if_due(self, traces: Traces, held: dict[str, Excerpt]) -> None:
        """Excerpts must take their points before later chunks push those out of the rings."""
        if 2 * (traces.turns - self._grown_at[traces]) >= traces.depth:
            self.grow(held)

    def _whole_waves(self, key: Key, excerpt: Excerpt, alert: Alert) -> tuple[bytes, ...]:
        """The windows from before and since the onset that are most like the alert's figures."""
        column = 2 if excerpt.measure == excerpts.SPREAD else 1
        before = [wave for wave in self._waves.get(key, ()) if wave.point[0] < excerpt.onset]
        since = [
            _wave(point, window)
            for point, window in zip(*self._latest, strict=True)
            if window.key == key and excerpt.onset <= point[0] <= excerpt.raised
        ]

        def nearest(waves: list[_Wave], figure: str) -> bytes:
            wanted = alert.evidence.get(figure) if alert.kind in ("level", "amplitude") else None
            if wanted is None:
                return waves[-1].data
            return min(waves, key=lambda wave: abs(wave.point[column] - wanted)).data

        if not (before and since) or alert.kind == "silence":
            return ()
        return nearest(before, "value_before"), nearest(since, "value_after")


def _each_channel(windows: Sequence[Window], indexes: np.ndarray) -> tuple[list[Window], Any]:
    """Each channel as a window, under the key by which it is watched."""
    rows, places = [], []
    for at, window in enumerate(windows):
        if window.key is not None and (channels := several_channels(window.series)):
            named = zip(channels.labels, channels.values, strict=True)
            rows += [Window(row, f"{window.key}/{name}", window.time) for name, row in named]
            places += [at] * len(channels.values)
    return rows, indexes[places]


def _moments(windows: Sequence[Window]) -> np.ndarray:
    found = moments([window.series for window in windows])
    for at in np.flatnonzero(np.isnan(found[:, 0])).tolist():
        values = readable(windows[at].series)
        found[at] = moments([values[~np.isnan(values)]])[0]
    return found


def _wave(point: np.ndarray, window: Window) -> _Wave:
    values = readable(window.series)
    start = values[np.abs(values) < _LARGEST][: excerpts.WAVE_POINTS]
    return _Wave(point.copy(), start.astype("<f8").tobytes())
