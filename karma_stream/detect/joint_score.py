"""Judge the keys of a source together, as an incident touches many metrics a little.

Each key's errors are measured against its own usual extreme, and the squares are added up.
"""

from typing import Any

import numpy as np

from karma_stream.compiled.jit import inlined
from karma_stream.compiled.lanes import if_less
from karma_stream.compiled.vectors import greatest, larger, read, replaced
from karma_stream.detect import episodes
from karma_stream.detect.signals import BURST, ERROR, JUMP, TINY

# A key's usual extreme is this share of the way from a middling block's to the second greatest.
_TAIL = 0.3
# The mean of four errors separated real incidents best. One error counts for this beside it.
_ERROR_WEIGHT = 0.9
# And a move of the level for this, as metrics drift together.
_JUMP_WEIGHT = 0.5
# No key counts for more than this, so that one wild metric is not a whole source.
_MOST_SCORE = 1.6
# The threshold of the total is this much for each key.
_THRESHOLD_A_KEY = 0.2
# It is at least enough to need two keys.
_LEAST_THRESHOLD = 3.6
# One key must be this far out. Metrics that are copies of each other add up at any little move.
_LEADING_SCORE = 1.2
# Keys know too little of their tails at first: the threshold is double at this many readings.
_DOUBT = 180.0
# Several metrics that agree need only this many more samples to confirm them.
_WAIT = 1


@inlined
def scales(typical: Any, second: Any, sd: Any) -> Any:
    """By signal, the factors that give a key's score. The figures are those of its blocks."""
    weights = replaced(replaced(0.0 * sd, ERROR, _ERROR_WEIGHT), JUMP, _JUMP_WEIGHT)
    extreme = typical + _TAIL * (second - typical) + sd
    return if_less(TINY, extreme, replaced(weights, BURST, 1.0) / extreme, 0.0)


@inlined
def score(key: np.void, values: Any) -> float:
    """How far a key's signals are toward their usual extreme, which is about 1."""
    return greatest(larger(values, 0.0 - values) * read(key["joint"]))


@inlined
def judge(panel: np.void, key: np.void, own: float) -> None:
    """Add a key's score to its panel's total, and judge that."""
    episodes.set_share(panel, key, min(own, _MOST_SCORE) ** 2)
    panel["led"] = panel["size"] if own > _LEADING_SCORE else max(panel["led"] - 1, 0)
    if panel["led"]:
        threshold = max(_THRESHOLD_A_KEY * panel["size"], _LEAST_THRESHOLD)
        threshold *= 1 + (_DOUBT / key["readings"]) ** 2
        if panel["total"] > threshold:
            episodes.trigger(panel, key, np.sqrt(panel["total"] / threshold), _WAIT)
