"""How strong a key was in each recent hour, so that a job on a schedule is no news."""

from typing import Any

import numpy as np

from karma_stream.compiled.jit import inlined, inner, shared
from karma_stream.detect.local_time import DAY_HOURS

KEPT_HOURS = 15 * DAY_HOURS  # two weeks, and the present day
RECURRENCE = np.dtype(
    [
        ("hour", "i8"),  # the present one
        ("strength", "f8"),  # the greatest in it so far
        ("allowance", "f8"),
        ("grades", "i1", KEPT_HOURS),  # a ring of strengths, each as a byte
    ]
)
_GRADES_A_DOUBLING, _LEAST_STRENGTH, _TOP_GRADE = 4, 1 / 2, 127
# A job may be this many times as strong as it has been, as the key's thresholds vary too.
_ROOM_FOR_JOB = 2.0


@inlined
def allowance(recent: np.void, hour: int, strength: float, in_job: bool) -> float:
    """Note a strength, and return the factor, at most 1, that it counts for at this hour."""
    if hour != recent["hour"] or not recent["allowance"]:  # a new key has none, even in hour 0
        _begin(recent, hour, in_job)
    recent["strength"] = max(recent["strength"], strength)
    return recent["allowance"]


@inner
def _begin(recent: np.void, hour: int, in_job: bool) -> None:
    """A job that is under way may run on for an hour, as the key's means are slow to settle."""
    grades = recent["grades"]
    grades[recent["hour"] % KEPT_HOURS] = grade(recent["strength"])
    reached = max(_expected(grades, hour), _expected(grades, hour - 1) if in_job else 0)
    expected = _LEAST_STRENGTH * 2 ** (reached / _GRADES_A_DOUBLING)
    recent["hour"], recent["strength"] = hour, 0.0
    recent["allowance"] = 1 / (_ROOM_FOR_JOB * expected) if expected >= 1 else 1.0


@inner
def _expected(grades: np.ndarray, hour: int) -> int:
    """What came in this hour two days or two weeks running is expected again.

    So is what came near it on most days, as a job may start late and the clocks may change.
    """
    daily = min(_before(grades, hour, 1), _before(grades, hour, 2))
    weekly = min(_before(grades, hour, 7), _before(grades, hour, 14))
    return max(daily, weekly, _on_most_days(grades, hour))


@inlined
def _before(grades: np.ndarray, hour: int, days: int) -> int:
    return grades[(hour - days * DAY_HOURS) % KEPT_HOURS]


@inlined
def _on_most_days(grades: np.ndarray, hour: int) -> int:
    """The highest grade that was reached within an hour of this one on four of seven days."""
    first = second = third = fourth = 0
    for days in range(1, 8):
        near = max(_before(grades, hour - 1, days), _before(grades, hour + 1, days))
        own = max(near, _before(grades, hour, days))
        fourth, third = max(fourth, min(third, own)), max(third, min(second, own))
        second, first = max(second, min(first, own)), max(first, own)
    return fourth


@shared
def grade(strength: Any) -> Any:
    """A strength on a logarithmic scale. From Python, it may be an array of them."""
    doublings = np.log2(np.maximum(strength / _LEAST_STRENGTH, 1.0))
    return np.minimum(np.rint(_GRADES_A_DOUBLING * doublings), _TOP_GRADE)
