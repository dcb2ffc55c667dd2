"""Find the spike or step that best explains a key's latest prediction errors."""

from typing import NamedTuple

import numpy as np

# The samples in which a spike or step may begin.
_SEARCHED = 16
# Errors before it are counted from this far back, so that they can show a key louder all along.
_LEAD_IN = 8
_STARTS, _STOPS = np.triu_indices(_SEARCHED + 1, 1)
# Each sample's lag behind each start, or -1 before it. The last start is after every sample.
_LAGS = np.maximum(np.arange(_SEARCHED) - np.arange(_SEARCHED + 1)[:, None], -1)


class Box(NamedTuple):
    """A stretch of values that is shifted as a whole."""

    length: int  # in samples, from its start to the latest
    lasts: bool  # it reaches the latest sample
    size: float  # the root of the squared errors that it explains
    explained: float  # its share of the squared errors from just before it on
    rest: float  # the root mean square of what it leaves of those


def best_box(values: np.ndarray, phi: np.ndarray) -> Box:
    """Fit every box by least squares. `phi` is an autoregression of the values' changes."""
    taps = np.zeros(_SEARCHED + 1)
    taps[0], taps[1 : len(phi) + 1] = 1.0, -phi
    errors = np.convolve(values[1:] - values[:-1], taps)[: len(values) - 1]
    steps = taps[_LAGS]  # row i holds the errors that a unit step at sample i would make
    boxes = steps[_STARTS] - steps[_STOPS]
    gains = np.einsum("ij,j->i", boxes, errors[-_SEARCHED:]) ** 2
    gains /= np.einsum("ij,ij->i", boxes, boxes)
    best = int(gains.argmax())
    length = _SEARCHED - int(_STARTS[best])
    counted = errors[-length - _LEAD_IN :]
    total = float(np.square(counted).sum())
    rest = np.sqrt(max(total - gains[best], 0.0) / (len(counted) - 1))
    lasts, explained = bool(_STOPS[best] == _SEARCHED), gains[best] / total if total else 0.0
    return Box(length, lasts, np.sqrt(gains[best]), explained, rest)
