"""A window's sufficient statistics: its lagged moments, levels and log amplitudes.

They give its loss under any model and its share of any fit. A channel that is constant or missing
has rows of zeros among the moments.
"""

import numpy as np

from karma_stream.compiled.jit import inner, summing
from karma_stream.compiled.matrices import clear, dot, padded
from karma_stream.var.dimensions import (
    COUNTS,
    FEATURE,
    NOISE,
    RESIDUALS,
    VARIES,
    VARYING,
    Shape,
    VarWorkspace,
    samples_in,
    variables,
)
from karma_stream.windows.channel_preprocessing import is_present

# Each channel is taken to carry white noise with this share of its variance. That keeps the loss
# of a copied channel or a pure tone finite, and hides only what is 27 dB below the signal.
NOISE_FLOOR = 2e-3
# Smaller moves are never told apart. They are about the standard errors for 100 to 200 samples of
# white noise: of a level as a share of the amplitude, and of a log amplitude.
LEVEL_NOISE = 0.1
AMPLITUDE_NOISE = 0.05
# In a channel's usual amplitudes. A constant may be one reading at which a sensor has stuck.
_READING_NOISE = 1.0
# As a share of a level: ten times the rounding error of a stored window.
_ROUNDING = 1e-6
_NORMAL_KURTOSIS = 3.0


@inner
def summarise(
    shape: Shape, window: np.ndarray, samples: np.ndarray, work: VarWorkspace, summary: np.ndarray
) -> None:
    """From a prepared window, whose channels are left in the rows of `samples`."""
    clear(summary)
    _features(shape, window, summary)
    if shape.dynamics:
        count = _load(shape, window, samples, work)
        _first_moments(shape, samples, work, count, summary)
        _later_moments(shape, samples, work, count, summary)


@inner
def _features(shape: Shape, window: np.ndarray, summary: np.ndarray) -> None:
    channels, length = shape.channels, samples_in(shape, len(window))
    summary[COUNTS, RESIDUALS] = length - shape.lags
    for channel in range(channels):
        level, log_amplitude = window[channel], window[channels + channel]
        varies = is_present(log_amplitude)
        if shape.level and is_present(level):
            noise = LEVEL_NOISE * np.exp(log_amplitude) if varies else _READING_NOISE
            summary[FEATURE, channel] = level
            summary[NOISE, channel] = noise**2 + (_ROUNDING * level) ** 2
        if shape.amplitude and varies:
            summary[FEATURE, channels + channel] = log_amplitude
            samples = window[2 * channels + channel * length :][:length]
            summary[NOISE, channels + channel] = AMPLITUDE_NOISE**2 + _spikiness(samples)
        if shape.dynamics and varies:
            summary[COUNTS, VARYING] += 1
            for lag in range(shape.lags + 1):
                summary[VARIES, lag * channels + channel] = 1.0


@summing
def _spikiness(samples: np.ndarray) -> float:
    """The variance that long tails add to a log amplitude, from samples of variance 1.

    Without it, windows that each hold one spike would be a loud kind of their own.
    """
    fourth = 0.0
    for t in range(len(samples)):
        fourth += (samples[t] * samples[t]) ** 2
    return max(fourth / len(samples) - _NORMAL_KURTOSIS, 0.0) / (4 * len(samples))


@inner
def _load(shape: Shape, window: np.ndarray, samples: np.ndarray, work: VarWorkspace) -> int:
    """Copy the samples, and those at the oldest lag apart. Return how many those are."""
    length = samples_in(shape, len(window))
    count = length - shape.lags
    for channel in range(shape.channels):
        given = window[2 * shape.channels + channel * length :]
        own, early = samples[channel], work.early[channel]
        for t in range(length):
            own[t] = early[t] = given[t]
        for t in range(count, padded(count)):
            early[t] = 0.0
    return count


@inner
def _first_moments(
    shape: Shape, samples: np.ndarray, work: VarWorkspace, count: int, moments: np.ndarray
) -> None:
    """Those of the oldest lag with every other."""
    channels, whole, share = shape.channels, padded(count), 1.0 / count
    for lag in range(shape.lags + 1):
        for one in range(channels):
            later, at = samples[one, lag:], lag * channels + one
            for other in range(channels if lag else one + 1):
                moments[at, other] = share * dot(later, work.early[other], whole)
                moments[other, at] = moments[at, other]
    for channel in range(channels):
        moments[channel, channel] += NOISE_FLOOR * moments[VARIES, channel]


@inner
def _later_moments(
    shape: Shape, samples: np.ndarray, work: VarWorkspace, count: int, moments: np.ndarray
) -> None:
    """Each is that of one lag earlier, with one product lost at the start and one gained."""
    channels, rest = shape.channels, variables(shape) - shape.channels
    lost, gained = work.one[0], work.one[1]
    for lag in range(shape.lags):
        for channel in range(channels):
            lost[lag * channels + channel] = samples[channel, lag]
            gained[lag * channels + channel] = samples[channel, lag + count]
    for row in range(rest):
        earlier, later = moments[row], moments[row + channels, channels:]
        less, more = lost[row] / count, gained[row] / count
        for column in range(rest):
            later[column] = earlier[column] + more * gained[column] - less * lost[column]
