"""A time zone as a table of its offsets from UTC, which a compiled loop can search."""

from bisect import bisect_left
from functools import lru_cache
from itertools import pairwise

import numpy as np

from karma_stream.compiled.jit import inner
from karma_stream.local_clock import to_wall
from karma_stream.times import DAY

HOUR, WEEK = 3600.0, 7.0 * DAY
DAY_HOURS, WEEK_HOURS = 24, 168
_OFFSET = np.dtype([("since", "f8"), ("seconds", "f8")])
# Offsets are looked up a week apart from 1970 to 2100. The last one holds after that.
_PROBES = range(0, 130 * 365 * DAY, int(WEEK))


@lru_cache(maxsize=16)
def offsets_of(name: str) -> np.ndarray:
    """Each offset that a zone has had or will have, with the time from which it holds."""

    def offset(time: int) -> float:
        return to_wall(time, name) - time

    rows = [(0, offset(0))]
    for start, stop in pairwise(_PROBES if name != "UTC" else ()):
        if (new := offset(stop)) != rows[-1][1]:
            seconds = bisect_left(range(start, stop), True, key=lambda time: offset(time) == new)
            rows.append((start + seconds, new))
    return np.array(rows, _OFFSET)


@inner
def local_hour(offsets: np.ndarray, time: float) -> tuple[int, float]:
    """The hour of the local clock, counted from 1970, and the time at which it began."""
    low, high = 0, len(offsets)
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (middle, high) if offsets[middle]["since"] <= time else (low, middle)
    hour = np.floor((time + offsets[low]["seconds"]) / HOUR)
    return int(hour), hour * HOUR - offsets[low]["seconds"]
