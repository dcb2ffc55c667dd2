"""The ARMA model."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from karma_stream.errors import SettingError

if TYPE_CHECKING:
    from karma_stream.arma.forecast import Forecast


@dataclass(frozen=True, eq=False, init=False)
class ARMA:
    """x[t] = phi . past x + e[t] + theta . past e, with R's signs.

    The model applies to a series that is differenced `d` times and then, with `center`, centred.
    It has no variance: each series brings its own.

    >>> model = ARMA([0.5, -0.2], [0.3])
    >>> model.order
    (2, 0, 1)
    >>> print(model)
    ARMA(2,1) phi=[0.50, -0.20] theta=[0.30]
    """

    phi: np.ndarray
    theta: np.ndarray
    d: int
    center: bool

    def __init__(
        self,
        phi: Sequence[float] | np.ndarray = (),
        theta: Sequence[float] | np.ndarray = (),
        d: int = 0,
        center: bool = True,
    ) -> None:
        fields = {"phi": _coefficients("phi", phi), "theta": _coefficients("theta", theta)}
        vars(self).update(fields, d=int(d), center=bool(center))

    @property
    def order(self) -> tuple[int, int, int]:
        """(p, d, q)."""
        return len(self.phi), self.d, len(self.theta)

    def residuals(self, series: Any) -> np.ndarray:
        """The one-step errors after the first p values, with earlier errors taken as zero."""
        from scipy.signal import lfilter

        from karma_stream.windows.preprocessing import Preprocessing

        p = len(self.phi)
        x = Preprocessing(self.d, self.center, shortest=max(2, p + 1)).panel([series]).series(0)
        return lfilter([1.0], np.r_[1.0, self.theta], np.convolve(x, np.r_[1, -self.phi], "valid"))

    def css(self, series: Any) -> float:
        """The conditional sum of squares of one series."""
        return float(np.square(self.residuals(series)).sum())

    def forecast(self, series: Any, steps: int = 1, level: float = 0.95) -> "Forecast":
        """The next values of one series: `mean`, and `lower` and `upper` ends of intervals."""
        from karma_stream.arma.forecast import forecast
        from karma_stream.windows.preprocessing import Preprocessing

        preprocessing = Preprocessing(self.d, self.center)
        return forecast(self.phi, self.theta, preprocessing, series, steps, level)

    def spectrum(self, frequencies: Any) -> np.ndarray:
        """The power of the differenced series, per unit of noise variance.

        Frequencies are in cycles a sample, from 0 to 0.5.
        """
        z = np.exp(-2j * np.pi * np.asarray(frequencies, float))
        top, bottom = (np.polyval(np.r_[c[::-1], 1.0], z) for c in (self.theta, -self.phi))
        return np.abs(top) ** 2 / np.maximum(np.abs(bottom) ** 2, 1e-24)

    def _identity(self) -> tuple[Any, ...]:
        return tuple(self.phi), tuple(self.theta), self.d, self.center

    def __eq__(self, other: object) -> bool:
        return isinstance(other, ARMA) and self._identity() == other._identity()

    def __hash__(self) -> int:
        return hash(self._identity())

    def __repr__(self) -> str:
        return (
            f"ARMA(phi={self.phi.tolist()}, theta={self.theta.tolist()}, "
            f"d={self.d}, center={self.center})"
        )

    def __str__(self) -> str:
        p, d, q = self.order
        words = [f"ARIMA({p},{d},{q})" if d else f"ARMA({p},{q})"]
        for name, values in (("phi", self.phi), ("theta", self.theta)):
            if len(values):
                words.append(f"{name}=[{', '.join(f'{value:.2f}' for value in values)}]")
        return " ".join(words)


def _coefficients(name: str, values: Any) -> np.ndarray:
    try:
        array = np.array(values, float, ndmin=1)
    except (TypeError, ValueError):
        array = np.array([np.nan])
    if array.ndim != 1 or not np.isfinite(array).all():
        raise SettingError(f"{name} must be a flat sequence of finite numbers, not {values!r}")
    array.flags.writeable = False
    return array


def added_loss(before: ARMA, after: ARMA) -> float:
    """About the share by which one model's errors grow in variance on series of the other."""
    frequencies = np.linspace(0, 0.5, 129)
    return float(np.log(after.spectrum(frequencies) / before.spectrum(frequencies)).var() / 2)
