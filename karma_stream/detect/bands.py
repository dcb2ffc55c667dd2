"""The least and most that a key has been in each hour of the week, and so what to expect now."""

import numpy as np

from karma_stream.compiled.jit import inlined, inner
from karma_stream.detect.baseline import median
from karma_stream.detect.local_time import DAY_HOURS, WEEK_HOURS
from karma_stream.detect.signals import LARGEST

_DAYS = 7
BANDS = np.dtype(
    [
        ("hour", "i8"),  # the present one
        ("seen", "i8"),  # the hours so far
        # Of the present hour so far:
        ("low", "f8"),
        ("high", "f8"),
        ("disturbed", "?"),  # the key has had an alert open
        # Expected of the present hour:
        ("floor", "f8"),
        ("ceiling", "f8"),
        # By hour of the week. The latest week counts for half. An unknown low is LARGEST.
        ("lows", "f4", WEEK_HOURS),
        ("highs", "f4", WEEK_HOURS),
        ("days", "f4", _DAYS),  # room for working
    ],
    align=True,
)


@inlined
def outside(bands: np.void, hour: int, value: float) -> float:
    """Note a value, and return how far it is above or below the band for its hour."""
    if hour != bands["hour"] or not bands["seen"]:
        _begin(bands, hour, value)
    bands["low"], bands["high"] = min(bands["low"], value), max(bands["high"], value)
    return value - min(max(value, bands["floor"]), bands["ceiling"])


@inlined
def is_reliable(bands: np.void) -> bool:
    """Whether a weekend has been seen, so that the next is no surprise."""
    return bands["seen"] > WEEK_HOURS


@inner
def forget(bands: np.void) -> None:
    """Start again from the next sample."""
    bands["seen"] = 0
    for place in range(WEEK_HOURS):
        bands["lows"][place] = LARGEST


@inner
def _begin(bands: np.void, hour: int, value: float) -> None:
    if bands["seen"]:
        _keep(bands)
    bands["hour"], bands["low"], bands["high"], bands["disturbed"] = hour, value, value, False
    bands["seen"] += 1
    bands["floor"] = -_edge(bands, bands["lows"], hour, -1.0)
    bands["ceiling"] = _edge(bands, bands["highs"], hour, 1.0)


@inlined
def _keep(bands: np.void) -> None:
    place = bands["hour"] % WEEK_HOURS
    if bands["lows"][place] > LARGEST / 2:
        bands["lows"][place], bands["highs"][place] = bands["low"], bands["high"]
    elif not bands["disturbed"]:
        bands["lows"][place] = (bands["lows"][place] + bands["low"]) / 2
        bands["highs"][place] = (bands["highs"][place] + bands["high"]) / 2


@inner
def _edge(bands: np.void, ends: np.ndarray, hour: int, sign: float) -> float:
    """The band covers this hour on a middling day, and on this day of the week.

    The first keeps one odd day from setting the band. The second allows for weekends.
    """
    days, weekly = 0, -LARGEST
    for day in range(_DAYS):
        place = (hour + day * DAY_HOURS) % WEEK_HOURS
        if bands["lows"][place] < LARGEST / 2:
            bands["days"][days], days = sign * ends[place], days + 1
            weekly = sign * ends[place] if day == 0 else weekly
    return max(median(bands["days"], days), weekly) if days > 1 else LARGEST
