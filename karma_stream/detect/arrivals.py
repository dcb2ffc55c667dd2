"""When each key's samples come: its usual step, its longest pause, and whether it is overdue."""

from typing import Any

import numpy as np

from karma_stream.compiled.jit import inlined, inner, shared
from karma_stream.detect import schedule
from karma_stream.detect.local_time import HOUR, WEEK, local_hour
from karma_stream.times import DAY, EARLIEST_EPOCH, STEPS_A_DAY
from karma_stream.windows.samples import COUNTED, IDLE_ROUNDS, LEAST_TIME, PASSED_OVER

FIELDS = [
    ("count", "i8"),  # samples taken
    ("timed", "?"),  # whether they have times; if not, a time is a count
    ("time", "f8"),  # of the latest
    ("earlier", "f8"),  # of the one before
    ("late", "i8"),  # samples in a row that were refused as late
    ("step", "f8"),  # the usual time between two
    ("pause", "f8"),  # the longest such time; it fades
    ("first", "f8"),  # the time of its first sample
    ("resumed", "f8"),  # of the first after its last break
    ("off_duty", "f8"),  # the latest time at which it was overdue, but not expected
    ("partition", "i8"),  # by which its latest came; those of others may be read ahead of it
    ("turn", "i8"),  # the samples of all keys, up to its latest
    ("absence", "f8"),  # the most samples of other keys between two of its own; it fades
    ("hour", "i8"),  # of its latest, on the local clock
    ("hour_began", "f8"),
]
PRESENCE = ("presence", schedule.SCHEDULE)

# After this many values in a row from before its latest time, a key goes on from the earlier time.
# The intake passes on such samples only after a clock reset or a wild time.
_CLOCK_RESET = 32
# The usual step follows about this many samples, and no key with fewer can be overdue.
KNOWN = 32
# A pause of this many usual steps is a break.
BREAK_STEPS = 10
# A key may pause for this many times its longest pause. Pauses of a random clock are exponential,
# so that is exceeded far less than once in a key's life.
_PAUSES = 3
# One pause raises a key's patience by this factor at most, so that an outage excuses no other.
MOST_GROWTH = 2
# A key is forgotten once it has been gone for as long as it had lived, within these limits. The
# first outlasts an alert on its silence, and the second a plant's summer shutdown.
_LEAST_GONE = 8 * DAY
_MOST_GONE = 35 * DAY


@inlined
def advance(key: np.void, time: float, turn: int, offsets: np.ndarray) -> bool:
    """Note a sample's time, which is NaN if it has none. Return false if it repeats or is late."""
    if time == PASSED_OVER:
        key["late"], key["turn"] = key["late"] + 1, turn
        return False
    key["timed"] = abs(time) < -LEAST_TIME
    if not key["timed"]:
        time = max(key["time"] + 1.0, time - COUNTED) if time < 0 else key["time"] + 1.0
    if key["count"] == 0:
        key["time"] = key["first"] = key["resumed"] = key["off_duty"] = time
        key["hour_began"] = time + 1
    # A time after the last but one is taken, so that one wild timestamp costs no later sample.
    elif (time <= key["earlier"] or time == key["time"]) and key["late"] < _CLOCK_RESET:
        key["late"] += time < key["time"]
        key["turn"] = turn
        return False
    in_hour = 0 <= time - key["hour_began"] < HOUR
    off_duty = 0.0 if in_hour or not key["timed"] else _enter_hour(key, time, offsets)
    if time > key["time"]:
        is_left_out = key["settings"]["not_learning"] and key["count"] > 2
        _note_step(key, time, turn, time - key["time"] if is_left_out else off_duty)
        key["earlier"] = key["time"]
    else:
        key["earlier"] = min(key["earlier"], time) if key["count"] else time
        key["resumed"], key["off_duty"] = min(key["resumed"], time), time
    key["time"], key["count"] = time, key["count"] + 1
    key["late"], key["turn"] = 0, turn
    return True


