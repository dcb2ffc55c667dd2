"""Summarise the first weeks of some of the series in a store, in bounded memory."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from karma_stream.pipeline.grouping import by_code
from karma_stream.sources.sample_store import SampleStore
from karma_stream.times import DAY, Floats

HOURS_A_DAY = 24
_HOUR = DAY / HOURS_A_DAY
# Two of each weekday show a habit, and the rest of a long input need not be read.
_HOURS = 14 * HOURS_A_DAY
# So many series tell what share of a fleet has a habit to within about a sixth.
_MOST_SERIES = 40
# Over so many steps, the jitter of a clock cancels to within the digits that are kept.
_MOST_TIMES = 2_000
# Polling intervals are round numbers, so further digits are jitter.
_INTERVAL_DIGITS = 3
# A step that differs from the median by more than this share of it is a gap or a repeat.
_JITTER = 0.5


class SeriesOutline(NamedTuple):
    """A series' mean in each hour, or NaN, and the usual seconds between its samples."""

    hourly: Floats
    interval: float


def first_weeks(store: SampleStore) -> list[SeriesOutline]:
    """The outlines of series from all over the list of names. The samples must be dated."""
    count = min(len(store.names), _MOST_SERIES)
    chosen = np.linspace(0, len(store.names) - 1, count).round().astype(np.int64)
    sums, counts = np.zeros((2, count, _HOURS))
    clocks = [np.zeros(0)] * count
    for places, seconds, values in _early_samples(store, chosen):
        for place, _, times, own in by_code(places, seconds, values):
            hours = (times // _HOUR).astype(np.intp)
            sums[place] += np.bincount(hours, own, _HOURS)
            counts[place] += np.bincount(hours, None, _HOURS)
            clocks[place] = np.append(clocks[place], times[: _MOST_TIMES - len(clocks[place])])
    hourly = np.divide(sums, counts, out=np.full_like(sums, np.nan), where=counts > 0)
    outlines = map(SeriesOutline, hourly, map(_interval, clocks))
    return [outline for outline in outlines if outline.interval]


def _early_samples(
    store: SampleStore, chosen: NDArray[np.int64]
) -> Iterator[tuple[NDArray[np.int64], Floats, Floats]]:
    """Yield places among the `chosen` series, seconds from the start, and finite values."""
    places = np.full(len(store.names), -1)
    places[chosen] = np.arange(len(chosen))
    # Hours are those of the clock, so that the verdict does not depend on the first minute.
    start = store.earliest_time // _HOUR * _HOUR
    for ranks, times, values in store.trimmed():
        seconds = times - start
        early = seconds < _HOURS * _HOUR
        if (kept := early & (places[ranks] >= 0) & np.isfinite(values)).any():
            yield places[ranks[kept]], seconds[kept], values[kept]
        if not early.all():
            return


def _interval(times: Floats) -> float:
    """0 if there are too few times to tell."""
    steps = np.diff(np.unique(times))
    if not len(steps):
        return 0.0
    median = np.sort(steps)[len(steps) // 2]
    regular = steps[np.abs(steps - median) <= _JITTER * median]
    return float(f"{regular.mean():.{_INTERVAL_DIGITS}g}")
