"""What a key did in each hour of the last week, and so what to expect of it in this one."""

from typing import Any

import numpy as np

from karma_stream.compiled.jit import inlined, inner
from karma_stream.compiled.lanes import if_less
from karma_stream.compiled.vectors import greatest, item, of, replaced, total

HOUR, DAY, DAYS = 3600.0, 24, 7
_WEEK = DAYS * DAY
HOURS = np.dtype(
    [
        ("hour", "i8"),  # the present one, counted from the epoch
        ("since", "i8"),  # the first
        ("begun", "?"),
        ("missed", "f8"),  # the share of recent hours that lay wholly outside their bands
        # Of the present hour so far:
        ("low", "f8"),
        ("high", "f8"),
        ("strength", "f8"),
        # Expected of the present hour:
        ("banded", "?"),  # whether the next two are known
        ("floor", "f8"),
        ("ceiling", "f8"),
        ("excuse", "f8"),  # the strength at this hour a week ago, or on two days since
        # By hour of the week:
        ("lows", "f4", _WEEK),
        ("highs", "f4", _WEEK),
        ("strengths", "f4", _WEEK),  # 0 for an hour that has had no sample
    ],
    align=True,
)
_NO_DAYS = (0.0,) * (DAYS + 1)
# Fewer days than this give no band.
_LEAST_DAYS = 2
# A job may be this much stronger than it has been.
_ROOM_FOR_JOB = 1.05
# A key that misses its bands more often has no daily habit. A random walk misses half of them.
_MOST_MISSED = 0.25
_NEAR_MISS = 0.3  # in standard deviations of its quick moves
# Kept strengths are above 0, to mark their hours as known, and fit single precision.
_LEAST_STRENGTH, _MOST_STRENGTH = 0.01, 1e6


@inlined
def outside(hours: np.void, time: float, value: float, variance: float) -> float:
    """Note a value, and return how far it is above or below the band for its hour.

    `variance` is that of the key's quick moves, beside which a near miss is no miss.
    """
    hour = int(time / HOUR)
    if hour != hours["hour"] or not hours["begun"]:
        _begin(hours, hour, value, _NEAR_MISS * np.sqrt(variance))
    hours["low"], hours["high"] = min(hours["low"], value), max(hours["high"], value)
    if not hours["banded"]:
        return 0.0
    return value - min(max(value, hours["floor"]), hours["ceiling"])


@inlined
def excuse(hours: np.void, strength: float) -> float:
    """Note a strength, and return by how much to divide it: a job that recurs is no news."""
    hours["strength"] = max(hours["strength"], min(strength, _MOST_STRENGTH))
    return _ROOM_FOR_JOB * hours["excuse"] if hours["excuse"] > 1 else 1.0


@inlined
def is_reliable(hours: np.void) -> bool:
    """Whether a weekend has been seen, so that the next is no surprise, and the bands hold."""
    seen = hours["begun"] and hours["hour"] - hours["since"] >= _WEEK
    return seen and hours["missed"] < _MOST_MISSED


@inner
def forget(hours: np.void) -> None:
    """Start again from the next sample."""
    hours["begun"], hours["banded"], hours["excuse"] = False, False, 0.0
    hours["missed"] = 0.0
    for place in range(_WEEK):
        hours["strengths"][place] = 0.0


@inner
def _begin(hours: np.void, hour: int, value: float, near: float) -> None:
    if hours["begun"]:
        missed = max(hours["low"] - hours["ceiling"], hours["floor"] - hours["high"]) > near
        hours["missed"] += ((hours["banded"] and missed) - hours["missed"]) / _WEEK
        place = hours["hour"] % _WEEK
        hours["lows"][place], hours["highs"][place] = hours["low"], hours["high"]
        hours["strengths"][place] = hours["strength"]
    else:
        hours["since"] = hour
    hours["hour"], hours["low"], hours["high"], hours["strength"] = (
        hour,
        value,
        value,
        _LEAST_STRENGTH,
    )
    hours["begun"] = True
    _expect(hours, hour)


@inlined
def _expect(hours: np.void, hour: int) -> None:
    """The band covers this hour on a middling day, and on this day last week.

    The first keeps one odd day from setting the band. The second allows for weekends.
    """
    last_week, strengths = hour % _WEEK, _by_day(hours["strengths"], hour)
    days = int(total(if_less(0.0, strengths, 1.0, 0.0)))
    hours["banded"] = days >= _LEAST_DAYS
    hours["floor"] = _ranked(_by_day(hours["lows"], hour), strengths, (days - 1) // 2)
    hours["ceiling"] = _ranked(_by_day(hours["highs"], hour), strengths, days // 2)
    if hours["strengths"][last_week]:
        hours["floor"] = min(hours["floor"], hours["lows"][last_week])
        hours["ceiling"] = max(hours["ceiling"], hours["highs"][last_week])
    twice = _ranked(strengths, strengths, days - 2) if days >= 2 else 0.0
    hours["excuse"] = max(hours["strengths"][last_week], twice)


@inlined
def _by_day(values: np.ndarray, hour: int) -> Any:
    """A vector of the values at this hour of each day, and a zero that fills a register."""
    days = of(_NO_DAYS)
    for day in range(DAYS):
        days = replaced(days, day, float(values[hour % DAY + day * DAY]))
    return days


@inner
def _ranked(values: Any, known: Any, rank: int) -> float:
    """The value of this rank, from the least, among the days that are known; or 0 for no days."""
    values, no_greater = if_less(0.0, known, values, np.inf), known * 0.0
    for day in range(DAYS):
        no_greater = no_greater + if_less(values, item(values, day), 0.0, 1.0)
    best = -greatest(if_less(rank, no_greater, -1.0 * values, -np.inf))
    return best if best < np.inf else 0.0
