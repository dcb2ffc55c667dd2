"""The move that a group of peers share, and how far each key is from its own part in that.

Time is cut into ticks. At the start of each, some keys post how far their levels moved in the last,
and the median is the common move. Each key keeps a running regression of its own moves on that.
"""

import numpy as np

from karma_stream.compiled.jit import inlined, inner
from karma_stream.detect.baseline import median
from karma_stream.detect.signals import TINY
from karma_stream.detect.tables import GROUP_FIELDS, OPEN

# The keys that post in one tick. The median of more would hardly be steadier.
POSTS = 9
# The shared fields come last, or numba would take this for a subtype of their own record.
GROUP = np.dtype(
    [
        ("period", "f8"),  # of its ticks
        ("tick", "f8"),  # the present one, counted from time 0
        ("posts", "i8"),
        ("elder", "i8"),  # the calm key with the longest past among those that posted
        ("moves", "f4", POSTS),
        ("levels", "f4", POSTS),
        ("spreads", "f4", POSTS),
        # Of the last whole tick:
        ("closed", "f8"),
        ("peers", "i8"),  # the keys that posted
        ("move", "f8"),
        ("level", "f8"),
        ("spread", "f8"),  # how far a key's level usually is from that
        *GROUP_FIELDS,
    ],
    align=True,
)
REGRESSION = np.dtype(
    [
        ("tick", "f8"),
        ("began", "f8"),  # the time at which that tick began
        ("level", "f8"),  # the key's, at that time
        ("move", "f8"),  # in the tick before
        ("residual", "f8"),  # the sum of what the common moves left unexplained; it fades
        ("resting", "i8"),  # the ticks for which that is still left at 0
        ("count", "f8"),
        ("own_variance", "f8"),
        ("common_variance", "f8"),
        ("covariance", "f8"),
    ]
)

# A key posts once its level is a mean of this many readings.
_POSTS_FROM = 16
# A tick is half of that, so that little of a move falls between two.
_TICK_STEPS = 8
# With fewer posts, one odd key sets the median.
LEAST_PEERS = 3
# In ticks: a week at one sample in five minutes.
_MEMORY = 256
# The residual forgets sooner, or the errors of the regression would add up without end.
_RESIDUAL_MEMORY = _MEMORY // 8
# Peers judge a key only if their move explains this share of the variance of its own.
_LEAST_EXPLAINED = 0.7


@inlined
def follow(keys: np.ndarray, group: np.void, key: np.void) -> float:
    """Take part in the group's tick, and return the key's latest residual."""
    own = key["regression"]
    if not 0 <= key["time"] - own["began"] < group["period"] and group["size"] > 1:
        _tick(keys, group, key)
    return own["residual"]


@inlined
def rest(own: np.void) -> None:
    """Leave a key unjudged for a while, as the end of its episode looks like a move of its own."""
    own["residual"], own["resting"] = 0.0, _RESIDUAL_MEMORY


@inlined
def explains(own: np.void) -> bool:
    """Whether the common move accounts for most of what a key does."""
    variances = own["own_variance"] * own["common_variance"]
    return own["covariance"] > np.sqrt(_LEAST_EXPLAINED * variances)


@inner
def _tick(keys: np.ndarray, group: np.void, key: np.void) -> None:
    if key["readings"] < _POSTS_FROM or not key["timed"]:
        return
    own, group["period"] = key["regression"], group["period"] or _TICK_STEPS * key["step"]
    tick = np.floor(key["time"] / group["period"])
    if not 0 <= group["tick"] - tick <= 1:
        _close(group, tick)
    shared = group["closed"] == own["tick"] and group["peers"] >= LEAST_PEERS
    if own["count"]:
        learns = key["phase"] != OPEN and not key["not_learning"]
        _regress(own, group["move"] if shared else 0.0, shared, learns)
    level = key["now"]["level_16"]
    own["move"], own["level"] = level - own["level"] if own["count"] else 0.0, level
    own["tick"], own["began"], own["count"] = tick, tick * group["period"], own["count"] + 1
    if tick == group["tick"] and group["posts"] < POSTS:
        _post(keys, group, key)


@inlined
def _regress(own: np.void, common: float, shared: bool, learns: bool) -> None:
    slope, move = own["covariance"] / (own["common_variance"] + TINY), own["move"]
    residual = own["residual"] * (1 - 1 / _RESIDUAL_MEMORY) + move - slope * common
    own["residual"] = residual if shared and not own["resting"] else 0.0
    own["resting"] = max(own["resting"] - 1, 0)
    share = learns / min(own["count"], _MEMORY)
    own["own_variance"] += share * (move * move - own["own_variance"])
    own["common_variance"] += share * (common * common - own["common_variance"])
    own["covariance"] += share * (move * common - own["covariance"])


@inlined
def _post(keys: np.ndarray, group: np.void, key: np.void) -> None:
    own, at, elder = key["regression"], group["posts"], keys[group["elder"]]
    group["moves"][at], group["levels"][at] = own["move"], key["origin"] + own["level"]
    group["spreads"][at] = np.sqrt(own["own_variance"]) + key["now"]["swing_96"]
    group["posts"] += 1
    if not is_elder(elder, key) or key["now"]["count"] > elder["now"]["count"]:
        group["elder"] = key["slot"]


@inlined
def is_elder(other: np.void, key: np.void) -> bool:
    """Whether a slot still holds a peer of the key, and one with no alert open."""
    return other["group"] == key["group"] and other["readings"] > 0 and other["phase"] != OPEN


@inlined
def _close(group: np.void, tick: float) -> None:
    count = group["posts"]
    if count:
        group["closed"], group["peers"] = group["tick"], count
        group["move"] = median(group["moves"], count)
        group["level"] = median(group["levels"], count)
        for at in range(count):
            group["levels"][at] = abs(group["levels"][at] - group["level"])
        group["spread"] = median(group["spreads"], count) + median(group["levels"], count)
    group["tick"], group["posts"] = tick, 0
