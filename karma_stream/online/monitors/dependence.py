"""How much less a run of windows says than the same number of independent ones.

Windows overlap, sources share shocks, and each source differs a little. A monitor's statistic
assumes none of that, so before it may raise an alert it is divided by the factor found here,
from the monitor's own history. Each estimate counts in full only where it is significant, which
leaves independent windows nearly all their power.
"""

from collections.abc import Callable, Iterator, Sequence
from functools import cached_property

import numpy as np
from numpy.fft import irfft, rfft
from scipy.special import chdtrc, chdtri

from karma_stream.arma.model import ARMA
from karma_stream.online.core.keys import NO_KEY

# Dependence is measured only when a statistic is over its threshold, so a measurement lapses: its
# logarithm loses this share in this many windows.
_LAPSE, _LAPSE_WINDOWS = 0.1, 1024
# A statistic that is down to this share of its threshold will not soon be back.
RULED_OUT = 0.7
# The windows that must remain before a shift, wherever it is placed.
_FEWEST_BEFORE = 20
# From this many windows a trend can be removed without taking real dependence with it.
_FEWEST_FOR_A_TREND = 300
# A direction with less than this share of the largest variance holds only rounding error.
_ROUNDING = 1e-9
_NOT_ZERO = 1e-300
# Correlations count from this many standard errors, as each search tries hundreds of them.
_SIGNIFICANT = 4
# With few rounds, the spread that the monitor has learned lacks the shocks' own part. So a clear
# factor from shared noise gets a margin.
_CLEAR_SHARING, _SHARING_MARGIN = 1.5, 1.3
# The history must hold this many blocks for their variance to mean anything.
_FEWEST_BLOCKS = 5
# Overlapping blocks give half as many degrees of freedom again as separate ones.
_OVERLAP_GAIN = 1.5
# The levels at which a block variance is proven, among several sizes, and at which it is likely.
_PROVEN, _LIKELY = 0.004, 0.1
# A proven block variance is raised by this many of its standard errors.
_BLOCK_MARGIN = 1.5
# Transforms are quick at the first few multiples of this length.
_FFT_STEP = 256
# A rotation of unlike sources repeats for ever but cancels in a mean, so only a few lags count.
_STRONGEST_LAGS = 3
# A key's windows this far apart are compared. Beyond the second figure they seldom overlap, so
# what they still share is the key's own level.
_KEY_LAGS, _OVERLAPPING_LAGS = 8, 4
# A key's windows are alike if this many pairs show it by this many standard errors.
_FEWEST_PAIRS, _KEYS_SIGNIFICANT = 15, 3
# Stands for 1, with a margin for the error of the estimate.
_KEYS_MARGIN = 1.1


def lapse(inflation: np.ndarray, windows: int) -> None:
    """Move factors toward 1, in place, for the windows that have passed."""
    inflation **= 1 - _LAPSE * windows / _LAPSE_WINDOWS


class Shift:
    """The shift of the last `span` rows of `signals`, in some of its columns."""

    def __init__(self, signals: np.ndarray, keys: np.ndarray, span: int, columns: slice) -> None:
        centred = signals[:, columns] - _means(signals[:, columns])
        direction = np.linalg.lstsq(centred.T @ centred, _means(centred[-span:]))[0]
        self.values = centred @ direction  # the signals along it
        self._signals, self._shifted = signals, _likeliest_span(self.values, span)
        along = _without_the_shift(self.values, self._shifted)
        # The monitor's spread includes the shift. That costs independent windows little, but
        # would for ever hide a shift that takes many dependent ones to show.
        self._share = np.sqrt(along @ along / (self.values @ self.values + _NOT_ZERO))
        self._along, self._keys, self._span = _whitened(along[:, None]), keys, span

    @cached_property
    def _all(self) -> np.ndarray:
        return _whitened(_without_the_shift(self._signals, self._shifted))

    def inflation(
        self, enough: float = np.inf, by_other_means: Callable[[], float] = lambda: 1.0
    ) -> float:
        """The greatest of several estimates. The dearer ones are not made once one is `enough`."""
        factor = 1.0
        for estimate in self._estimates(by_other_means):
            if (factor := max(factor, self._share * estimate)) > enough:
                break
        return float(factor)

    def _estimates(self, by_other_means: Callable[[], float]) -> Iterator[float]:
        """All the signals together show dependence best; the shift's direction may have more."""
        span = self._span
        yield _by_blocks(self._along, np.array([span]))[0]
        yield _by_blocks(self._all, np.array([span]))[0]
        both = [z for z in (self._along, self._all) if z.shape[1]]
        yield from (_by_lags(z, span) for z in both)
        yield from (_by_keys(z, self._keys, span) for z in both)
        yield by_other_means()

    def in_common(self, spans: Sequence[int]) -> np.ndarray:
        """For each of some spans, a factor that any shift of these signals would get."""
        return self._share * _by_blocks(self._all, np.array(spans))


