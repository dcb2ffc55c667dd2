"""What is kept for following each key's samples."""

from typing import Any

import numpy as np

from karma_stream.compiled.jit import inlined
from karma_stream.compiled.lanes import CACHE_LINE, prefetch
from karma_stream.detect import arrivals, flatline, signals
from karma_stream.detect.baseline import BASELINE
from karma_stream.detect.common_move import REGRESSION
from karma_stream.detect.counters import COUNTER
from karma_stream.detect.hourly import BANDS
from karma_stream.detect.newcomers import NEWCOMER
from karma_stream.detect.predictor import PREDICTOR
from karma_stream.detect.recurrence import RECURRENCE
from karma_stream.detect.tables import KEY_FIELDS, PANEL_FIELDS

RECENT = 64
KEY = np.dtype(
    [
        *KEY_FIELDS,
        *flatline.FIELDS,
        ("readings", "i8"),  # since its past began; a counter's readings are rates
        ("origin", "f8"),  # readings are kept as differences from this
        ("latest", "f8"),
        ("held", "?"),  # its predictor is not being refitted
        ("not_learning", "?"),  # its sample or episode touches a maintenance or known incident
        ("in_job", "?"),  # it is past its threshold, as it usually is at this hour
        ("joint", "f8", signals.COUNT),  # 1 over each signal's usual extreme, within its source
        ("now", signals.MEANS),
        ("before", signals.MEANS),  # as they were when it was last at rest
        ("counter", COUNTER),
        ("predictor", PREDICTOR),
        ("regression", REGRESSION),
        ("newcomer", NEWCOMER),
        ("recent", "f4", RECENT),  # a ring of readings
        ("usual", BASELINE),
        ("bands", BANDS),
        ("recurrence", RECURRENCE),
        arrivals.PRESENCE,
        flatline.ACTIVITY,
        # Of its episode:
        ("strengths", "f4", signals.COUNT),  # when it was strongest
        ("lead", "i8"),  # the signal that it was reported for
        ("tracked", "i8"),  # the signal that tells whether it is back
        ("base", "f8"),  # the level or the mean error from which it was reported to have moved
        ("shift", "f8"),  # by how much, or 0
        ("hold", "f8"),  # the factor on how long it must be usual to be back
        ("back_at", "f8"),  # the time at which it last was
        ("low", "f8"),  # the range of its readings since then; it fades
        ("high", "f8"),
    ],
    align=True,
)
# The shared fields come last, or numba would take this for a subtype of their own record.
PANEL = np.dtype(
    [
        ("led", "f8"),  # the samples for which a key that was far out still counts
        *PANEL_FIELDS,
    ],
    align=True,
)


def _offset(record: Any, *names: str) -> int:
    """The bytes from the start of a record to a field, which may be within another."""
    if not names:
        return 0
    inner, offset = record.fields[names[0]]
    return offset + _offset(inner, *names[1:])


# Every sample uses a record up to its closed blocks, and the starts of two later parts.
_SIZE, _BLOCKS = KEY.itemsize, _offset(KEY, "usual", "errors")
_BANDS, _RECURRENCE = _offset(KEY, "bands"), _offset(KEY, "recurrence")


@inlined
def fetch(keys: np.ndarray, slot: int) -> None:
    """Start loading a key's record. Any slot is safe."""
    start = np.int64(keys.ctypes.data) + slot * _SIZE
    for offset in range(0, _BLOCKS + CACHE_LINE, CACHE_LINE):
        prefetch(start + offset)
    prefetch(start + _BANDS)
    prefetch(start + _BANDS + CACHE_LINE)
    prefetch(start + _RECURRENCE)
