"""The signals that are taken from a key's samples. Each is near 0 while the key is as usual."""

from typing import Any

import numpy as np

from karma_stream.compiled import vectors
from karma_stream.compiled.jit import inlined

# The size of the prediction error, and its means over more and more samples, less its usual size.
ERROR, BURST, LOUD, LOUD_LONG = 0, 1, 2, 3
# A short mean of the values less a long one, from the quickest pair to the slowest.
JUMP, STEP, CREEP = 4, 5, 6
# The distance from the band for this hour, and from where the key's peers put it.
SEASON, PEER = 7, 8
# The error times the last swing, and times the one before. Each is the score for a change in one
# coefficient of the key's autoregression.
RHYTHM, RHYTHM_2 = 9, 10
COUNT = 11
_NUMBERS = tuple(map(float, range(COUNT)))

# By signal: the samples that it is a mean of, and those that a key needs before it is judged.
MEMORY = (1.0, 4.0, 16.0, 96.0, 4.0, 16.0, 96.0, 4.0, 16.0, 512.0, 512.0)
READY = (48.0, 48.0, 192.0, 900.0, 48.0, 384.0, 1536.0, 48.0, 1024.0, 3072.0, 3072.0)
# From this memory a signal is gradual: it takes most of a block to show a change.
GRADUAL = 96

TINY = 1e-40
# Values from here up are not watched, so that every figure fits single precision.
LARGEST = 1e30

# Moving means, named for the samples over which they forget. A swing is a value less `level_16`.
_NAMES = (
    *("level_4", "level_16", "level_64", "level_96", "level_512", "level_2048"),
    *("error_4", "error_16", "error_96", "swing_96", "swing_2048", "lag_1_512", "lag_2_512"),
    *("bias_1", "bias_2"),  # the usual values of the products behind the two lags
    *("swing_1", "swing_2"),  # the last two swings, in units of `swing_96`
    "count",  # of the values since they began; until it reaches their memory they are plain means
)
MEANS = np.dtype([(name, "f8") for name in _NAMES], align=True)
# The weight of a new value in each mean up to `swing_2048`.
_SHARES = tuple(1 / int(name.rpartition("_")[2]) for name in _NAMES[: _NAMES.index("lag_1_512")])
# In mean sizes. Noise is seldom larger, and a spike must not pass for a change of rhythm.
_LARGEST_FACTOR = 3
# No short autoregression fits exactly. Its bias is learned too slowly to hide a new rhythm.
_BIAS_MEMORY = 16_384


@inlined
def follow(means: np.void, value: float, error: float, readings: int) -> None:
    """Move the means by a key's value and the error in predicting it."""
    means["count"] += 1
    size, swing = abs(error), value - means["level_16"]
    levels = (value, value, value, value, value, value)
    targets = vectors.of((*levels, size, size, size, abs(swing), abs(swing)))
    vectors.move_leading(means, targets, vectors.larger(vectors.of(_SHARES), 1 / means["count"]))
    error = _factor(error, means["error_96"])
    first = error * means["swing_1"] - means["bias_1"]
    second = error * means["swing_2"] - means["bias_2"]
    means["lag_1_512"] += (first - means["lag_1_512"]) * (1 / 512)
    means["lag_2_512"] += (second - means["lag_2_512"]) * (1 / 512)
    share = 1 / min(readings, _BIAS_MEMORY)
    means["bias_1"] += share * first
    means["bias_2"] += share * second
    means["swing_2"], means["swing_1"] = means["swing_1"], _factor(swing, means["swing_96"])


@inlined
def _factor(value: float, typical: float) -> float:
    return min(max(value / (typical + TINY), -_LARGEST_FACTOR), _LARGEST_FACTOR)


@inlined
def take(means: np.void, size: float, noise: float) -> Any:
    """A vector of every signal, in the order of their numbers, with 0 for SEASON and PEER."""
    errors = (
        size - noise,
        means["error_4"] - noise,
        means["error_16"] - noise,
        means["error_96"] - noise,
    )
    levels = (
        means["level_4"] - means["level_64"],
        means["level_16"] - means["level_512"],
        means["level_96"] - means["level_2048"],
    )
    return vectors.of((*errors, *levels, 0.0, 0.0, means["lag_1_512"], means["lag_2_512"]))


@inlined
def numbers() -> Any:
    """A vector of the signals' own numbers, by which to choose among them."""
    return vectors.of(_NUMBERS)
