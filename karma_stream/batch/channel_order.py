"""Choose the lags of a vector autoregression."""

import numpy as np
from scipy.special import digamma

from karma_stream.batch.auto_order import USUAL_LAGS, coefficient_price
from karma_stream.var.dimensions import COUNTS, RESIDUALS, VARIES, VARYING, variables
from karma_stream.var.panel_passes import Summaries

# Each channel's equation gets one coefficient for this many samples of a window, at most.
_SAMPLES_A_COEFFICIENT = 4
# Work on a window grows as the cube of all its channels' lags. More than this get only one each.
_MOST_COEFFICIENTS = 48


def most_lags(channels: int, samples: int) -> int:
    """The longest order that is tried for windows of so many samples."""
    coefficients = min(samples // _SAMPLES_A_COEFFICIENT, _MOST_COEFFICIENTS)
    return max(min(coefficients // channels, USUAL_LAGS), 1)


def best_lags(windows: Summaries) -> int:
    """The order, up to that of the summaries, at which the windows' own fits leave least.

    Each fit is relieved of what it gains by chance. So a window is not charged for coefficients
    that its cluster will estimate from many.
    """
    shape, summaries = windows.shape, windows.as_array()
    summaries = summaries[summaries[:, COUNTS, VARYING] > 0]
    if shape.lags == 1 or not len(summaries):
        return 1
    size, counts = variables(shape), summaries[:, COUNTS, RESIDUALS]
    moments = summaries[:, :size, :size] + np.eye(size) * (1 - summaries[:, VARIES, None, :size])
    varying, price = summaries[:, COUNTS, VARYING], coefficient_price(counts.sum()) / counts.sum()

    def score(lags: int) -> float:
        recent = moments[:, -shape.channels * (lags + 1) :, -shape.channels * (lags + 1) :]
        past = recent[:, : -shape.channels, : -shape.channels]
        left = np.linalg.slogdet(recent)[1] - np.linalg.slogdet(past)[1]
        freedom = np.maximum(counts - varying * lags - (varying + 1) / 2, 1)
        return float((left / varying - digamma(freedom / 2)).mean() + lags * price)

    return min(range(1, shape.lags + 1), key=score)
