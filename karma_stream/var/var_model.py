"""A cluster's model of several channels, or of level and amplitude, as users get it."""

from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from karma_stream.arma.model import ARMA
from karma_stream.var.dimensions import MEAN, VARIANCE, Shape, model_shape, variables
from karma_stream.var.sums import UNKNOWN_VARIANCE
from karma_stream.windows.aspects import ASPECTS
from karma_stream.windows.channel_preprocessing import ChannelPreprocessing

# Enough for words and pictures, and it keeps an alert on many channels short.
_PLACES = 4
# A window counts for, and is stored with, no more samples than in the ARMA family, and no more
# numbers in all than bound a cluster's stored windows at 33 MB.
_MOST_SAMPLES, _MOST_NUMBERS = 2048, 32_000


@dataclass(frozen=True, eq=False)
class ChannelFigures:
    """What a model says of each channel, and of each pair. Arrays go by channel.

    `level` and `amplitude` are a usual window's mean and standard deviation, in the channel's own
    units. `level_spread` is how far levels differ between windows, and `amplitude_spread` the same
    for the logarithm of amplitude. An amplitude is 0 where the channel is constant. The figures of
    an aspect that is not in `by` mean nothing. `own_phi` has each channel's own autoregression.
    """

    channels: tuple[str, ...]
    by: tuple[str, ...]
    d: int
    level: np.ndarray
    level_spread: np.ndarray
    amplitude: np.ndarray
    amplitude_spread: np.ndarray
    correlation: np.ndarray
    own_phi: np.ndarray

    @property
    def order(self) -> tuple[int, int, int]:
        """(p, d, 0)."""
        return self.own_phi.shape[1], self.d, 0

    def channel(self, place: int) -> ARMA:
        """How one channel behaves by itself."""
        return ARMA(self.own_phi[place], (), self.d)

    def as_evidence(self) -> dict[str, Any]:
        """The fields as JSON values."""
        plain = {each.name: getattr(self, each.name) for each in fields(ChannelFigures)}
        plain |= {name: plain[name].round(_PLACES) for name in ("correlation", "own_phi")}
        return {name: np.asarray(value).tolist() for name, value in plain.items()}

    @classmethod
    def from_evidence(cls, evidence: dict[str, Any]) -> "ChannelFigures":
        names, by, d, *arrays = (evidence[each.name] for each in fields(ChannelFigures))
        return ChannelFigures(tuple(names), tuple(by), d, *(np.array(a, float) for a in arrays))


@dataclass(frozen=True, eq=False)
class VAR(ChannelFigures):
    """z[t] = phi[0] z[t - 1] + ... + phi[p - 1] z[t - p] + e[t], where e has this `covariance`.

    z is a window that is differenced `d` times, with each channel then given mean 0 and variance 1.
    """

    phi: np.ndarray
    covariance: np.ndarray

    @property
    def theta(self) -> np.ndarray:
        """Empty, as there is no moving average."""
        return np.zeros(0)

    def __str__(self) -> str:
        p, d, _ = self.order
        name = f"VAR({p})" if len(self.channels) > 1 else f"AR({p})"
        size = f" of {len(self.channels)} channels" * (len(self.channels) > 1)
        return f"{name}{size}{f', d={d}' * bool(d)}, by {', '.join(self.by)}"


def shape_of(preprocessing: ChannelPreprocessing, lags: int) -> Shape:
    count = len(preprocessing.channels)
    dynamics, level, amplitude = (aspect in preprocessing.by for aspect in ASPECTS)
    longest = min(_MOST_SAMPLES, _MOST_NUMBERS // count) - lags
    return Shape(count, lags, dynamics, level, amplitude, longest)


def to_var(shape: Shape, preprocessing: ChannelPreprocessing, row: np.ndarray) -> VAR:
    """From a model as the kernels hold it."""
    model, count, size = row.reshape(model_shape(shape)), shape.channels, variables(shape)
    moments, past = model[:size, :size], size - count
    slopes = np.linalg.solve(moments[:past, :past], moments[:past, past:]).T
    spreads = np.sqrt(moments.diagonal()[past:])
    origins, units = np.array(preprocessing.origins), np.array(preprocessing.units)
    means, variances = (model[at, : 2 * count].reshape(2, count) for at in (MEAN, VARIANCE))
    varies = (variances[1] != UNKNOWN_VARIANCE) | (not shape.amplitude)
    return VAR(
        channels=preprocessing.channels,
        by=preprocessing.by,
        d=preprocessing.d,
        level=origins + units * means[0],
        level_spread=units * np.sqrt(variances[0]),
        amplitude=units * np.exp(means[1]) * varies,
        amplitude_spread=np.sqrt(variances[1]) * varies,
        correlation=moments[past:, past:] / np.outer(spreads, spreads),
        own_phi=_own_phi(moments, count),
        phi=slopes.reshape(count, shape.lags, count).transpose(1, 0, 2)[::-1].copy(),
        covariance=moments[past:, past:] - slopes @ moments[:past, past:],
    )


def _own_phi(moments: np.ndarray, count: int) -> np.ndarray:
    lags = len(moments) // count
    own = np.einsum("icjc->cij", moments.reshape(lags, count, lags, count))
    return np.linalg.solve(own[:, :-1, :-1], own[:, :-1, -1:])[:, ::-1, 0]
