"""Notice a key that has stuck at one value for far longer than it is known to."""

import numpy as np

from karma_stream.compiled.jit import inlined
from karma_stream.detect import arrivals, schedule

FIELDS = [
    ("least_step", "f8"),  # the smallest change so far
    ("changes", "i8"),
    ("repeats", "i8"),  # of the latest reading
    ("odd_repeats", "i8"),  # those of them in hours in which it usually changes
    ("asked", "i8"),  # the hour of its latest repeat
    ("idle", "?"),  # whether it usually rests in that hour
    ("most_repeats", "f8"),  # the longest run of odd repeats; it fades
]
ACTIVITY = ("activity", schedule.SCHEDULE)

# Fewer repeats than this are common in rounded readings.
_LEAST_REPEATS = 20
# A key may repeat for this many times its longest run.
_TIMES_LONGEST = 4
# A key that has changed fewer times is as good as constant.
_LEAST_CHANGES = 48
# A key that changes at a smaller share of its samples counts rare events, and 0 is its usual value.
_RARE = 0.1


@inlined
def is_stuck(key: np.void, change: float) -> bool:
    """Count a reading as a repeat or a change."""
    allowed = max(_LEAST_REPEATS, _TIMES_LONGEST * key["most_repeats"])
    if not change:
        key["repeats"] += 1
        if key["hour"] != key["asked"]:
            key["asked"], key["idle"] = key["hour"], _is_idle(key)
        key["odd_repeats"] += not key["idle"]
        return key["odd_repeats"] > allowed and _should_vary(key)
    # A reported flatline is learned only in part, so that it does not excuse the next.
    run = arrivals.MOST_GROWTH * allowed / _TIMES_LONGEST if key["stuck"] else key["odd_repeats"]
    if key["settings"]["not_learning"] or (key["stuck"] and not arrivals.learns_trouble(key)):
        run = 0.0
    kept = 1 / (1 + (1 - arrivals.fade(key)) * (key["repeats"] + 1))
    key["most_repeats"] = max(key["most_repeats"] * kept, run if key["changes"] else 0)
    key["least_step"] = min(key["least_step"], abs(change)) if key["changes"] else abs(change)
    if not key["changes"] or key["settings"]["not_learning"]:
        key["activity"]["latest"] = key["hour"]
    elif key["hour"] != key["activity"]["latest"]:
        schedule.mark(key["activity"], key["hour"])
    key["changes"], key["repeats"], key["odd_repeats"] = key["changes"] + 1, 0, 0
    return False


@inlined
def _should_vary(key: np.void) -> bool:
    is_rare = key["changes"] < _RARE * (key["readings"] - key["repeats"])
    rests = is_rare and key["origin"] + key["latest"] == 0
    return key["changes"] >= _LEAST_CHANGES and not rests


@inlined
def _is_idle(key: np.void) -> bool:
    return arrivals.has_hours(key) and not schedule.expects(key["activity"], key["hour"])
