"""Add windows up, and turn their sums into a model."""

import numpy as np

from karma_stream.compiled.jit import inner
from karma_stream.compiled.matrices import blend, multiply, multiply_transposed
from karma_stream.var.dimensions import (
    AVERAGE,
    COUNTS,
    FEATURE,
    MASS,
    MEAN,
    NOISE,
    SEEN,
    SQUARES,
    VARIANCE,
    VARIES,
    VARYING,
    WEIGHT,
    Shape,
    VarWorkspace,
    variables,
)
from karma_stream.var.likelihood import (
    derive,
    is_whole,
    leave_out,
    marginal,
    residual_count,
    scale_under,
)

# The variance of a feature of which no window has been seen: three usual amplitudes, or a factor
# of 20 in amplitude. It falls by this power of the windows seen, so ten outweigh it.
UNKNOWN_VARIANCE = 9.0
_FALLS_BY = 4
# A variance from this many windows is doubled, and one from more is widened by less.
_FEW_WINDOWS = 3.0


@inner
def add(
    shape: Shape,
    model: np.ndarray,
    summary: np.ndarray,
    weight: float,
    fade: float,
    sums: np.ndarray,
    work: VarWorkspace,
) -> None:
    """Add a window of this model's cluster, after multiplying the sums so far by `fade`."""
    _add_features(shape, model, summary, weight, fade, sums)
    if not summary[COUNTS, VARYING]:
        return
    dynamics = marginal(shape, model, summary, work)
    mass = weight * residual_count(shape, summary) / scale_under(shape, dynamics, summary)
    moments = summary
    if not is_whole(shape, model, summary):
        _complete(shape, model, summary, summary[VARIES], work)
        moments = work.one
    blend(sums[: variables(shape)], fade, sums, mass, moments)
    sums[MASS, 0] = fade * sums[MASS, 0] + mass


@inner
def _add_features(
    shape: Shape,
    model: np.ndarray,
    summary: np.ndarray,
    weight: float,
    fade: float,
    sums: np.ndarray,
) -> None:
    """Welford's update. A value counts for less the more of its variance is its own noise."""
    for at in range(2 * shape.channels):
        if summary[NOISE, at] <= 0:
            continue
        share = weight / (model[VARIANCE, at] + summary[NOISE, at])
        share *= model[VARIANCE, at]
        sums[SEEN, at] = fade * sums[SEEN, at] + weight
        sums[WEIGHT, at] = fade * sums[WEIGHT, at] + share
        gap, rate = summary[FEATURE, at] - sums[AVERAGE, at], share / sums[WEIGHT, at]
        sums[AVERAGE, at] += rate * gap
        sums[SQUARES, at] = fade * sums[SQUARES, at] + share * (1.0 - rate) * gap * gap


@inner
def complete_sums(
    shape: Shape, model: np.ndarray, varies: np.ndarray, sums: np.ndarray, work: VarWorkspace
) -> None:
    """Complete the moments of windows that were added under one marginal of this model."""
    moments, mass = sums[: variables(shape)], sums[MASS, 0]
    if mass > 0:
        leave_out(shape, model, varies, work.model, work.upper)
        blend(moments, 1.0 / mass, moments, 0.0, moments)
        _complete(shape, model, moments, varies, work)
        blend(moments, mass, work.one, 0.0, work.one)


@inner
def _complete(
    shape: Shape, model: np.ndarray, moments: np.ndarray, varies: np.ndarray, work: VarWorkspace
) -> None:
    """A window's moments with those that the model expects of its other channels, as in EM.

    The workspace must hold the marginal model, and gets the result in `one`.
    """
    size = variables(shape)
    whitening, regression = work.model[size : 2 * size], work.two
    multiply_transposed(work.one, whitening, whitening)
    multiply(regression, work.one, model[:size])
    for row in range(size):
        blend(regression[row], varies[row], regression[row], 0.0, regression[row])
    blend(work.one, 1.0, moments, -1.0, model)
    multiply(work.three, work.one, regression)
    multiply_transposed(work.one, regression, work.three)
    blend(work.one, 1.0, work.one, 1.0, model)


@inner
def solve(shape: Shape, sums: np.ndarray, model: np.ndarray, upper: np.ndarray) -> None:
    """Replace a model by the fit to some sums. `upper` is scratch.

    Its old moments count as one sample for each variable, so that few samples give a fit too.
    """
    for at in range(2 * shape.channels):
        seen = sums[SEEN, at]
        if seen > 0:
            variance = sums[SQUARES, at] / sums[WEIGHT, at] * (1.0 + _FEW_WINDOWS / seen)
            model[MEAN, at] = sums[AVERAGE, at]
            model[VARIANCE, at] = variance + UNKNOWN_VARIANCE / (1.0 + seen) ** _FALLS_BY
        elif at >= shape.channels:  # the channel does not vary in this cluster
            model[MEAN, at], model[VARIANCE, at] = 0.0, UNKNOWN_VARIANCE
    if sums[MASS, 0] > 0:
        size = variables(shape)
        share = 1.0 / (sums[MASS, 0] + size)
        blend(model[:size], share, sums, share * size, model)
        derive(shape, model, upper)
