"""A window's loss under a model, and what it would gain from a fit of its own.

A loss is minus twice a Gaussian log-likelihood. That of the dynamics has a free scale for each
window, as in the ARMA family, and is divided by the number of channels. Chance then moves it as
much as it moves that of one channel, so it does not drown the levels and amplitudes, and the
clusterer's thresholds hold for any number of channels.
"""

import numpy as np

from karma_stream.compiled.jit import inlined, inner, viewing
from karma_stream.compiled.matrices import blend, dot, factor, invert_factor, multiply_transposed
from karma_stream.var.dimensions import (
    COUNTS,
    FEATURE,
    LEFT_OUT,
    LOG_DETERMINANT,
    MEAN,
    NOISE,
    RESIDUALS,
    SCALARS,
    VARIANCE,
    VARIES,
    VARYING,
    Shape,
    VarWorkspace,
    variables,
)

# A logarithm is slow, so variances are multiplied until their product leaves this range.
_LARGEST_PRODUCT = 1e100
# Keeps a logarithm finite under a model from a damaged file.
_LEAST_SCALE = 1e-30


@inner
def derive(shape: Shape, model: np.ndarray, upper: np.ndarray) -> None:
    """Work out the rest of a model's dynamics from its moments. `upper` is scratch."""
    size = variables(shape)
    factor(model[:size], upper)
    invert_factor(upper, model[size : 2 * size])
    taps = filters(shape, model)
    multiply_transposed(model[2 * size : 3 * size], taps, taps)
    model[SCALARS, LOG_DETERMINANT] = _log_determinant(shape, upper)


@viewing
def filters(shape: Shape, model: np.ndarray) -> np.ndarray:
    """The rows that turn the variables into uncorrelated residuals of variance 1."""
    return model[2 * variables(shape) - shape.channels : 2 * variables(shape)]


@inlined
def _log_determinant(shape: Shape, upper: np.ndarray) -> float:
    """Of the residuals' covariance, from the factor of the moments."""
    product, logarithm = 1.0, 0.0
    for at in range(len(upper) - shape.channels, len(upper)):
        product *= upper[at, at]
        if product < 1 / _LARGEST_PRODUCT:
            product, logarithm = 1.0, logarithm + np.log(product)
    return 2 * (logarithm + np.log(product))


@inlined
def is_whole(shape: Shape, model: np.ndarray, summary: np.ndarray) -> bool:
    """Whether every channel that a model has varies in a window."""
    return summary[COUNTS, VARYING] + model[SCALARS, LEFT_OUT] == shape.channels


@viewing
def marginal(
    shape: Shape, model: np.ndarray, summary: np.ndarray, work: VarWorkspace
) -> np.ndarray:
    """The dynamics of the channels that vary in a window: the model itself, or the workspace's.

    It counts no reference to what it returns, so a kernel that allocates must not call it.
    """
    return _marginal(shape, model, summary, work.model, work.upper)


@inlined
def _marginal(
    shape: Shape, model: np.ndarray, summary: np.ndarray, out: np.ndarray, upper: np.ndarray
) -> np.ndarray:
    if is_whole(shape, model, summary):
        return model
    leave_out(shape, model, summary[VARIES], out, upper)
    return out


@inner
def leave_out(
    shape: Shape, model: np.ndarray, varies: np.ndarray, out: np.ndarray, upper: np.ndarray
) -> None:
    """The other channels become white noise that is independent of all the rest."""
    for row in range(variables(shape)):
        for column in range(len(varies)):
            out[row, column] = model[row, column] * varies[row] * varies[column]
        out[row, row] += 1.0 - varies[row]
    derive(shape, out, upper)


@inlined
def scale_under(shape: Shape, dynamics: np.ndarray, summary: np.ndarray) -> float:
    """The mean square of a window's whitened residuals. `dynamics` come from `marginal`."""
    size = variables(shape)
    squares = dot(dynamics[2 * size :], summary, size * summary.shape[1])
    return max(squares / summary[COUNTS, VARYING], _LEAST_SCALE)


@inlined
def residual_count(shape: Shape, summary: np.ndarray) -> float:
    return min(summary[COUNTS, RESIDUALS], shape.longest)


@inlined
def loss(shape: Shape, model: np.ndarray, summary: np.ndarray, work: VarWorkspace) -> float:
    product, total = 1.0, 0.0
    for at in range(2 * shape.channels):
        if summary[NOISE, at] > 0:
            variance = model[VARIANCE, at] + summary[NOISE, at]
            total += (summary[FEATURE, at] - model[MEAN, at]) ** 2 / variance
            product *= variance
            if not 1 / _LARGEST_PRODUCT < product < _LARGEST_PRODUCT:
                product, total = 1.0, total + np.log(product)
    total += np.log(product)
    varying = summary[COUNTS, VARYING]
    if varying:
        dynamics = marginal(shape, model, summary, work)
        each = varying * np.log(scale_under(shape, dynamics, summary))
        each += dynamics[SCALARS, LOG_DETERMINANT]
        total += each * residual_count(shape, summary) / shape.channels
    return total


@inlined
def departure(model: np.ndarray, summary: np.ndarray, at: int) -> float:
    """How far one feature of a window is from the model's, in standard deviations."""
    if summary[NOISE, at] <= 0:
        return 0.0
    variance = model[VARIANCE, at] + summary[NOISE, at]
    return (summary[FEATURE, at] - model[MEAN, at]) / np.sqrt(variance)


@inner
def excess(shape: Shape, model: np.ndarray, summary: np.ndarray, work: VarWorkspace) -> float:
    """The loss that a window would save by a fit of its own.

    A window may have fewer samples than a fit has coefficients. So the model joins that fit with
    the weight of one sample for each variable, and what it loses there is charged.
    """
    total, size = 0.0, variables(shape)
    for at in range(2 * shape.channels):
        total += departure(model, summary, at) ** 2
    if not summary[COUNTS, VARYING]:
        return total
    dynamics, count = marginal(shape, model, summary, work), residual_count(shape, summary)
    own = count / (count + size)
    blend(work.one, own / scale_under(shape, dynamics, summary), summary, 1 - own, dynamics)
    for at in range(size):
        work.one[at, at] += own * (1.0 - summary[VARIES, at])
    factor(work.one, work.upper)
    gain = dynamics[SCALARS, LOG_DETERMINANT] - _log_determinant(shape, work.upper)
    return total + max(gain, 0.0) * (count + size) / shape.channels
