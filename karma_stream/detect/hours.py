"""What a key did in each hour of the last week, and so what to expect of it in this one."""

import numpy as np

from karma_stream.jit import inlined, inner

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
    days, last_week, strengths = 0, hour % _WEEK, hours["strengths"]
    for day in range(DAYS):
        days += strengths[(hour + day * DAY) % _WEEK] > 0
    hours["banded"] = days >= _LEAST_DAYS
    hours["floor"] = _middling(hours["lows"], strengths, hour, (days - 1) // 2)
    hours["ceiling"] = _middling(hours["highs"], strengths, hour, days // 2)
    if strengths[last_week]:
        hours["floor"] = min(hours["floor"], hours["lows"][last_week])
        hours["ceiling"] = max(hours["ceiling"], hours["highs"][last_week])
    twice = _middling(strengths, strengths, hour, days - 2) if days >= 2 else 0.0
    hours["excuse"] = max(strengths[last_week], twice)


@inner
def _middling(values: np.ndarray, known: np.ndarray, hour: int, rank: int) -> float:
    """The value of this rank, from the least, among the known days at this hour."""
    best, first = np.inf, hour % DAY
    for day in range(DAYS):
        value, no_greater = values[first + day * DAY], 0
        for other in range(DAYS):
            no_greater += (known[first + other * DAY] > 0) & (values[first + other * DAY] <= value)
        best = min(best, value if (known[first + day * DAY] > 0) & (no_greater > rank) else np.inf)
    return best if best < np.inf else 0.0
