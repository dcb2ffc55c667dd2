"""Notice a key that has stuck at one value for far longer than it is known to."""

import numpy as np

from karma_stream.compiled.jit import inlined

# A key is stuck after this many repeats, and this many times its longest run of them.
_LEAST_REPEATS, _TIMES_LONGEST = 20, 4.0
# A key that has changed fewer times is as good as constant.
_LEAST_CHANGES = 48
# The longest run halves over 14,000 changes.
_FADE = 1 - 1 / 20_000
# A change below this share of the value is rounding error, as in the rate of a steady counter.
_ROUNDING = 1e-12


@inlined
def is_stuck(key: np.void, value: float) -> bool:
    """Count a reading as a repeat or a change. It is a difference from the key's origin."""
    step = abs(value - key["latest"])
    allowed = max(_LEAST_REPEATS, _TIMES_LONGEST * key["most_repeats"])
    if step <= _ROUNDING * abs(value + key["origin"]):
        key["repeats"] += 1
        return key["repeats"] > allowed and key["changes"] >= _LEAST_CHANGES
    # One long flatline must not excuse every later one.
    run = min(key["repeats"], _TIMES_LONGEST * allowed)
    key["most_repeats"] = max(key["most_repeats"] * _FADE, run)
    key["least_step"] = min(key["least_step"], step) if key["changes"] else step
    key["changes"] += 1
    key["repeats"] = 0
    return False
