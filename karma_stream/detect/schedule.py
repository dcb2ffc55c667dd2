"""The hours of the week in which a key is active: in which it sends, or its value changes."""

import numpy as np

from karma_stream.compiled.jit import inlined, inner
from karma_stream.detect.local_time import DAY_HOURS, WEEK_HOURS

# An hour that has been active must be missed in two weeks running before it counts as idle.
_UNKNOWN, _IDLE, _ACTIVE, _MISSED_ONCE = range(4)
SCHEDULE = np.dtype([("latest", "i8"), ("hours", "i1", WEEK_HOURS)])


@inner
def mark(schedule: np.void, hour: int) -> int:
    """Note that a key is active in this hour, and was not in those since its latest.

    Return how many of those it was expected to miss. A gap of a week tells of no habit.
    """
    hours, latest, missed = schedule["hours"], schedule["latest"], 0
    skipped = range(latest + 1, hour if hour - latest < WEEK_HOURS else latest)
    for each in skipped:
        missed += not expects(schedule, each)
    for each in skipped:
        hours[each % WEEK_HOURS] = _MISSED_ONCE if hours[each % WEEK_HOURS] == _ACTIVE else _IDLE
    hours[hour % WEEK_HOURS], schedule["latest"] = _ACTIVE, hour
    return missed


@inner
def expects(schedule: np.void, hour: int) -> bool:
    """Whether a key should be active all through an hour, which one beside an idle hour is not."""
    hours = schedule["hours"]
    return not (_is_idle(hours, hour - 1) or _is_idle(hours, hour) or _is_idle(hours, hour + 1))


@inlined
def _is_idle(hours: np.ndarray, hour: int) -> bool:
    """In a key's first week, the day before stands for an hour that has not yet come."""
    state = hours[hour % WEEK_HOURS]
    return (hours[(hour - DAY_HOURS) % WEEK_HOURS] if state == _UNKNOWN else state) == _IDLE
