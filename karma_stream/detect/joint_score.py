"""Judge the keys of a source together, as an incident touches many metrics a little.

Each key's errors are measured against its own usual extreme, and the squares are added up.
"""

from typing import Any

import numpy as np

from karma_stream.compiled.jit import inlined
from karma_stream.compiled.vectors import greatest, larger, read, replaced
from karma_stream.detect import baseline, episodes

# No key counts for more than this, so that one wild metric is not a whole source.
_MOST_SCORE = 1.6
# The threshold of the total is this much for each key.
_THRESHOLD_A_KEY = 0.18
# It is at least enough to need two keys.
_LEAST_THRESHOLD = 3.6
# One key must be this far out. Metrics that are copies of each other add up at any little move.
_LEADING_SCORE = 1.2
# That key counts for this many samples of each key, since they do not all move in the same one.
_LEADS_FOR = 1.0
# Keys with short blocks know too little of their tails.
_ROOM_FOR_YOUTH = 0.25
# Its keys' first thresholds must have been tried for a while.
_NEEDED = 96.0
# Several metrics that agree need one sample less to confirm them.
_WAIT = 1.0


@inlined
def score(key: np.void, values: Any) -> float:
    """How far a key's errors are toward their usual extreme, which is about 1."""
    return max(greatest(larger(values, 0.0 - values) * read(key["joint"])), 0.0)


@inlined
def judge(panel: np.void, key: np.void, own: float) -> None:
    """Add a key's score to its panel's total, and judge that."""
    episodes.set_share(panel, key, min(own, _MOST_SCORE) ** 2)
    panel["led"] = _LEADS_FOR * panel["size"] if own > _LEADING_SCORE else max(panel["led"] - 1, 0)
    strength = 0.0
    if panel["led"] and key["readings"] > _NEEDED:
        threshold = max(_THRESHOLD_A_KEY * panel["size"], _LEAST_THRESHOLD)
        threshold *= 1 + _ROOM_FOR_YOUTH * baseline.youth(key["usual"])
        strength = np.sqrt(max(panel["total"], 0.0) / threshold)
    if strength > 1:
        episodes.trigger(panel, key, strength, int(_WAIT))
