"""Find the gaps in one window's timestamps."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from karma_stream.compiled.jit import inlined, kernel
from karma_stream.times import is_epoch

# A clock is regular when this share of its steps is within the jitter of a whole number of ticks.
_REGULAR_SHARE = 0.9
_JITTER = 0.15
# No tick is skipped unless the longest step is this many times the shortest.
_EVEN = 1.5
# Working days skip two ticks in seven. They are consecutive samples, not missing ones.
_MOST_MISSING = 0.2
# A random clock takes this many times its mean step once in 500 million. A mean needs a few steps.
_LEAP, _LEAST_STEPS = 20.0, 6


@kernel
def ascends(times: np.ndarray) -> bool:
    """Whether each time is after the one before."""
    rises = 0
    for at in range(len(times) - 1):
        rises += times[at] < times[at + 1]
    return rises == len(times) - 1


@inlined
def is_even(times: np.ndarray, max_gap: float) -> bool:
    """Whether a window's times have no gap, skip or leap."""
    shortest = longest = times[1] - times[0]
    for at in range(2, len(times)):
        gap = times[at] - times[at - 1]
        shortest, longest = min(shortest, gap), max(longest, gap)
    untimed = times[-1] == -np.inf
    return untimed or (longest < _EVEN * shortest and longest <= max_gap)


def inspect_gaps(times: np.ndarray, max_gap: float | None) -> tuple[int, np.ndarray | None]:
    """Return `(cut, slots)` for ascending times.

    `cut` is the position of the first sample after a gap too long to span, or 0. `slots` gives
    each sample's tick where some ticks were skipped, and is None if the samples are consecutive.
    """
    if not (math.isfinite(times[0]) and math.isfinite(times[-1])):
        return 0, None
    steps = times[1:] - times[:-1]
    longest = steps.max()
    if max_gap is not None and longest > max_gap:
        return int(np.argmax(steps > max_gap)) + 1, None
    if longest < _EVEN * steps.min():
        return 0, None
    ticks = _ticks(steps)
    if ticks is None:
        return 0, None
    if max_gap is None and ticks.max() > len(times):
        return int(np.argmax(ticks > len(times))) + 1, None
    length = ticks.sum() + 1
    if length == len(times) or len(times) < (1 - _MOST_MISSING) * length:
        return 0, None
    return 0, np.concatenate([[0], np.cumsum(ticks)]).astype(np.intp)


def _ticks(steps: np.ndarray) -> np.ndarray | None:
    """Return each step in whole ticks, or None if the clock is irregular."""
    tick = np.sort(steps)[(len(steps) - 1) // 2]
    if tick <= 0:
        return None
    with np.errstate(over="ignore", invalid="ignore"):
        exact = steps / tick
        ticks = np.maximum(np.rint(exact), 1)
        regular = np.mean(np.abs(exact - ticks) <= _JITTER) >= _REGULAR_SHARE
    return ticks if regular else None


def interval_of(times: np.ndarray, slots: np.ndarray | None) -> float | None:
    """The mean seconds from one tick to the next. Times that are no dates may be in any unit."""
    ticks = len(times) - 1 if slots is None else int(slots[-1])
    return interval_between(float(times[0]), float(times[-1]), ticks)


# The keys of a fleet often share one clock, and then ask for the same in turn.
@lru_cache(maxsize=1)
def interval_between(first: float, last: float, ticks: int) -> float | None:
    """The same from the ends of a window."""
    return _rounded((last - first) / ticks) if first < last < math.inf and is_epoch(first) else None


@lru_cache(maxsize=256)
def _rounded(interval: float) -> float:
    return float(f"{interval:.4g}")


def leaps(times: Sequence[float] | np.ndarray, first: int, at: int) -> bool:
    """Whether the step to `times[at]` is far longer than those since `times[first]`."""
    steps = at - 1 - first
    if steps < _LEAST_STEPS:
        return False
    return bool(0 < _LEAP * (times[at - 1] - times[first]) / steps < times[at] - times[at - 1])


def spread(values: np.ndarray, slots: np.ndarray | None) -> np.ndarray:
    """A copy of the values, each on its tick, with NaN on the ticks between."""
    if slots is None:
        return values.copy()
    series = np.full(slots[-1] + 1, np.nan)
    series[slots] = values
    return series
