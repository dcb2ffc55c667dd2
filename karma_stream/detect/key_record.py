"""What is kept for following each key's samples."""

from typing import Any

import numpy as np

from karma_stream.compiled.jit import inlined
from karma_stream.compiled.lanes import CACHE_LINE, prefetch
from karma_stream.detect import baseline, counters, episodes, hours, predictor, signals

RECENT = 64
# The rhythm signals are too noisy to learn from until a fresh predictor has had this many readings.
RHYTHM_SETTLES = 1024
KEY = np.dtype(
    [
        *episodes.KEY_FIELDS,
        ("readings", "i8"),  # since its past began; a counter's readings are rates
        ("origin", "f8"),  # the first; the rest are kept as differences from it
        ("latest", "f8"),
        ("least_step", "f8"),  # the smallest change so far
        ("changes", "i8"),
        ("repeats", "i8"),  # of the latest reading
        ("most_repeats", "f8"),
        ("stir_scale", "f8", 3),  # for ERROR, BURST and LOUD: 1 over their reach within a source
        ("rhythm_from", "i8"),  # the reading from which its rhythm signals are learned
        ("light", "?"),  # its errors have no long tail
        ("steady", "?"),  # nor does it leave its level
        ("rattled", "i8"),  # the samples for which its rhythm is still left out after a jolt
        ("held", "?"),  # its predictor is not being refitted
        # Of its episode:
        ("lead", "i8"),  # the signal that was strongest
        ("jolt", "f8"),  # the greatest strength of its errors
        ("base", "f8"),  # the level or the mean error from which it was reported to have moved
        ("shift", "f8"),  # by how much its level moved, or 0
        ("louder", "f8"),  # 1 if it was reported louder, -1 if quieter, or 0
        ("off_band", "?"),  # its level left the band for the hour
        ("new_rhythm", "?"),  # that is what it was reported for
        ("before", signals.MEANS),
        # Its parts:
        ("now", signals.MEANS),
        ("counter", counters.COUNTER),
        ("predictor", predictor.PREDICTOR),
        ("past", baseline.PAST),
        ("usual", baseline.record(signals.COUNT)),
        ("recent", "f4", RECENT),  # a ring of readings
        ("hours", hours.HOURS),
    ],
    align=True,
)
# The shared fields come last, or numba would take this for a subtype of their own record.
PANEL = np.dtype(
    [
        ("led", "f8"),  # the samples for which a key that was far out still counts
        ("hour", "i8"),  # the present one
        ("job", "?"),  # it is often past its bar in this hour
        ("hours_past_bar", "i8", hours.DAYS),  # a bit for each hour of each day
        *episodes.PANEL_FIELDS,
    ],
    align=True,
)


def _offset(record: Any, *names: str) -> int:
    """The bytes from the start of a record to a field, which may be within another."""
    if not names:
        return 0
    inner, offset = record.fields[names[0]]
    return offset + _offset(inner, *names[1:])


# Every sample uses all of a record but its closed blocks and its past hours.
_SIZE, _BLOCKS = KEY.itemsize, _offset(KEY, "usual", "extremes")
_RING, _PAST_HOURS = _offset(KEY, "recent"), _offset(KEY, "hours", "lows")


@inlined
def fetch(keys: np.ndarray, slot: int) -> None:
    """Start loading a key's record. Any slot is safe."""
    start = np.int64(keys.ctypes.data) + slot * _SIZE
    for offset in range(0, _BLOCKS + CACHE_LINE, CACHE_LINE):
        prefetch(start + offset)
    for offset in range(_RING, _PAST_HOURS + CACHE_LINE, CACHE_LINE):
        prefetch(start + offset)
