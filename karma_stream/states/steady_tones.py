"""Find the channels that hold nothing but steady tones, and so say nothing of states.

A clean tone beats against the sampling and against the pieces. With little noise to hide it, that
slow beat would pass for changes of state.
"""

import numpy as np

# Tones are what a linear rule predicts from far back: from this many lags, of one to five pieces.
_LAGS = 32
_FARTHEST = 5
# The rule is fitted to about this many samples, and needs this many for each lag.
_FITTED = 1000
_SAMPLES_A_LAG = 4
# The share of the variance that it may leave. More noise than this nearly always hides the beat.
_MOST_LEFT = 0.03
# Any change leaves a burst of errors. White noise stays within this many times its median power.
_BURST = 6.0
# As a share of the variance: the power of rounding errors in 32-bit floats, with a wide margin.
_ROUNDING = 1e-8


def is_steady_tone(samples: np.ndarray, piece: int) -> bool:
    """Whether one rule predicts a channel closely, and equally well everywhere."""
    lags = np.unique(np.geomspace(piece, _FARTHEST * piece, _LAGS).astype(int))
    first, count = lags[-1], len(samples) - lags[-1]
    if count < max(_SAMPLES_A_LAG * _LAGS, piece):
        return False
    some = first + np.random.default_rng(0).integers(count, size=_FITTED)
    past, present = samples[some[:, None] - lags].astype(float), samples[some].astype(float)
    past, present = past - past.mean(axis=0), present - present.mean()
    weights = np.linalg.lstsq(past, present, rcond=np.sqrt(_ROUNDING))[0]
    if (present - past @ weights).var() >= _MOST_LEFT * present.var():
        return False
    errors = samples[first:].astype(float)
    for lag, weight in zip(lags, weights, strict=True):
        errors -= weight * samples[first - lag : -lag]
    power = np.square(errors - errors.mean())[: count // piece * piece].reshape(-1, piece).mean(1)
    return bool(power.max() < _BURST * np.median(power) + _ROUNDING * present.var())