@inner
def _enter_hour(key: np.void, time: float, offsets: np.ndarray) -> float:
    """Return the time since its last sample in which the key was not expected."""
    key["hour"], key["hour_began"] = local_hour(offsets, time)
    if not key["count"] or key["settings"]["not_learning"]:
        key["presence"]["latest"] = key["hour"]
    return HOUR * schedule.mark(key["presence"], key["hour"]) * has_hours(key)


@inlined
def _note_step(key: np.void, time: float, turn: int, off_duty: float) -> None:
    step = time - key["time"]
    if key["count"] <= 2:  # the lesser of the first two steps, as the first time may be wrong
        key["step"], key["pause"] = min(step, key["step"] or step), 0.0
    if step > BREAK_STEPS * key["step"]:
        key["resumed"] = time
    pause, absence = step - off_duty, float(turn - key["turn"])
    if pause > patience(key):
        pause = MOST_GROWTH * patience(key) / _PAUSES * learns_trouble(key)
    if pause < step:
        absence *= pause / step
    kept = fade(key)
    key["pause"] = max(key["pause"] * kept, pause)
    key["absence"] = max(key["absence"] * kept, absence)
    key["step"] += (min(step, 2 * key["step"]) - key["step"]) / min(key["count"], KNOWN)


@inlined
def fade(key: np.void) -> float:
    """What one step leaves of a longest pause or run. A week leaves a third."""
    return 1 - min(key["step"] * (1 / WEEK), 1 / KNOWN)


@inlined
def has_hours(key: np.void) -> bool:
    """Whether a key sends often enough to have habits by the hour, and is allowed them."""
    return key["timed"] and key["step"] < 1.5 * HOUR and not key["settings"]["recurring"]


@inlined
def learns_trouble(key: np.void) -> bool:
    """Whether a key's reported events may teach it that such events are usual."""
    return not (key["settings"]["recurring"] or key["settings"]["not_learning"])


@shared
def day(key: np.void) -> float:
    """The length of a day on a key's clock."""
    return DAY if key["time"] > EARLIEST_EPOCH else min(DAY, STEPS_A_DAY * key["step"])


@shared
def patience(key: Any) -> Any:
    """How long a key may go without a sample."""
    return np.maximum(BREAK_STEPS * key["step"], _PAUSES * key["pause"])


@inlined
def follows_gap(key: np.void) -> bool:
    """Whether a key's latest sample ends a break, or the longest pause that it has lately made."""
    step = key["time"] - key["earlier"]
    return key["resumed"] == key["time"] or (step > _PAUSES * key["step"] and step >= key["pause"])


@inlined
def is_steady(key: np.void) -> bool:
    """Whether a key has been sending for a while, so that its time is not a wild one."""
    return key["time"] - key["resumed"] > BREAK_STEPS * key["step"]


@inlined
def overdue(key: np.void, witness: np.void) -> float:
    """How long a key has been silent, as a multiple of its patience, by another key's clock.

    The witness must have been sending all the while, so that a break in the whole stream accuses
    nobody. The key must also have missed its turns, so that a clock that is ahead does not.
    """
    if witness["turn"] - key["turn"] <= _PAUSES * key["absence"]:
        return 0.0
    if not (key["timed"] and witness["timed"]) or witness["partition"] != key["partition"]:
        return 0.0
    since = max(key["time"], key["off_duty"], witness["resumed"])
    return (witness["time"] - since) / patience(key)


@inlined
def is_expected(key: np.void, hour: int) -> bool:
    return not has_hours(key) or schedule.expects(key["presence"], hour)


@shared
def is_gone(key: Any, witness: np.void, keys: int) -> Any:
    """Whether a key is to be forgotten. From Python, `key` may be a table of them."""
    lived = np.minimum(np.maximum(key["count"] * key["step"], _LEAST_GONE), _MOST_GONE)
    missed_turns = np.maximum(_PAUSES * key["absence"], IDLE_ROUNDS * keys)
    return (
        (key["timed"] & witness["timed"] & (key["partition"] == witness["partition"]))
        & (witness["time"] - key["time"] > np.maximum(lived, _PAUSES * patience(key)))
        & (witness["turn"] - key["turn"] > missed_turns)
    )
