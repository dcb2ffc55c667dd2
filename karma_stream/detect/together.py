"""Judge the keys of a source together, as an incident touches many metrics a little.

Each key's errors are measured against its own reach, and the squares are added up. Metrics that
always move together add up often, which the panel's own past allows for.
"""

import numpy as np

from karma_stream.detect import episodes, usual
from karma_stream.detect.signals import BURST, ERROR, LOUD
from karma_stream.detect.usual import UP
from karma_stream.jit import inlined, inner

# For ERROR, BURST and LOUD. The mean of four errors separated real incidents best.
_WEIGHTS = np.array([0.9, 1.0, 0.6])
# No key counts for more than this many reaches, so that one wild metric is not a whole source.
_MOST_STIR = 1.4
# The reach of the total: this much, more for each key, and a share of the panel's low extremes.
# Its high extremes are its past incidents.
_REACH, _REACH_A_KEY, _OF_EXTREME, _LOW_QUANTILE = 0.8, 0.07, 0.3, 0.25
# It takes two keys far out or four at their extremes, which a few metrics reach at each day's peak.
_LEAST_REACH = 3.4
# Keys with short blocks know too little of their tails.
_ROOM_FOR_YOUTH = 0.6
# In reaches: the largest total that is learned in full.
_LIMIT = 3.0
# Samples: its keys' first reaches must have been tried for a while.
_NEEDED = 96
# Several metrics that agree need one sample less to confirm them.
_WAIT = 2


@inlined
def stir(key: np.void, known: np.ndarray, values: np.ndarray) -> float:
    """How far a key's errors are toward their usual extreme, which is 1."""
    most = 0.0
    for signal in (ERROR, BURST, LOUD):
        departure = values[signal] - known[signal]["centre"]
        most = max(most, _WEIGHTS[signal] * departure * key["stir_scale"][signal])
    return most


@inlined
def judge(panel: np.void, key: np.void, stirred: float) -> None:
    """Add a key's stir to its panel's total, and judge that."""
    past, known = panel["past"], panel["usual"]
    if not past["length"]:
        usual.forget(past, known)
    episodes.set_share(panel, key, min(stirred, _MOST_STIR) ** 2)
    strength = usual.strength(known[0], panel["total"])
    if strength > 1:
        episodes.trigger(panel, key, np.sqrt(strength), _WAIT)
    usual.learn(known[0], panel["total"])
    past["filled"] += 1
    if past["filled"] >= past["length"] * panel["size"]:
        usual.close_block(past, known, key["step"] if key["timed"] else 0.0)
        if key["readings"] > _NEEDED:
            _set_reach(known[0], past, panel["size"])


@inner
def _set_reach(known: np.void, past: np.void, size: int) -> None:
    low = usual.ranked_extreme(known, UP, past["closed"], int(_LOW_QUANTILE * past["closed"]))
    reach = _REACH + _REACH_A_KEY * size + _OF_EXTREME * low
    reach *= 1 + _ROOM_FOR_YOUTH * usual.youth(past)
    usual.set_reach(known, UP, max(reach, _LEAST_REACH), _LIMIT)
