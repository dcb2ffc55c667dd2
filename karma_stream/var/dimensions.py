"""Where a window's summary, a model and a cluster's sums keep their numbers.

All three are matrices of padded rows. Each begins with the moments of `variables`: the channels at
their oldest lag, then at each later one, and last at the present. Its further rows are counted from
the end. A feature is a level or a log amplitude: first every channel's level, then its amplitude.
"""

from typing import NamedTuple

import numpy as np

from karma_stream.compiled.jit import inner_with, shared, viewing
from karma_stream.compiled.lanes import LANES
from karma_stream.compiled.matrices import padded

# A summary's last rows. A feature's noise is 0 where the window does not have that feature.
FEATURE, NOISE, VARIES, COUNTS = -4, -3, -2, -1
RESIDUALS, VARYING = 0, 1  # in COUNTS
# A model's. Its moments are followed by their whitening matrix, and then by the matrix whose inner
# product with a window's moments is that window's sum of squared whitened residuals.
MEAN, VARIANCE, SCALARS = -3, -2, -1
LOG_DETERMINANT, LEFT_OUT = 0, 1  # in SCALARS. Only a marginal model has channels left out.
# Those of a cluster's sums. MASS holds the total weight of the moments.
SEEN, WEIGHT, AVERAGE, SQUARES, MASS = -5, -4, -3, -2, -1


class Shape(NamedTuple):
    """The size of the models, and which of a window's aspects count."""

    channels: int
    lags: int
    dynamics: bool
    level: bool
    amplitude: bool
    longest: int  # a window counts for no more residuals than this


class VarWorkspace(NamedTuple):
    summary: np.ndarray
    model: np.ndarray
    upper: np.ndarray
    one: np.ndarray  # these three have the shape of moments
    two: np.ndarray
    three: np.ndarray
    samples: np.ndarray  # these two have a row for each channel
    early: np.ndarray


@shared
def variables(shape: Shape) -> int:
    return shape.channels * (shape.lags + 1)


@shared
def summary_shape(shape: Shape) -> tuple[int, int]:
    return variables(shape) - FEATURE, padded(variables(shape))


@shared
def model_shape(shape: Shape) -> tuple[int, int]:
    return 3 * variables(shape) - MEAN, padded(variables(shape))


@shared
def sums_shape(shape: Shape) -> tuple[int, int]:
    return variables(shape) - SEEN, padded(variables(shape))


@shared
def samples_in(shape: Shape, numbers: int) -> int:
    """The samples of each channel in a prepared window of so many numbers."""
    return numbers // shape.channels - 2


@shared
def samples_shape(shape: Shape, numbers: int) -> tuple[int, int]:
    """Room for such a window, with zeros after each channel for vectors that begin at any lag."""
    return shape.channels, padded(samples_in(shape, numbers) + shape.lags) + 3 * LANES


@viewing
def as_matrices(shape: Shape, models: np.ndarray) -> np.ndarray:
    """Models from the flat rows in which the clusterer holds them."""
    rows, width = model_shape(shape)
    return models.reshape(models.size // (rows * width), rows, width)


@inner_with(allocates=True)
def new_workspace(shape: Shape, numbers: int) -> VarWorkspace:
    """For windows of up to so many numbers."""
    square, rows = (variables(shape), padded(variables(shape))), samples_shape(shape, numbers)
    return VarWorkspace(
        np.zeros(summary_shape(shape)),
        np.zeros(model_shape(shape)),
        np.zeros(square),
        np.zeros(square),
        np.zeros(square),
        np.zeros(square),
        np.zeros(rows),
        np.zeros(rows),
    )
