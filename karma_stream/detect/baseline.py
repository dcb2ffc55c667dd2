"""What is usual for each signal: its centre, and how far it is known to reach on each side.

Real metrics have long tails and routine bursts, so a standard deviation says little of their
reach. The past is cut into blocks, and the reach comes from the extremes of each block.
"""

from typing import Any

import numpy as np

from karma_stream.compiled.jit import inlined, inner
from karma_stream.compiled.lanes import if_less
from karma_stream.compiled.vectors import read, read_columns, write, write_columns

BLOCKS = 12
UP, DOWN = 0, 1


def record(signals: int) -> np.dtype:
    """What is usual for some signals. Each field has a row for each of them."""
    return np.dtype(
        [
            ("centre", "f8", signals),
            # By side: 1 over the reach, or 0 where the signal is not judged.
            ("scale", "f8", (signals, 2)),
            # By side: a departure is learned as if it were no larger.
            ("limit", "f8", (signals, 2)),
            # Of the open block, as departures from the centre:
            ("extreme", "f8", (signals, 2)),
            ("sum", "f8", signals),
            ("squares", "f8", signals),
            # Of the closed blocks:
            ("variance", "f8", signals),
            ("extremes", "f4", (signals, 2, BLOCKS)),  # the newest first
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


def strength(usual: np.void, signal: int, value: float) -> float:
    """A value's departure from the centre, as a multiple of the reach."""
    departure, (up, down) = value - usual["centre"][signal], usual["scale"][signal]
    return max(departure * up, -departure * down)


@inlined
def strengths(usual: np.void, values: Any) -> Any:
    """The same for a vector with a value of each signal."""
    departures, (up, down) = values - read(usual["centre"]), read_columns(usual["scale"])
    return _larger(departures * up, (0.0 - departures) * down)


@inlined
def learn(usual: np.void, values: Any) -> None:
    """Add such a vector to the open block. The limit keeps an incident from hiding the next.

    A value at its signal's centre changes nothing.
    """
    most, least = read_columns(usual["limit"])
    departures = _larger(values - read(usual["centre"]), 0.0 - least)
    departures = if_less(most, departures, most, departures)
    up, down = read_columns(usual["extreme"])
    write_columns(usual["extreme"], _larger(up, departures), _larger(down, 0.0 - departures))
    write(usual["sum"], read(usual["sum"]) + departures)
    write(usual["squares"], read(usual["squares"]) + departures * departures)


@inlined
def _larger(a: Any, b: Any) -> Any:
    return if_less(a, b, b, a)


@inlined
def set_reach(usual: np.void, signal: int, side: int, reach: float, limit: float) -> None:
    """Judge one side by a reach, and learn up to `limit` times that. A reach of 0 judges none."""
    usual["scale"][signal, side] = 1 / reach if reach > TINY else 0.0
    usual["limit"][signal, side] = limit * reach if reach > TINY else LARGEST


@inlined
def youth(past: np.void) -> float:
    """The logarithm of how many times too short the blocks still are."""
    return np.log(max(_LEAST_FULL_LENGTH / past["length"], 1.0))


@inner
def forget(past: np.void, usual: np.void) -> None:
    """Start again with no past."""
    past["length"], past["filled"], past["closed"], past["weight"] = _FIRST_LENGTH, 0, 0, 0.0
    for signal in range(len(usual["centre"])):
        rescale(usual, signal, 0.0)
        usual["centre"][signal] = 0.0
        for side in (UP, DOWN):
            set_reach(usual, signal, side, 0.0, 0.0)


@inner
def close_block(past: np.void, usual: np.void, step: float) -> None:
    """End the open block of each signal. `step` is the time between samples, or 0 if unknown."""
    full = min(max(_LEAST_FULL_LENGTH, _DAY / step if step > 0 else 0.0), _MOST_FULL_LENGTH)
    past["weight"] = min(past["weight"], BLOCKS * full) + past["filled"]
    for signal in range(len(usual["centre"])):
        _close(usual, signal, past["filled"], past["weight"])
    past["closed"], past["filled"] = min(past["closed"] + 1, BLOCKS), 0
    if past["closed"] < BLOCKS:
        return
    length = min(2 * past["length"], int(full))
    if 2 * length > 3 * past["length"]:  # nearer to double than to what it is
        for signal in range(len(usual["centre"])):
            _join_pairs(usual["extremes"][signal])
        past["closed"] = BLOCKS // 2
    past["length"] = length


@inlined
def _close(usual: np.void, signal: int, count: int, weight: float) -> None:
    move, share = usual["sum"][signal] / weight, count / weight
    variance = (
        (1 - share) * usual["variance"][signal] + usual["squares"][signal] / weight - move * move
    )
    usual["centre"][signal] += move
    usual["variance"][signal] = max(variance, 0.0)
    for side in (UP, DOWN):
        extremes, shift = usual["extremes"][signal, side], move if side == UP else -move
        for block in range(BLOCKS - 1, 0, -1):
            extremes[block] = extremes[block - 1] - shift
        extremes[0] = usual["extreme"][signal, side] - shift
        usual["extreme"][signal, side] = 0.0
    usual["sum"][signal] = usual["squares"][signal] = 0.0


@inlined
def _join_pairs(extremes: np.ndarray) -> None:
    for side in (UP, DOWN):
        for block in range(BLOCKS // 2):
            extremes[side, block] = max(extremes[side, 2 * block], extremes[side, 2 * block + 1])


@inner
def typical_extreme(usual: np.void, signal: int, side: int, blocks: int) -> tuple[float, float]:
    """The mean of the blocks' extremes on one side, and their mean distance from it."""
    extremes, mean, scatter = usual["extremes"][signal, side], 0.0, 0.0
    for block in range(blocks):
        mean += extremes[block] / blocks
    for block in range(blocks):
        scatter += abs(extremes[block] - mean) / blocks
    return max(mean, 0.0), scatter


@inner
def two_greatest(usual: np.void, signal: int, side: int, blocks: int) -> tuple[float, float]:
    """The greatest of the blocks' extremes on one side, and the next. One block gives both."""
    if not blocks:
        return LARGEST, LARGEST
    extremes, first, second = usual["extremes"][signal, side], 0.0, 0.0
    for block in range(blocks):
        first, second = max(first, extremes[block]), max(second, min(first, extremes[block]))
    return first, second if blocks > 1 else first


@inner
def rescale(usual: np.void, signal: int, factor: float) -> None:
    """Widen or narrow all that is known of the signal's departures, and empty the open block."""
    usual["variance"][signal] *= factor * factor
    usual["sum"][signal] = usual["squares"][signal] = 0.0
    for side in (UP, DOWN):
        usual["extreme"][signal, side] = 0.0
        for block in range(BLOCKS):
            usual["extremes"][signal, side, block] *= factor
