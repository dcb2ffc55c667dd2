"""Fill a window's inner gaps without changing how it behaves.

A straight line across a gap makes a window look smoother than it is, and the mean makes it look
noisier; either moves it toward the wrong cluster. So each gap gets a random draw, given its
neighbours, from the window's own autoregression. The draws are seeded: the same window is always
filled the same way, in any units.
"""

import math
import zlib

import numpy as np

from karma_stream.compiled.jit import allocating_kernel, inner, summing

_SWEEPS = 12
_MOST_LAGS = 12
_SURE_LAGS = 3
_CHANCE = 12.0  # in squared standard errors


def fill_gaps(values: np.ndarray) -> np.ndarray:
    """A copy with each NaN filled. The ends must be present, and nothing infinite."""
    gaps = np.isnan(values)
    (holes,), (places,), known = gaps.nonzero(), (~gaps).nonzero(), values[~gaps]
    level, least, most = known.sum() / len(known), known.min(), known.max()
    scale = max(most - level, level - least)
    if least == most or not math.isfinite(scale):
        return np.where(gaps, values[0], values)
    x = (values - level) / scale
    x[holes] = np.interp(holes, places, x[places])
    # Seeded by the window's shape, so that windows with gaps in the same places share no noise.
    rng = np.random.default_rng(zlib.crc32(np.packbits(known[1:] > known[:-1]).tobytes()))
    lags = min(_MOST_LAGS, max(1, len(x) // 12))
    _resample(x, holes, rng.standard_normal((_SWEEPS, len(holes))), lags)
    return np.where(gaps, level + scale * x, values)


@allocating_kernel
def _resample(x: np.ndarray, holes: np.ndarray, noise: np.ndarray, lags: int) -> None:
    """Stochastic EM: fit the autoregression, redraw each hole given the rest, and repeat."""
    taps, work = np.empty(lags + 1), np.empty((2, len(x)))
    for sweep in range(len(noise)):
        variance = _burg(x, taps, work[0], work[1])
        for i in range(len(holes)):
            t = holes[i]
            # A stationary autoregression reads the same backwards, which serves the first samples.
            mean, weight = _given_the_rest(x, taps, t, 1 if 2 * t >= len(x) else -1)
            x[t] = mean + noise[sweep, i] * np.sqrt(variance / weight)


@inner
def _given_the_rest(x: np.ndarray, taps: np.ndarray, t: int, step: int) -> tuple[float, float]:
    """The value of x[t] that minimises the residuals it enters, and their sum of squared taps."""
    pull = weight = 0.0
    for ahead in range(len(taps)):
        at = t + step * ahead
        if 0 <= at < len(x):
            residual = 0.0
            for lag in range(len(taps)):
                residual += taps[lag] * x[at - step * lag]
            pull += taps[ahead] * residual
            weight += taps[ahead] * taps[ahead]
    return x[t] - pull / weight, weight


@summing
def _burg(x: np.ndarray, taps: np.ndarray, ahead: np.ndarray, behind: np.ndarray) -> float:
    """Set `taps` to 1, -phi by Burg's method, which is always stable; return the noise variance."""
    variance = 0.0
    for t in range(len(x)):
        ahead[t] = behind[t] = x[t]
        variance += x[t] * x[t]
    taps[0] = 1.0
    for m in range(1, len(taps)):
        cross, power, later = 0.0, 1e-300, ahead[m:]
        for t in range(len(later)):
            cross += later[t] * behind[t]
            power += later[t] * later[t] + behind[t] * behind[t]
        taps[m] = reflection = -2.0 * cross / power
        # Drawing from a chance correlation would strengthen it, so later lags must be clear.
        if m > _SURE_LAGS and reflection * reflection * len(x) < _CHANCE:
            taps[m] = 0.0
            continue
        for t in range(len(later)):
            one, two = later[t], behind[t]
            later[t], behind[t] = one + reflection * two, two + reflection * one
        for i in range(1, m // 2 + 1):
            one, two = taps[i], taps[m - i]
            taps[i], taps[m - i] = one + reflection * two, two + reflection * one
        variance *= max(1.0 - reflection * reflection, 0.0)
    return variance / len(x)
