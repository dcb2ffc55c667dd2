"""How strong a key was in each recent hour, so that a job on a schedule is no news."""

from typing import Any

import numpy as np

from karma_stream.compiled.jit import inlined, inner, shared
from karma_stream.detect.local_time import DAY_HOURS

# An hour is compared with the same hour this many days before.
_DAYS_BEFORE = (1, 2, 3, 4, 5, 6, 7, 14)
KEPT_HOURS = (_DAYS_BEFORE[-1] + 1) * DAY_HOURS
RECURRENCE = np.dtype(
    [
        ("hour", "i8"),  # the present one
        ("strength", "f8"),  # the greatest in it so far
        ("allowance", "f8"),
        ("grades", "i1", KEPT_HOURS),  # a ring of strengths, each as a byte
    ]
)
_GRADES_A_DOUBLING, _LEAST_STRENGTH, _TOP_GRADE = 4, 1 / 2, 127
# A job may be this many times as strong as it has been.
_ROOM_FOR_JOB = 1.3


@inlined
def allowance(recent: np.void, hour: int, strength: float) -> float:
    """Note a strength, and return the factor, at most 1, that it counts for at this hour."""
    if hour != recent["hour"]:
        _begin(recent, hour)
    recent["strength"] = max(recent["strength"], strength)
    return recent["allowance"]


@inner
def _begin(recent: np.void, hour: int) -> None:
    """What came in this hour on two days is expected again, as is what came near it on most.

    The second allows for a job that starts late, and for a change of the clocks.
    """
    grades = recent["grades"]
    grades[recent["hour"] % KEPT_HOURS] = grade(recent["strength"])
    reached = max(_reached(grades, hour, 0, 2), _reached(grades, hour, 1, len(_DAYS_BEFORE) // 2))
    expected = _LEAST_STRENGTH * 2 ** (reached / _GRADES_A_DOUBLING)
    recent["hour"], recent["strength"] = hour, 0.0
    recent["allowance"] = 1 / (_ROOM_FOR_JOB * expected) if expected >= 1 else 1.0


@inner
def _reached(grades: np.ndarray, hour: int, around: int, times: int) -> int:
    """The highest grade that was reached so many times, within some hours of this one."""
    best = 0
    while True:
        count, least = 0, _TOP_GRADE
        for days in _DAYS_BEFORE:
            then, most = hour - days * DAY_HOURS, 0
            for other in range(then - around, then + around + 1):
                most = max(most, grades[other % KEPT_HOURS])
            if most > best:
                count, least = count + 1, min(least, most)
        if count < times:
            return best
        best = least


@shared
def grade(strength: Any) -> Any:
    """A strength on a logarithmic scale. From Python, it may be an array of them."""
    doublings = np.log2(np.maximum(strength / _LEAST_STRENGTH, 1.0))
    return np.minimum(np.rint(_GRADES_A_DOUBLING * doublings), _TOP_GRADE)
