"""What is usual for one signal: its centre, and how far it is known to reach on each side.

Real metrics have long tails and routine bursts, so a standard deviation says little of their
reach. The past is cut into blocks, and the reach comes from the extremes of each block.
"""

import numpy as np

from karma_stream.jit import inlined, inner, shared

BLOCKS = 12
UP, DOWN = 0, 1
USUAL = np.dtype(
    [
        ("centre", "f8"),
        ("scale", "f8", 2),  # by side: 1 over the reach, or 0 where the signal is not judged
        ("limit", "f8", 2),  # by side: a departure is learned as if it were no larger
        # Of the open block, as departures from the centre:
        ("extreme", "f8", 2),
        ("sum", "f8"),
        ("squares", "f8"),
        # Of the closed blocks:
        ("variance", "f8"),
        ("extremes", "f4", (2, BLOCKS)),  # the newest first
    ]
)
# The blocks of some signals, which close together.
PAST = np.dtype(
    [
        ("length", "i8"),  # of a block, in samples
        ("filled", "i8"),  # the samples in the open one
        ("closed", "i8"),
        ("weight", "f8"),  # the samples behind the centre and the variance
    ]
)

# Values from here up are not watched, so that every figure fits single precision.
LARGEST = 1e30
TINY = 1e-40
# Blocks start short, so that a new key soon has several. They are joined in pairs until one holds
# a day, and so a daily cycle, and enough samples to meet the tails.
_FIRST_LENGTH, _LEAST_FULL_LENGTH, _MOST_FULL_LENGTH = 8, 512, 1e8
_DAY = 86_400.0


@shared
def strength(usual: np.void, value: float) -> float:
    """A value's departure from the centre, as a multiple of the reach."""
    departure = value - usual["centre"]
    return max(departure * usual["scale"][UP], -departure * usual["scale"][DOWN])


@inlined
def learn(usual: np.void, value: float) -> None:
    """Add a value to the open block. The limit keeps an incident from hiding the next."""
    departure = min(max(value - usual["centre"], -usual["limit"][DOWN]), usual["limit"][UP])
    usual["extreme"][UP] = max(usual["extreme"][UP], departure)
    usual["extreme"][DOWN] = max(usual["extreme"][DOWN], -departure)
    usual["sum"] += departure
    usual["squares"] += departure * departure


@inlined
def set_reach(usual: np.void, side: int, reach: float, limit: float) -> None:
    """Judge one side by a reach, and learn up to `limit` times that. A reach of 0 judges none."""
    usual["scale"][side] = 1 / reach if reach > TINY else 0.0
    usual["limit"][side] = limit * reach if reach > TINY else LARGEST


@inlined
def youth(past: np.void) -> float:
    """The logarithm of how many times too short the blocks still are."""
    return np.log(max(_LEAST_FULL_LENGTH / past["length"], 1.0))


@inner
def forget(past: np.void, signals: np.ndarray) -> None:
    """Start again with no past."""
    past["length"], past["filled"], past["closed"], past["weight"] = _FIRST_LENGTH, 0, 0, 0.0
    for usual in signals:
        rescale(usual, 0.0)
        usual["centre"] = 0.0
        for side in (UP, DOWN):
            set_reach(usual, side, 0.0, 0.0)


@inner
def close_block(past: np.void, signals: np.ndarray, step: float) -> None:
    """End the open block of each signal. `step` is the time between samples, or 0 if unknown."""
    full = min(max(_LEAST_FULL_LENGTH, _DAY / step if step > 0 else 0.0), _MOST_FULL_LENGTH)
    past["weight"] = min(past["weight"], BLOCKS * full) + past["filled"]
    for usual in signals:
        _close(usual, past["filled"], past["weight"])
    past["closed"], past["filled"] = min(past["closed"] + 1, BLOCKS), 0
    if past["closed"] < BLOCKS:
        return
    length = min(2 * past["length"], int(full))
    if 2 * length > 3 * past["length"]:  # nearer to double than to what it is
        for usual in signals:
            _join_pairs(usual["extremes"])
        past["closed"] = BLOCKS // 2
    past["length"] = length


@inlined
def _close(usual: np.void, count: int, weight: float) -> None:
    move, share = usual["sum"] / weight, count / weight
    variance = (1 - share) * usual["variance"] + usual["squares"] / weight - move * move
    usual["centre"] += move
    usual["variance"] = max(variance, 0.0)
    for side in (UP, DOWN):
        extremes, shift = usual["extremes"][side], move if side == UP else -move
        for block in range(BLOCKS - 1, 0, -1):
            extremes[block] = extremes[block - 1] - shift
        extremes[0] = usual["extreme"][side] - shift
        usual["extreme"][side] = 0.0
    usual["sum"] = usual["squares"] = 0.0


@inlined
def _join_pairs(extremes: np.ndarray) -> None:
    for side in (UP, DOWN):
        for block in range(BLOCKS // 2):
            extremes[side, block] = max(extremes[side, 2 * block], extremes[side, 2 * block + 1])


@inner
def typical_extreme(usual: np.void, side: int, blocks: int) -> tuple[float, float]:
    """The mean of the blocks' extremes on one side, and their mean distance from it."""
    extremes, mean, scatter = usual["extremes"][side], 0.0, 0.0
    for block in range(blocks):
        mean += extremes[block] / blocks
    for block in range(blocks):
        scatter += abs(extremes[block] - mean) / blocks
    return max(mean, 0.0), scatter


@inner
def ranked_extreme(usual: np.void, side: int, blocks: int, rank: int) -> float:
    """The extreme of this rank among the blocks', from the least."""
    extremes, best = usual["extremes"][side], LARGEST
    for block in range(blocks):
        no_greater = 0
        for other in range(blocks):
            no_greater += extremes[other] <= extremes[block]
        if no_greater > rank:
            best = min(best, extremes[block])
    return max(best, 0.0)


@inner
def rescale(usual: np.void, factor: float) -> None:
    """Widen or narrow all that is known of the signal's departures, and empty the open block."""
    usual["variance"] *= factor * factor
    usual["sum"] = usual["squares"] = 0.0
    for side in (UP, DOWN):
        usual["extreme"][side] = 0.0
        for block in range(BLOCKS):
            usual["extremes"][side, block] *= factor
