"""The portmanteau test of Peña and Rodríguez (2002), for one series or a group.

It asks how far the determinant of the residuals' autocorrelation matrix is from 1. That counts
short lags most, which is where a wrong model usually shows.
"""

import numpy as np
from scipy.special import gammaincc


def pena_rodriguez(partial: np.ndarray, counts: np.ndarray) -> np.ndarray:
    """Each row's -n / m * log(determinant), from its m partial autocorrelations and n residuals.

    Each lag is scaled as in the Ljung-Box statistic. Without that, a small bias in every series
    would add up to a large one in a group.
    """
    m = partial.shape[1]
    n, lags = counts[:, None].astype(float), np.arange(1, m + 1)
    terms = -np.log(np.maximum(1 - partial**2, 1e-300))
    # The logarithm adds 3 / 2n to the mean of n * partial**2, which the half takes off again.
    return (terms * (m + 1 - lags) / m * n * (n + 0.5) / (n - lags)).sum(axis=1)


def pena_rodriguez_pvalue(
    statistic: np.ndarray, lags: int, n_series: np.ndarray | int, n_fitted: np.ndarray | float
) -> np.ndarray:
    """For a sum over `n_series`, by the gamma law of the same mean and variance.

    It is NaN where there are too few lags for the `n_fitted` coefficients.
    """
    mean = n_series * (lags + 1) / 2 - n_fitted
    variance = n_series * (lags + 1) * (2 * lags + 1) / (3 * lags) - 2 * n_fitted
    variance = np.where((variance > 0) & (mean > 0), variance, np.nan)
    return gammaincc(mean**2 / variance, statistic * mean / variance)
