"""What is usual for each of a key's signals: the block maxima of extreme value theory.

Real metrics have long tails and routine bursts, so a standard deviation says little of how far
they go. The past is cut into blocks, and each keeps the extremes of every signal. Figures are
taken across the blocks by rank, so that one bad stretch sets none of them.
"""

from typing import Any

import numpy as np

from karma_stream.compiled.jit import inlined, inner
from karma_stream.compiled.lanes import if_less, sqrt
from karma_stream.compiled.vectors import item, larger, read, smaller, write
from karma_stream.detect.signals import COUNT, ERROR, LARGEST, TINY

BLOCKS = 12
_BLOCK = np.dtype([("signals", "f4", COUNT)])
BASELINE = np.dtype(
    [
        ("noise", "f8"),  # the usual size of the key's errors
        ("length", "i8"),  # of a block, in samples
        ("closed", "i8"),
        # The thresholds on each side, and 1 over each:
        ("above", "f8", COUNT),
        ("below", "f8", COUNT),
        ("up", "f8", COUNT),
        ("down", "f8", COUNT),
        # Of the open block:
        ("filled", "i8"),
        ("error", "f8"),
        ("high", "f8", COUNT),
        ("low", "f8", COUNT),  # as a distance below 0
        ("squares", "f8", COUNT),
        # Of the closed blocks, the newest first:
        ("errors", "f4", BLOCKS),  # the mean size
        ("highs", _BLOCK, BLOCKS),
        ("lows", _BLOCK, BLOCKS),
        ("spreads", _BLOCK, BLOCKS),  # the root mean square
    ],
    align=True,
)

# Blocks start this short, so that a new key soon has several. They are joined in pairs.
_FIRST_LENGTH = 8
# A full block holds a day, and so a daily cycle, and at least this many samples.
_LEAST_FULL_LENGTH = 48.0


@inlined
def strengths(usual: np.void, values: Any) -> Any:
    """A vector of the key's signals, each as a multiple of its threshold."""
    return larger(values * read(usual["up"]), (0.0 - values) * read(usual["down"]))


@inlined
def learn(usual: np.void, values: Any, limit: float) -> None:
    """Add the signals to the open block, as if none were more than `limit` thresholds."""
    values = larger(smaller(values, limit * read(usual["above"])), -limit * read(usual["below"]))
    write(usual["high"], larger(read(usual["high"]), values))
    write(usual["low"], larger(read(usual["low"]), 0.0 - values))
    write(usual["squares"], read(usual["squares"]) + values * values)
    usual["error"] += usual["noise"] + item(values, ERROR)
    usual["filled"] += 1


@inlined
def set_thresholds(usual: np.void, above: Any, below: Any) -> None:
    """A signal is not judged on a side whose threshold is 0."""
    above, below = if_less(above, TINY, LARGEST, above), if_less(below, TINY, LARGEST, below)
    write(usual["above"], above)
    write(usual["below"], below)
    write(usual["up"], if_less(above, LARGEST, 1.0 / above, 0.0))
    write(usual["down"], if_less(below, LARGEST, 1.0 / below, 0.0))


@inner
def forget(usual: np.void) -> None:
    """Start again with no past."""
    usual["length"], usual["closed"], usual["noise"] = _FIRST_LENGTH, 0, 0.0
    _empty(usual)
    set_thresholds(usual, read(usual["high"]), read(usual["low"]))


@inlined
def _empty(usual: np.void) -> None:
    usual["filled"], usual["error"], zeros = 0, 0.0, 0.0 * read(usual["high"])
    write(usual["high"], zeros)
    write(usual["low"], zeros)
    write(usual["squares"], zeros)


@inner
def close_block(usual: np.void, day: float) -> None:
    """End the open block. `day` is the number of samples in one."""
    for block in range(BLOCKS - 1, 0, -1):
        usual["errors"][block] = usual["errors"][block - 1]
    usual["errors"][0] = usual["error"] / usual["filled"]
    _push(usual["highs"], read(usual["high"]))
    _push(usual["lows"], read(usual["low"]))
    _push(usual["spreads"], sqrt(read(usual["squares"]) / usual["filled"]))
    _empty(usual)
    usual["closed"] = min(usual["closed"] + 1, BLOCKS)
    if usual["closed"] == BLOCKS:
        length = int(min(2 * usual["length"], max(_LEAST_FULL_LENGTH, day)))
        if 2 * length > 3 * usual["length"]:  # nearer to double than to what it is
            _join_pairs(usual)
        usual["length"] = length
    usual["noise"] = median(usual["errors"], usual["closed"])


@inner
def _push(blocks: np.ndarray, newest: Any) -> None:
    for block in range(BLOCKS - 1, 0, -1):
        write(blocks[block]["signals"], read(blocks[block - 1]["signals"]))
    write(blocks[0]["signals"], newest)


@inner
def _join_pairs(usual: np.void) -> None:
    usual["closed"] = BLOCKS // 2
    for block in range(BLOCKS // 2):
        usual["errors"][block] = (usual["errors"][2 * block] + usual["errors"][2 * block + 1]) / 2
        for blocks in (usual["highs"], usual["lows"]):
            newer, older = _pair(blocks, block)
            write(blocks[block]["signals"], larger(newer, older))
        newer, older = _pair(usual["spreads"], block)
        write(usual["spreads"][block]["signals"], sqrt((newer * newer + older * older) / 2.0))


@inlined
def _pair(blocks: np.ndarray, pair: int) -> tuple[Any, Any]:
    return read(blocks[2 * pair]["signals"]), read(blocks[2 * pair + 1]["signals"])


@inner
def ranks(blocks: np.ndarray, count: int) -> tuple[Any, Any, Any]:
    """By signal: the least of some blocks' figures, the middle one, and the second greatest."""
    least = read(blocks[0]["signals"])
    middle = second = 0.0 * least
    for block in range(count):
        own, no_less = read(blocks[block]["signals"]), 0.0 * least
        for other in range(count):
            no_less = no_less + if_less(read(blocks[other]["signals"]), own, 0.0, 1.0)
        least = smaller(least, own)
        middle = larger(middle, if_less((count - 1) // 2, no_less, own, 0.0))
        second = larger(second, if_less(1.0, no_less, own, 0.0))
    return least, middle, second


@inner
def median(values: np.ndarray, count: int) -> float:
    """The median of the first `count` values, found by rank because a sort would allocate."""
    low, high = np.inf, -np.inf
    for at in range(count):
        no_greater = no_less = 0
        for other in range(count):
            no_greater += values[other] <= values[at]
            no_less += values[other] >= values[at]
        low = min(low, values[at]) if 2 * no_greater >= count else low
        high = max(high, values[at]) if 2 * no_less >= count else high
    return (low + high) / 2


@inner
def rescale(usual: np.void, factors: Any, noise: float) -> None:
    """Widen or narrow all that is known of each signal, and of the errors."""
    usual["noise"] *= noise
    _empty(usual)
    for block in range(BLOCKS):
        usual["errors"][block] *= noise
        for blocks in (usual["highs"], usual["lows"], usual["spreads"]):
            write(blocks[block]["signals"], factors * read(blocks[block]["signals"]))
