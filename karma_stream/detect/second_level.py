"""Notice that a key whose alert is open has gone to a level of which that alert does not tell.

Its errors and moving means are upset by what it was reported for, so this looks at its readings.
"""

import numpy as np

from karma_stream.compiled.jit import inlined, inner
from karma_stream.detect.baseline import DOWN, TINY, UP
from karma_stream.detect.key_record import RECENT
from karma_stream.detect.signals import JUMP

# A level has lasted once this many readings in a row are at it.
_LASTED = 8
# They are compared with this many earlier ones, which end the second number of readings ago.
# Those between leave time for the move.
_EARLIER, _AGO = 32, 16
EARLIER = slice(-_AGO - _EARLIER, -_AGO)
# The move is this many interquartile ranges of the earlier readings. A steady leak makes one.
_RANGES = 3.0
# It is this many reaches of the key's quick moves, as a second page needs more than the first.
_REACHES = 2.0
# And it adds this share to how far the key had gone. So of equal steps, the third is no news.
_OF_DISTANCE = 0.75


@inner
def has_moved(key: np.void) -> bool:
    """Whether its latest readings are all far beyond the earlier ones, its level before the
    episode, and any level that was reported.
    """
    low, high = _quartiles(key)
    before, scale = key["before"]["level_64"], key["usual"]["scale"][JUMP]
    told = key["base"] + key["shift"] if key["shift"] else before
    floor, ceiling, least = min(low, before, told), max(high, before, told), _RANGES * (high - low)
    floor -= max(least, _REACHES / (scale[DOWN] + TINY), _OF_DISTANCE * (before - floor))
    ceiling += max(least, _REACHES / (scale[UP] + TINY), _OF_DISTANCE * (ceiling - before))
    above = below = True
    for ago in range(_LASTED):
        above &= _reading(key, ago) > ceiling
        below &= _reading(key, ago) < floor
    return above or below


@inlined
def _quartiles(key: np.void) -> tuple[float, float]:
    """Of the earlier readings, found by rank because a sort would need room."""
    low, high = np.inf, -np.inf
    for ago in range(_AGO, _AGO + _EARLIER):
        value, no_greater, no_less = _reading(key, ago), 0, 0
        for other in range(_AGO, _AGO + _EARLIER):
            no_greater += _reading(key, other) <= value
            no_less += _reading(key, other) >= value
        low = min(low, value) if no_greater > _EARLIER // 4 else low
        high = max(high, value) if no_less > _EARLIER // 4 else high
    return low, high


@inlined
def _reading(key: np.void, ago: int) -> float:
    return float(key["recent"][(key["readings"] - 1 - ago) % RECENT])