def _means(rows: np.ndarray) -> np.ndarray:
    """numpy's own mean down a few long columns takes ten times as long."""
    return np.ones(len(rows)) @ rows / len(rows)


def _likeliest_span(values: np.ndarray, span: int) -> int:
    """Where centred values step up, which may be further back than the span under test."""
    spans = np.arange(max(span // 2, 1), max(len(values) - _FEWEST_BEFORE, span) + 1)
    fit = values[::-1].cumsum()[spans - 1] / np.sqrt(spans * (len(values) - spans))
    return int(spans[fit.argmax()])


def shared_noise(
    samples: np.ndarray, lengths: np.ndarray, model: ARMA, recent: np.ndarray
) -> float:
    """The factor that follows from windows whose residuals move together, sample for sample.

    This needs no history: it sees a shock common to a fleet in the first round of windows. Two
    windows' scores are correlated as the square of their residuals are.
    """
    if recent.all() or not recent.any():
        return 1.0
    # Filtered by FFT, as importing scipy.signal here would stall a live stream for a second.
    width = int(lengths.max())
    inside = np.arange(width) < lengths[:, None]
    ar, ma = (rfft(np.append(1.0, c), 2 * width) for c in (-model.phi, model.theta))
    response = (ar / ma).astype(np.complex64)  # as precise as the stored samples, and quicker
    e = (irfft(rfft(samples[:, :width] * inside, 2 * width) * response)[:, :width] * inside)[
        :, len(model.phi) :
    ]
    e /= np.linalg.norm(e, axis=1, keepdims=True) + np.finfo(e.dtype).tiny
    alike = np.square(e @ e.T)
    chance = (_SIGNIFICANT / np.sqrt(lengths)).astype(alike.dtype)
    alike *= alike >= np.outer(chance, chance)
    np.fill_diagonal(alike, 1.0)
    weights = np.where(recent, 1 / recent.sum(), -1 / (~recent).sum())
    factor = weights.astype(alike.dtype) @ alike @ weights / (weights @ weights)
    return float(factor if factor < _CLEAR_SHARING else _SHARING_MARGIN * factor)


def _without_the_shift(signals: np.ndarray, span: int) -> np.ndarray:
    before, after = signals[:-span], signals[-span:]
    before = before - _means(before)
    if len(before) > _FEWEST_FOR_A_TREND:  # the start of a slow ramp must not pass for dependence
        t = np.arange(len(before)) - (len(before) - 1) / 2
        before = before - np.multiply.outer(t, t @ before / (t @ t))
    return np.concatenate([before, after - _means(after)])


def _whitened(x: np.ndarray) -> np.ndarray:
    covariance = x.T @ x / len(x)
    variances, axes = (
        np.linalg.eigh(covariance) if x.shape[1] > 1 else (covariance[0], np.ones((1, 1)))
    )
    real = variances > _ROUNDING * variances[-1] + _NOT_ZERO
    return x @ (axes[:, real] / np.sqrt(variances[real]))


def _by_blocks(z: np.ndarray, spans: np.ndarray) -> np.ndarray:
    """For each span, from the variance of sums over blocks of 2, 4, 8, ... neighbouring windows."""
    n, dimensions = z.shape
    if not dimensions:
        return np.ones(len(spans))
    counts = np.log2(np.maximum(np.minimum(n / _FEWEST_BLOCKS, 2 * spans), 2)).astype(int)
    sizes, ratios = 2 ** np.arange(1, counts.max() + 1), np.empty(counts.max())
    for at, size in enumerate(sizes.tolist()):
        z = z[size // 2 :] + z[: -size // 2]
        ratios[at] = np.vdot(z, z) / z.size / size
    ratios /= 1 - 2 * sizes / n  # two means were taken out
    df, last = _OVERLAP_GAIN * dimensions * (n / sizes - 2), counts - 1
    proven = np.logical_or.accumulate(chdtrc(df, ratios * df) <= _PROVEN)[last]
    likely = 1.0 if proven.all() else np.maximum.accumulate(ratios * df / chdtri(df, _LIKELY))[last]
    bounds = np.maximum.accumulate(ratios * (1 + _BLOCK_MARGIN * np.sqrt(2 / df)))[last]
    # If the variance is still growing at the largest block, suppose that it goes on.
    steps = np.minimum(2, counts)
    growth = np.log2(ratios[last] / np.append(1.0, ratios)[counts - steps]) / steps
    beyond = np.maximum(spans / sizes[last], 1.0) ** np.clip(growth, 0, 1)
    return np.where(proven, bounds * beyond, likely)


def _by_lags(z: np.ndarray, span: int) -> float:
    """From single lags that stand out, as when overlapping sources take turns."""
    n, dimensions = z.shape
    lags = np.arange(1, min(span, n // 2))
    size = -(-(n + len(lags)) // _FFT_STEP) * _FFT_STEP  # so that no lag wraps round
    power = np.square(np.abs(rfft(z.T, size))).sum(axis=0)
    r = irfft(power, size)[lags] / (n - lags) / dimensions
    counted = r > _SIGNIFICANT / np.sqrt((n - lags) * dimensions)
    terms = (r * (1 - lags / span))[counted]
    return float(1 + 2 * np.sort(terms)[-_STRONGEST_LAGS:].sum())


def _by_keys(z: np.ndarray, keys: np.ndarray, span: int) -> float:
    """From how alike each key's successive windows are."""
    n, dimensions = z.shape
    weights = np.where(np.arange(n) < n - span, -1 / (n - span), 1 / span)
    independent = weights @ weights
    order = np.argsort(keys, kind="stable")
    order = order[keys[order] != NO_KEY]
    z, keys, weights = z[order], keys[order], weights[order]
    alike, products = [], []
    for lag in range(1, _KEY_LAGS + 1):
        same = keys[lag:] == keys[:-lag]
        if (pairs := np.count_nonzero(same)) < _FEWEST_PAIRS:
            break
        alike.append(1 - (same @ np.square(z[lag:] - z[:-lag])).sum() / pairs / dimensions / 2)
        products.append((weights[lag:] * same) @ weights[:-lag])
        if lag == 1 and alike[0] < _KEYS_SIGNIFICANT / np.sqrt(pairs * dimensions):
            return 1.0
    if not alike:
        return 1.0
    # What lasts is the key's own level: it counts only so far as the span's keys are unusual.
    lasting = (
        max(np.mean(alike[_OVERLAPPING_LAGS:]), 0.0) if len(alike) > _OVERLAPPING_LAGS else 0.0
    )
    by_key = np.add.reduceat(weights, np.flatnonzero(np.diff(keys, prepend=NO_KEY)))
    extra = lasting * (by_key @ by_key - weights @ weights)
    extra += 2 * np.maximum(np.array(alike) - lasting, 0) @ products
    return float(_KEYS_MARGIN + extra / independent)
