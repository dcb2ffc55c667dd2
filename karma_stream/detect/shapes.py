"""Find the spike or step that best explains a key's latest prediction errors."""

import math
from typing import NamedTuple

import numpy as np

from karma_stream.compiled.jit import inlined, kernel

# The most samples in which a spike or step may begin.
_SEARCHED = 16


class Box(NamedTuple):
    """A stretch of values that is shifted as a whole."""

    length: int  # in samples, from its start to the latest
    size: float  # the root of the squared errors that it explains
    rest: float  # the root mean square of the errors that it leaves, from its start


def best_box(values: np.ndarray, phi: np.ndarray, searched: int) -> Box:
    """Fit by least squares every box that begins in the last few values.

    `phi` is an autoregression of the values' changes.
    """
    taps, errors = np.zeros(_SEARCHED), np.zeros(min(searched, _SEARCHED))
    taps[0], taps[1 : len(phi) + 1] = 1.0, -phi
    length, gain, total = _search(values, taps, errors)
    rest = math.sqrt(max(total - gain, 0.0) / max(length - 1, 1))
    return Box(length, math.sqrt(gain), rest)


@kernel
def _search(values: np.ndarray, taps: np.ndarray, errors: np.ndarray) -> tuple[int, float, float]:
    """The best box's length, the squares that it explains, and those counted."""
    for t in range(len(errors)):
        at = len(values) - len(errors) + t
        for lag in range(min(len(taps), at)):
            errors[t] += taps[lag] * (values[at - lag] - values[at - lag - 1])
    best, length, total = -1.0, 0, 0.0
    for start in range(len(errors)):
        for stop in range(start + 1, len(errors) + 1):
            gain = _gain(errors, taps, start, stop)
            if gain > best:
                best, length = gain, len(errors) - start
    for t in range(len(errors) - length, len(errors)):
        total += errors[t] * errors[t]
    return length, best, total


@inlined
def _gain(errors: np.ndarray, taps: np.ndarray, start: int, stop: int) -> float:
    """A box is a step up at `start` and down at `stop`, each of which leaves `taps` as errors."""
    cross = squares = 0.0
    for t in range(start, len(errors)):
        effect = taps[t - start] - (taps[t - stop] if t >= stop else 0.0)
        cross, squares = cross + effect * errors[t], squares + effect * effect
    return cross * cross / squares
