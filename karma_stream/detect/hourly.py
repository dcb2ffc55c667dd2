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
        ("error", "f8"),  # the mean distance of an hour from that of the day or the week before
        # Of the present hour so far:
        ("low", "f8"),
        ("high", "f8"),
        ("disturbed", "?"),  # the key has had an alert open
        ("left_out", "?"),  # it has had a sample from which nothing is to be learned
        # Expected of the present hour:
        ("floor", "f8"),
        ("ceiling", "f8"),
        # By hour of the week. They widen at once, and narrow by half each week.
        ("lows", "f4", WEEK_HOURS),
        ("highs", "f4", WEEK_HOURS),
        ("days", "f4", _DAYS),  # room for working
    ],
    align=True,
)


@inlined
def outside(bands: np.void, hour: int, reading: float, value: float, left_out: bool) -> float:
    """Note a reading, and return how far `value`, a short mean, is outside the hour's band."""
    if hour != bands["hour"] or not bands["seen"]:
        _begin(bands, hour, value)
    bands["left_out"] |= left_out
    bands["low"] = min(bands["low"], min(reading, value))
    bands["high"] = max(bands["high"], max(reading, value))
    return value - min(max(value, bands["floor"]), bands["ceiling"])


@inlined
def is_reliable(bands: np.void) -> bool:
    """Whether a weekend has been seen, so that the next is no surprise."""
    return bands["seen"] > WEEK_HOURS


@inner
def forget(bands: np.void) -> None:
    """Start again from the next sample."""
    bands["seen"], bands["error"] = 0, 0.0
    for place in range(WEEK_HOURS):
        bands["lows"][place], bands["highs"][place] = LARGEST, -LARGEST


@inner
def _begin(bands: np.void, hour: int, value: float) -> None:
    if bands["seen"] and not bands["left_out"]:
        _keep(bands)
    bands["hour"], bands["low"], bands["high"] = hour, value, value
    bands["disturbed"] = bands["left_out"] = False
    bands["seen"] += 1
    bands["floor"] = -_edge(bands, bands["lows"], hour, -1.0)
    bands["ceiling"] = _edge(bands, bands["highs"], hour, 1.0)


@inlined
def _keep(bands: np.void) -> None:
    place = bands["hour"] % WEEK_HOURS
    error = min(_distance(bands, place), _distance(bands, place - DAY_HOURS))
    if error < LARGEST / 2 and not bands["disturbed"]:
        bands["error"] += (error - bands["error"]) / min(
            max(bands["seen"] - DAY_HOURS, 1), WEEK_HOURS
        )
    if bands["lows"][place] > LARGEST / 2:
        bands["lows"][place], bands["highs"][place] = bands["low"], bands["high"]
    elif not bands["disturbed"]:
        low, high = bands["low"], bands["high"]
        bands["lows"][place] = min(low, (bands["lows"][place] + low) / 2)
        bands["highs"][place] = max(high, (bands["highs"][place] + high) / 2)


@inlined
def _distance(bands: np.void, place: int) -> float:
    return (
        abs(bands["low"] - bands["lows"][place]) + abs(bands["high"] - bands["highs"][place])
    ) / 2


@inner
def _edge(bands: np.void, ends: np.ndarray, hour: int, sign: float) -> float:
    """The band covers this hour on a middling day, and on this day of the week.

    The first keeps one odd day from setting the band. The second allows for weekends. Its top
    also covers the hours on each side, as a job may start late and the clocks may change.
    """
    days, weekly = 0, -LARGEST
    for day in range(_DAYS):
        place = (hour + day * DAY_HOURS) % WEEK_HOURS
        if bands["lows"][place] < LARGEST / 2:
            edge = sign * ends[place]
            if sign > 0:
                edge = max(edge, max(ends[place - 1], ends[(place + 1) % WEEK_HOURS]))
            bands["days"][days], days, weekly = edge, days + 1, weekly if day else edge
    return max(median(bands["days"], days), weekly) if days > 1 else LARGEST
