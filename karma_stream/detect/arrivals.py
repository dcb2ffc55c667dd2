"""Each key's habits of arrival: its usual step, its longest pause, and whether it is overdue."""

import numpy as np

from karma_stream.compiled.jit import inlined
from karma_stream.windows.samples import COUNTED, LEAST_TIME, PASSED_OVER

FIELDS = [
    ("count", "i8"),  # samples taken
    ("timed", "?"),  # whether they have times; if not, a time is a count
    ("time", "f8"),  # of the latest
    ("earlier", "f8"),  # of the one before
    ("late", "i8"),  # samples in a row that were refused as late
    ("step", "f8"),  # the usual time between two
    ("pause", "f8"),  # the longest such time; it fades
    ("resumed", "f8"),  # the time of the first sample after its last break
    ("partition", "i8"),  # by which its latest came; those of others may be read ahead of it
    ("turn", "i8"),  # the samples of all keys, up to its latest
    ("absence", "f8"),  # the most samples of other keys between two of its own; it fades
]

# After this many values in a row from before its latest time, a key goes on from the earlier time.
# The intake passes on such samples only after a clock reset or a wild time.
_CLOCK_RESET = 32
# The usual step follows about this many samples. One step counts for at most double the usual.
_STEP_MEMORY = 32
# The longest pause halves in 14,000 samples, which is over a week at one a minute.
_FADE = 1 - 1 / 20_000
# A key is overdue after this many usual steps, and this many times its longest pause. Pauses of a
# random clock are exponential, so the second is exceeded far less than once in a key's life.
BREAK_STEPS, _PAUSES = 10.0, 3.0
# With fewer samples, the longest pause so far says little about the next.
_KNOWN = 32


@inlined
def advance(key: np.void, time: float, turn: int) -> bool:
    """Note a sample's time, which is NaN if it has none. Return false if it repeats or is late."""
    if time == PASSED_OVER:
        key["late"], key["turn"] = key["late"] + 1, turn
        return False
    key["timed"] = abs(time) < -LEAST_TIME
    if not key["timed"]:
        time = max(key["time"] + 1.0, time - COUNTED) if time < 0 else key["time"] + 1.0
    if key["count"] == 0:
        key["time"] = key["resumed"] = time
    elif time > key["time"]:
        _note_step(key, time, turn)
    # A time after the last but one is taken, so that one wild timestamp costs no later sample.
    elif (time <= key["earlier"] or time == key["time"]) and key["late"] < _CLOCK_RESET:
        key["late"] += time < key["time"]
        key["turn"] = turn
        return False
    key["earlier"], key["time"] = key["time"], time
    key["count"] += 1
    key["late"], key["turn"] = 0, turn
    return True


@inlined
def _note_step(key: np.void, time: float, turn: int) -> None:
    step = time - key["time"]
    if key["step"] == 0:
        key["step"] = step
    if step > BREAK_STEPS * key["step"]:
        key["resumed"] = time
    # An outage, or a wild timestamp, must not excuse every later silence.
    key["pause"] = max(key["pause"] * _FADE, min(step, _PAUSES * patience(key)))
    key["absence"] = max(key["absence"] * _FADE, turn - key["turn"])
    key["step"] += (min(step, 2 * key["step"]) - key["step"]) / min(key["count"], _STEP_MEMORY)


@inlined
def patience(key: np.void) -> float:
    """How long a key may go without a sample."""
    return max(BREAK_STEPS * key["step"], _PAUSES * key["pause"])


@inlined
def overdue(key: np.void, witness: np.void) -> float:
    """How long a key has been silent, as a multiple of its patience, by another key's clock.

    The witness must have been sending all the while, so that a break in the whole stream accuses
    nobody. The key must also have missed its turns, so that a clock that is ahead does not.
    """
    if key["count"] < _KNOWN or not (key["timed"] and witness["timed"]):
        return 0.0
    if witness["partition"] != key["partition"]:
        return 0.0
    if witness["turn"] - key["turn"] <= _PAUSES * key["absence"]:
        return 0.0
    return (witness["time"] - max(key["time"], witness["resumed"])) / patience(key)
