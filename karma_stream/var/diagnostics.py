"""A window's residuals, its multivariate Ljung-Box statistic, and its score under a model."""

import numpy as np

from karma_stream.compiled.jit import inlined, inner, shared
from karma_stream.compiled.lanes import LANES, fma, load, splat, store
from karma_stream.compiled.matrices import clear, dot, factor, invert_factor, multiply, padded
from karma_stream.var.dimensions import (
    COUNTS,
    RESIDUALS,
    VARIES,
    VARYING,
    Shape,
    VarWorkspace,
    variables,
)
from karma_stream.var.likelihood import departure, filters, marginal, scale_under

# The customary lags of a Ljung-Box statistic, which one or two channels get.
MOST_LAGS = 20
# The work for a lag grows as the square of the channels, so more of those share this many lags.
_LAGS_SHARED = 40
# A short window gets one lag for this many residuals.
_RESIDUALS_A_LAG = 3
# Added to the variance of whitened residuals, which is about 1 unless a channel copies another.
_RIDGE = 1e-6
# The drift monitor learns the covariance of the score, for which it needs three windows a number.
# So each of the score's three parts is summed into at most this many, with mixed signs.
_MOST_OF_A_PART = 16
_MIXING = 2654435761  # Knuth's multiplier for hashing


@inner
def residuals(
    shape: Shape,
    model: np.ndarray,
    summary: np.ndarray,
    samples: np.ndarray,
    work: VarWorkspace,
    out: np.ndarray,
) -> None:
    """Apply a model's `filters` to a window's samples, if any vary. Zeros follow the results."""
    if not summary[COUNTS, VARYING]:
        return
    channels, count = shape.channels, int(summary[COUNTS, RESIDUALS])
    taps = filters(shape, marginal(shape, model, summary, work))
    for channel in range(channels):
        row = out[channel]
        for part in range(padded(count) // LANES):
            sums = splat(0.0)
            for lag in range(shape.lags + 1):
                for other in range(channels):
                    values = load(samples[other, lag:], part)
                    sums = fma(taps[channel, lag * channels + other], values, sums)
            store(row, part, sums)
        for t in range(count, padded(count) + MOST_LAGS):
            row[t] = 0.0


@shared
def ljung_box_lags(channels: int, count: int) -> int:
    return max(min(MOST_LAGS, _LAGS_SHARED // channels, count // _RESIDUALS_A_LAG), 1)


@inner
def ljung_box(
    shape: Shape,
    model: np.ndarray,
    summary: np.ndarray,
    samples: np.ndarray,
    lags: int,
    work: VarWorkspace,
) -> tuple[float, float]:
    """Hosking's statistic of the residuals, adjusted for a small sample, and its freedom.

    Where nothing varies, it is 1 on 1 degree of freedom.
    """
    if not summary[COUNTS, VARYING]:
        return 1.0, 1.0
    count = int(summary[COUNTS, RESIDUALS])
    errors, whole = work.early, padded(count)
    residuals(shape, model, summary, samples, work, errors)
    _whiten(errors, whole, count, work)
    total = 0.0
    for lag in range(1, lags + 1):
        squares = 0.0
        for one in range(shape.channels):
            for other in range(shape.channels):
                squares += dot(errors[one, lag:], errors[other], whole) ** 2
        total += squares / (count - lag)
    return total, lags * summary[COUNTS, VARYING] ** 2


@inner
def _whiten(errors: np.ndarray, whole: int, count: int, work: VarWorkspace) -> None:
    """Make residuals uncorrelated and of variance 1 within their own window."""
    channels = len(errors)
    covariance, upper, whitening = work.one[:channels], work.two[:channels], work.three[:channels]
    clear(covariance)
    for one in range(channels):
        for other in range(one, channels):
            covariance[one, other] = dot(errors[one], errors[other], whole) / count
        covariance[one, one] += _RIDGE
    factor(covariance, upper)
    invert_factor(upper, whitening)
    for one in range(channels - 1, -1, -1):
        for part in range(whole // LANES):
            sums = splat(0.0)
            for other in range(one + 1):
                sums = fma(whitening[one, other], load(errors[other], part), sums)
            store(errors[one], part, sums)


@shared
def score_parts(shape: Shape) -> tuple[int, int, int]:
    """How many numbers the score has for the features, the covariance and the coefficients."""
    channels = shape.channels
    features = channels * (int(shape.level) + int(shape.amplitude))
    # The window's own scale takes up one of the covariances.
    covariances = (channels * (channels + 1) // 2 - 1) * shape.dynamics
    coefficients = channels * channels * shape.lags * shape.dynamics
    return features, covariances, coefficients


@shared
def score_size(shape: Shape) -> int:
    features, covariances, coefficients = score_parts(shape)
    most = _MOST_OF_A_PART
    return min(features, most) + min(covariances, most) + min(coefficients, most)


@inner
def score(
    shape: Shape, model: np.ndarray, summary: np.ndarray, work: VarWorkspace, out: np.ndarray
) -> None:
    """The gradient of a window's log-likelihood, whitened, in `score_size` numbers."""
    features, covariances, _ = score_parts(shape)
    for at in range(len(out)):
        out[at] = 0.0
    for at in range(features):
        _fold(out, at, departure(model, summary, at + shape.channels * (not shape.level)))
    if summary[COUNTS, VARYING]:
        second = min(features, _MOST_OF_A_PART)
        third = second + min(covariances, _MOST_OF_A_PART)
        dynamics = marginal(shape, model, summary, work)
        _score_dynamics(shape, dynamics, summary, work, out[second:third], out[third:])


@inner
def _score_dynamics(
    shape: Shape,
    dynamics: np.ndarray,
    summary: np.ndarray,
    work: VarWorkspace,
    covariances: np.ndarray,
    coefficients: np.ndarray,
) -> None:
    """From the moments of each whitened residual with each whitened variable."""
    size, channels, width = variables(shape), shape.channels, summary.shape[1]
    past, crossed = size - channels, work.one[:channels]
    multiply(crossed, filters(shape, dynamics), summary[:size])
    scale, root = scale_under(shape, dynamics, summary), np.sqrt(summary[COUNTS, RESIDUALS])
    for one in range(channels):
        for at in range(min(past + one + 1, size - 1)):
            moment = dot(crossed[one], dynamics[size + at], width) / scale
            if at < past:
                _fold(coefficients, one * past + at, root * moment)
            else:
                expected = summary[VARIES, one] if at == past + one else 0.0
                _fold(covariances, one * (one + 1) // 2 + at - past, root * (moment - expected))


@inlined
def _fold(part: np.ndarray, at: int, value: float) -> None:
    part[at % _MOST_OF_A_PART] += -value if (at * at * _MIXING >> 16) & 1 else value
