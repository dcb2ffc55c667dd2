"""Tell whether dated samples have a daily cycle, and find a window that divides the day."""

from __future__ import annotations

import math
from collections import Counter

import pandas as pd

from karma_stream.sources.first_weeks import HOURS_A_DAY, first_weeks
from karma_stream.sources.sample_store import SampleStore
from karma_stream.times import DAY, Floats

# Over fewer days, a random walk often looks like a cycle.
_LEAST_DAYS = 4
# Changes over a quarter of a day are large for a cycle with one peak a day, and for one with two.
_CHANGE_HOURS = 6
# The hour of the day must explain this share of those changes, or it hardly affects a window.
_LEAST_EXPLAINED = 0.25
# Chance explains about one part in the number of days, and a cycle this many times as much.
_OVER_CHANCE = 3.0
# Movement below this share of a series' size is rounding error, as in a steady counter.
_ROUNDING = 1e-9
# One window length serves every series, so this share of those that vary must gain by it.
_LEAST_CYCLIC = 0.5
# A length that is over this many times longer or shorter is no longer near the usual one.
_FURTHEST = 2.0


def size_for_daily_cycle(store: SampleStore, usual: int) -> int | None:
    """The window length nearest to `usual` that divides the day, if there is a daily cycle."""
    if store.latest_time - store.earliest_time < _LEAST_DAYS * DAY:
        return None
    judged = [(has_daily_cycle(each.hourly), each.interval) for each in first_weeks(store)]
    varying = sum(cyclic is not None for cyclic, _ in judged)
    intervals = Counter(interval for cyclic, interval in judged if cyclic)
    for interval, series in intervals.most_common(1):
        if series >= _LEAST_CYCLIC * varying:
            return dividing_size(interval, usual)
    return None


def has_daily_cycle(hourly: Floats) -> bool | None:
    """Judge a series by its hourly means. None if it is too short, or does not vary.

    It is judged by its changes over some hours, to which a trend adds only a constant. Ranks stand
    in for those, so that a few spikes or shifts neither make a cycle nor hide one.
    """
    means = pd.Series(hourly)
    moves = means.diff(_CHANGE_HOURS).dropna()
    days = len(moves) / HOURS_A_DAY
    if days < _LEAST_DAYS or moves.max() - moves.min() <= _ROUNDING * means.abs().max():
        return None
    ranks = moves.rank()
    explained = ranks.groupby(ranks.index % HOURS_A_DAY).transform("mean").var() / ranks.var()
    return bool(explained >= max(_LEAST_EXPLAINED, _OVER_CHANCE / days))


def dividing_size(interval: float, usual: int) -> int | None:
    """The number of samples nearest to `usual` that span a whole fraction of a day.

    >>> dividing_size(300, 64), dividing_size(60, 256), dividing_size(420, 64)
    (72, 240, None)
    """
    a_day = round(DAY / interval)
    if not math.isclose(a_day * interval, DAY):
        return None
    near = range(math.ceil(usual / _FURTHEST), int(usual * _FURTHEST) + 1)
    sizes = [size for size in near if a_day % size == 0]
    return min(sizes, key=lambda size: abs(math.log(size / usual)), default=None)
