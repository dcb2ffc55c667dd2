"""Read dates that have no zone as times on the user's clock.

A wall time is such a date as `times` reads it: in seconds, as if it were UTC. One that the clock
skipped is read as if the clock had not yet changed. One that the clock showed twice is the first of
the two, unless its key has already got that far.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Hashable, Iterable, Sequence
from datetime import datetime, timedelta
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from karma_stream.times import Floats, lacks_zone, zone

_HOUR = 3600
_EPOCH = datetime(1970, 1, 1)
# Within the years 1 to 9999, which `datetime` can hold.
_EARLIEST, _LATEST = -6e10, 2.5e11


def from_wall(wall: float, timezone: str) -> tuple[float, float]:
    """The first and the last time, in seconds since 1970, at which a zone's clock showed this."""
    before, after = _offsets(wall // 1, timezone)
    return wall - before, wall - min(before, after)


def to_wall(seconds: float, timezone: str) -> float:
    """What a zone's clock showed at this time."""
    moment = _naive(seconds).replace(tzinfo=(there := zone(timezone)))
    return seconds + (there.fromutc(moment) - moment).total_seconds()


def lacking_zone(times: Iterable[Any]) -> NDArray[np.bool_]:
    return np.fromiter(map(lacks_zone, times), bool)


def local_clock(timezone: str, latest: Callable[[Any], float] | None = None) -> LocalClock | None:
    """None for UTC, in which wall times are right as they are."""
    return None if timezone == "UTC" else LocalClock(timezone, latest)


class LocalClock:
    """Turns the wall times of one input into seconds since 1970, however the input is chunked.

    `latest` gives each key's time from before this input, which then runs forward. Without it, the
    first call of `many` shows whether the input runs newest first.
    """

    def __init__(self, timezone: str, latest: Callable[[Any], float] | None = None) -> None:
        self._timezone, self._latest = timezone, latest
        self._direction = 1 if latest else 0
        # Each key's furthest time in a repeated hour, multiplied by the direction.
        self._reached: dict[Hashable, float] = {}

    def one(self, key: Hashable, wall: float, counts: bool = True) -> float:
        """A time that `counts` moves its key on."""
        first, last = from_wall(wall, self._timezone)
        if first == last:
            return first
        sign = self._direction or 1
        earlier = self._latest(key) if self._latest else -math.inf
        reached = self._reached.get(key, earlier)
        nearer, further = sorted((sign * first, sign * last))
        chosen = further if nearer <= reached else nearer
        if counts:
            self._reached[key] = max(reached, chosen)
        return sign * chosen

    def many(
        self, walls: Floats, local: NDArray[np.bool_], keys: Sequence[Any], codes: NDArray[Any]
    ) -> Floats:
        """`one` for each time that is `local`. `codes` has its key's place in `keys`."""
        if not self._direction:
            self._direction = _direction(walls, codes)
        seconds = self.steady(walls, local)
        for at in np.flatnonzero(np.isnan(seconds) & ~np.isnan(walls)).tolist():
            seconds[at] = self.one(keys[codes[at]], walls.item(at))
        return seconds

    def steady(self, walls: Floats, local: NDArray[np.bool_]) -> Floats:
        """The times that need no key. Those in an hour with a change of the clock are NaN."""
        seconds, local = np.array(walls, float), local & ~np.isnan(walls)
        hours, places = np.unique(seconds[local] // _HOUR, return_inverse=True)
        offsets = [_steady_offset(hour * _HOUR, self._timezone) for hour in hours.tolist()]
        seconds[local] -= np.array(offsets, float)[places]
        return seconds


def steps_within_keys(times: Floats, codes: NDArray[Any]) -> Floats:
    """The differences between each key's successive times. `codes` tells whose each time is."""
    order = codes.argsort(kind="stable")
    return np.diff(times[order])[np.diff(codes[order]) == 0]


def _direction(times: Floats, codes: NDArray[Any]) -> int:
    steps = steps_within_keys(times, codes)
    return -1 if (steps < 0).sum() > max((steps > 0).sum(), len(np.unique(codes))) else 1


def _steady_offset(start: float, timezone: str) -> float:
    offsets = {*_offsets(start, timezone), *_offsets(start + _HOUR - 1, timezone)}
    return offsets.pop() if len(offsets) == 1 else math.nan


@lru_cache(1024)
def _offsets(wall: float, timezone: str) -> tuple[float, float]:
    """The zone's offset before and after any change of the clock that skips or repeats a time."""
    moment, there = _naive(wall), zone(timezone)
    before, after = (there.utcoffset(moment.replace(fold=fold)) or timedelta() for fold in (0, 1))
    return before.total_seconds(), after.total_seconds()


def _naive(seconds: float) -> datetime:
    return _EPOCH + timedelta(seconds=min(max(seconds, _EARLIEST), _LATEST))
