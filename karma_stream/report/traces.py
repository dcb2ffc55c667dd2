"""Each key's latest values, from which alerts get their pictures."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import compress, islice
from typing import NamedTuple

import numpy as np

from karma_stream.compiled.jit import allocating_kernel, kernel
from karma_stream.windows.key_names import channel_of, peer_group, split_key
from karma_stream.windows.window import Key

MAX_KEYS = 100_000
# A week of samples five minutes apart.
_DEEPEST = 2048
_FIRST_ROWS = 16
# The peers to draw are looked for among this many keys of a group.
_MOST_OF_GROUP = 256
# A time this many usual steps from those that came beside it is a mistake.
_WILD_STEPS = 100


class Recent(NamedTuple):
    """Every key's last few values, oldest first. NaN leads where a key has fewer."""

    keys: list[Key]
    sources: list[Key]
    times: np.ndarray
    values: np.ndarray


class _LatestPoints(NamedTuple):
    """Points as they came."""

    points: np.ndarray
    places: np.ndarray  # of the points, row by row
    bounds: np.ndarray  # where each row's begin among those

    def of(self, row: int) -> np.ndarray:
        return self.points.take(self.places[self.bounds[row] : self.bounds[row + 1]], axis=0)


class Traces:
    """A ring of points for each key. A point is a time and `width - 1` values.

    The rings share `cells` points, but hold `least` each, so they shorten as the keys grow. The
    latest chunk is also kept whole, since the alerts on it are still to come.
    """

    def __init__(self, width: int, cells: int, least: int) -> None:
        self._cells, self._least = cells, least
        self.rows: dict[Key, int] = {}
        self.sources: list[Key] = []
        self.turns = 0  # no key has had more points than this
        self._groups: dict[tuple[str, str], list[Key]] = {}
        self._rings = np.zeros((0, _DEEPEST, width))
        self._counts, self._last_turn = np.zeros((2, 0), np.int64)
        self._ahead = _LatestPoints(
            np.zeros((0, width)), np.zeros(0, np.int64), np.zeros(1, np.int64)
        )

    @property
    def depth(self) -> int:
        return int(self._rings.shape[1])

    def add(
        self,
        keys: Sequence[Key],
        codes: np.ndarray,
        points: np.ndarray,
        sources: Sequence[Key] | None = None,
    ) -> np.ndarray:
        """`codes` gives each point's place in `keys`. Return how many its key had before each."""
        _write(self._rings, self._counts, *self._ahead)
        rows = self._rows_of(keys, sources).take(codes)
        added = np.bincount(rows, minlength=len(self._counts))[: len(self._counts)]
        bounds, (places, earlier) = np.append(0, added.cumsum()), np.ones((2, len(rows)), np.int64)
        _index(rows, bounds, self._counts, places, earlier)
        self._ahead = _LatestPoints(np.require(points, float, ["C", "W"]), places, bounds)
        self.turns += int(added.max(initial=1))
        self._last_turn[added > 0] = self.turns
        return earlier

    def series(self, key: Key) -> np.ndarray:
        """A key's points in time order."""
        if (row := self.rows.get(key)) is None:
            return self._ahead.points[:0]
        ring, (laps, place) = self._rings[row], divmod(int(self._counts[row]), self.depth)
        oldest = ring[place:] if laps else ring[:0]
        return _in_time_order(np.concatenate([oldest, ring[:place], self._ahead.of(row)]))

    def recent(self, length: int) -> Recent:
        """A copy of each key's last points, with the first of their values."""
        everyone, length = np.arange(len(self.rows)), min(length, self.depth)
        rings, counts = _resized(self._rings, self._counts, everyone, len(everyone), length)
        _write(rings, counts, *self._ahead)
        places = counts[:, None] + np.arange(-length, 0)
        points = rings[everyone[:, None], places % length, :2]
        points[places < 0] = np.nan
        return Recent(list(self.rows), self.sources.copy(), points[..., 0], points[..., 1])

    def keys_of(self, name: Key, channels: Sequence[str]) -> list[Key]:
        """The keys of some channels of a source. A key that is clustered alone gives itself."""
        if name in self.rows:
            return [name]
        own = (key for key, source in zip(self.rows, self.sources, strict=True) if source == name)
        by_channel = {channel_of(key, name): key for key in own}
        return [by_channel[channel] for channel in channels if channel in by_channel]

    def peers(self, key: Key) -> list[Key]:
        """Some of the keys with which the watch compares a key."""
        if (row := self.rows.get(key)) is None:
            return []
        return [each for each in self._groups[peer_group(key, self.sources[row])] if each != key]

    def longer_than(self, points: int) -> list[Key]:
        """The keys that have had more than so many points."""
        counts = self._counts[: len(self.rows)] + np.diff(self._ahead.bounds)[: len(self.rows)]
        return list(compress(self.rows, (counts > points).tolist()))

    def _rows_of(self, keys: Sequence[Key], sources: Sequence[Key] | None) -> np.ndarray:
        """A key for which there is no room gets `MAX_KEYS`."""
        new = [at for at, key in enumerate(keys) if key not in self.rows]
        if new and len(self.rows) + len(new) > MAX_KEYS:
            self._forget_idle()
            new = [at for at, key in enumerate(keys) if key not in self.rows]
        for at in islice(new, MAX_KEYS - len(self.rows)):
            given = sources[at] if sources else None
            self._admit(keys[at], split_key(keys[at])[0] if given is None else given)
        if len(self.rows) > len(self._rings):
            room = min(max(1 << (len(self.rows) - 1).bit_length(), _FIRST_ROWS), MAX_KEYS)
            self._rebuild(np.arange(len(self._rings)), room)
        return np.array([self.rows.get(key, MAX_KEYS) for key in keys], np.int64)

    def _admit(self, key: Key, source: Key) -> None:
        self.rows[key] = len(self.rows)
        self.sources.append(source)
        alike = self._groups.setdefault(peer_group(key, source), [])
        if len(alike) < _MOST_OF_GROUP:
            alike.append(key)

    def _forget_idle(self) -> None:
        by_age = np.argsort(self._last_turn[: len(self.rows)], kind="stable")
        kept, keys, sources = np.sort(by_age[-MAX_KEYS // 2 :]), list(self.rows), self.sources
        self.rows, self.sources, self._groups = {}, [], {}
        for row in kept.tolist():
            self._admit(keys[row], sources[row])
        self._rebuild(kept, MAX_KEYS)

    def _rebuild(self, kept: np.ndarray, room: int) -> None:
        depth = min(max(self._cells // room, self._least), self.depth)
        self._rings, self._counts = _resized(self._rings, self._counts, kept, room, depth)
        self._last_turn = np.pad(self._last_turn[kept], (0, room - len(kept)))


@allocating_kernel
def _index(
    rows: np.ndarray,
    starts: np.ndarray,
    counts: np.ndarray,
    places: np.ndarray,
    earlier: np.ndarray,
) -> None:
    """Fill `places` row by row from `starts`, and count the points of its row before each."""
    seen = np.zeros(len(counts), np.int64)
    for at in range(len(rows)):
        row = rows[at]
        if row < len(counts):
            places[starts[row] + seen[row]], earlier[at] = at, counts[row] + seen[row]
            seen[row] += 1


@kernel
def _write(
    rings: np.ndarray,
    counts: np.ndarray,
    points: np.ndarray,
    places: np.ndarray,
    bounds: np.ndarray,
) -> None:
    """Add a chunk, a ring at a time. Like places in all the rings would share one cache set."""
    depth = rings.shape[1]
    for row in range(min(len(counts), len(bounds) - 1)):
        place = counts[row] % depth
        for at in places[bounds[row] : bounds[row + 1]]:
            for column in range(points.shape[1]):
                rings[row, place, column] = points[at, column]
            place = place + 1 if place + 1 < depth else 0
        counts[row] += bounds[row + 1] - bounds[row]


def _resized(
    rings: np.ndarray, counts: np.ndarray, kept: np.ndarray, room: int, depth: int
) -> tuple[np.ndarray, np.ndarray]:
    """Copy some rows into rings that are no deeper."""
    new = np.zeros((room, depth, rings.shape[2]))
    places = counts[kept, None] + np.arange(-depth, 0)
    new[np.arange(len(kept))[:, None], places % depth] = rings[
        kept[:, None], places % rings.shape[1]
    ]
    return new, np.pad(counts[kept], (0, room - len(kept)))


def _in_time_order(points: np.ndarray) -> np.ndarray:
    """Of two points with one time the first is kept, as the watch does."""
    steps = points[1:, 0] - points[:-1, 0]
    if (steps > 0).all():
        return points
    beside = np.lib.stride_tricks.sliding_window_view(np.pad(points[:, 0], 2, "reflect"), 5)
    usual = np.median(steps[steps > 0]) if (steps > 0).any() else np.inf
    points = points[np.abs(points[:, 0] - np.median(beside, axis=1)) <= _WILD_STEPS * usual]
    return points[np.unique(points[:, 0], return_index=True)[1]]
