"""Tests of whether residuals are white, for a whole collection at once."""

from numbers import Integral
from typing import Any, NamedTuple

import numpy as np
from scipy.special import chdtrc

from karma_stream.arma.model import ARMA
from karma_stream.arma.passes import autocorrelations
from karma_stream.errors import InputError, SettingError
from karma_stream.windows.preprocessing import Preprocessing

# The customary lags. A long model gets as many beyond its coefficients as they give an AR(12).
_USUAL_LAGS, _SPARE_LAGS = 20, 8


class Portmanteau(NamedTuple):
    """A test statistic, its degrees of freedom and its p-value."""

    statistic: float
    df: int
    pvalue: float


def usual_lags(coefficients: int) -> int:
    """The lags to test by default, which leave even a single series some degrees of freedom."""
    return max(_USUAL_LAGS, coefficients + _SPARE_LAGS)


def grouped_ljung_box(
    series: Any, model: ARMA, lags: int | None = None, partial: bool = False, *, fitted: bool = True
) -> Portmanteau:
    """Sum the Ljung-Box statistics of every series' residuals under one model.

    `lags` is 20, or up to p + q + 8 if that is more and the series are long enough. `partial`
    uses partial autocorrelations, which is Monti's form. The degrees of freedom are
    n * lags - p - q, or n * lags with `fitted=False`, for series that the model was not fitted to.
    The p-value holds for independent noise of constant variance; real data nearly always fails.

    >>> noise = np.random.default_rng(0).standard_normal((10, 500))
    >>> grouped_ljung_box(noise, ARMA([0.0])).df
    199
    >>> grouped_ljung_box(noise, ARMA([0.3])).pvalue < 1e-9
    True
    """
    if lags is not None and (not isinstance(lags, Integral) or lags < 1):
        raise SettingError(f"lags must be a whole number of at least 1, not {lags!r}")
    p, d, q = model.order
    panel = Preprocessing(d, model.center, shortest=p + (lags or _USUAL_LAGS) + 1).panel(series)
    if not panel.size:
        raise InputError("there are no series to test")
    lags = lags or min(usual_lags(p + q), int(panel.lengths.min()) - p - 1)
    df = panel.size * lags - (p + q if fitted else 0)
    if df < 1:
        raise SettingError(f"lags={lags} leaves no degrees of freedom for {p + q} coefficients")
    models = np.r_[model.phi, model.theta][None]
    r = autocorrelations(panel, np.zeros(panel.size, np.int64), models, p, lags)
    statistic = float(ljung_box(to_partial(r) if partial else r, panel.lengths - p).sum())
    return Portmanteau(statistic, df, float(chdtrc(df, statistic)))


def ljung_box(r: np.ndarray, counts: np.ndarray) -> np.ndarray:
    """Each row's statistic, from its autocorrelations and its number of residuals."""
    n = counts[:, None].astype(float)
    return (n * (n + 2) * r**2 / (n - np.arange(1, r.shape[1] + 1))).sum(axis=1)


def to_partial(r: np.ndarray) -> np.ndarray:
    """Partial autocorrelations from each row of autocorrelations, by Durbin and Levinson."""
    partial, phi, variance = np.empty_like(r), np.zeros_like(r), np.ones(len(r))
    for m in range(r.shape[1]):
        last = (r[:, m] - (phi[:, :m] * r[:, :m][:, ::-1]).sum(axis=1)) / variance
        phi[:, :m] -= last[:, None] * phi[:, :m][:, ::-1]
        partial[:, m] = phi[:, m] = last
        variance = np.maximum(variance * (1 - last**2), 1e-300)
    return partial
