"""Forecast a series from a model, with intervals."""

from dataclasses import replace
from numbers import Integral, Real
from typing import Any, NamedTuple

import numpy as np
from scipy.signal import lfilter
from scipy.special import ndtri

from karma_stream.errors import SettingError
from karma_stream.windows.inputs import as_series
from karma_stream.windows.preprocessing import Preprocessing


class Forecast(NamedTuple):
    """The expected values at each step ahead, and the ends of their intervals."""

    mean: np.ndarray
    lower: np.ndarray
    upper: np.ndarray


def forecast(
    phi: np.ndarray,
    theta: np.ndarray,
    preprocessing: Preprocessing,
    series: Any,
    steps: int,
    level: float,
) -> Forecast:
    """The `steps` values after the series' end, at its own level and noise variance.

    The intervals take the coefficients as known and the noise as Gaussian. With `smooth` it is the
    rolling mean that is forecast, and with `log` the forecast is the median.
    """
    if not isinstance(steps, Integral) or steps < 1:
        raise SettingError(f"steps must be a whole number of at least 1, not {steps!r}")
    if not isinstance(level, Real) or not 0 < level < 1:
        raise SettingError(f"level must be between 0 and 1, not {level!r}")
    given = as_series(series)
    whole = replace(preprocessing, shortest=max(2, len(phi) + 1)).clean(given)
    x = replace(preprocessing, d=0, center=False, shortest=2).panel([whole]).series(0)
    # Missing values at the end are steps like any others, which come before those asked for.
    unseen = int(np.isfinite(given[::-1]).argmax())
    mean, spread = _ahead(phi, theta, preprocessing, x, unseen + steps)
    reach = ndtri(0.5 + level / 2) * spread
    paths = np.array([mean, mean - reach, mean + reach])[:, unseen:]
    return Forecast(*(np.exp(paths) if preprocessing.log else paths))


def _ahead(
    phi: np.ndarray, theta: np.ndarray, preprocessing: Preprocessing, x: np.ndarray, steps: int
) -> tuple[np.ndarray, np.ndarray]:
    """The mean and the standard deviation of each of the next values."""
    p, d, q = len(phi), preprocessing.d, len(theta)
    changes = np.diff(x, d)
    centre = changes.mean() if preprocessing.center else 0.0
    unit = np.abs(changes - centre).max()  # so that no square overflows
    past = (changes - centre) / unit
    ar, ma = np.r_[1.0, -phi], np.r_[1.0, theta]
    errors = lfilter([1.0], ma, np.convolve(past, ar, "valid"))

    values = np.r_[past[len(past) - p :], np.zeros(steps)]
    shocks = np.r_[np.r_[np.zeros(q), errors][len(errors) :], np.zeros(steps)]
    for t in range(steps):
        values[p + t] = values[t : p + t] @ phi[::-1] + shocks[t : q + t] @ theta[::-1]
    mean = centre + unit * values[p:]
    echo = lfilter(ma, ar, np.r_[1.0, np.zeros(steps - 1)])
    for order in reversed(range(d)):
        mean, echo = np.diff(x, order)[-1] + mean.cumsum(), echo.cumsum()
    return mean, unit * np.sqrt(np.mean(errors**2) * np.cumsum(echo**2))
