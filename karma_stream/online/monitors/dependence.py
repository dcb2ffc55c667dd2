"""How much less a run of windows says than the same number of independent ones.

Windows overlap, sources share shocks, and each source differs a little. A monitor's statistic
assumes none of that, so before it may raise an alert it is divided by the factor found here,
from the monitor's own history. Each estimate counts in full only where it is significant, which
leaves independent windows nearly all their power.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np
from numpy.fft import irfft, rfft
from scipy.special import chdtri

from karma_stream.online.core.keys import NO_KEY
from karma_stream.online.monitors import histories

# Dependence is measured only when a statistic is over its threshold, so a measurement lapses: its
# logarithm loses this share in this many windows.
_LAPSE, _LAPSE_WINDOWS = 0.1, 1024
# A statistic that is down to this share of its threshold will not soon be back.
RULED_OUT = 0.7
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
        span = min(span, len(signals))  # a damaged file may say more, and kernels check no bounds
        self._signals, self.values = signals, np.zeros(len(signals))  # the signals along it
        self._shifted = histories.along_shift(signals.T[columns].copy(), span, self.values)
        self._along, squares = self._without_it(self.values[:, None])
        # The monitor's spread includes the shift. That costs independent windows little, but
        # would for ever hide a shift that takes many dependent ones to show.
        self._share = math.sqrt(squares / (self.values @ self.values + _NOT_ZERO))
        self._keys, self._span = keys, span

    def _without_it(self, signals: np.ndarray) -> tuple[np.ndarray, float]:
        """A row for each independent direction, of variance 1; and the squares before that."""
        rows = signals.T.copy()
        count, squares = histories.take_out_shift(rows, self._shifted)
        return rows[:count], squares

    @cached_property
    def _all(self) -> np.ndarray:
        return self._without_it(self._signals)[0]

    @cached_property
    def _blocks(self) -> "_BlockVariance":
        return _BlockVariance(self._all)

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
        yield _BlockVariance(self._along).inflation(span)
        yield self._blocks.inflation(span)
        both = [z for z in (self._along, self._all) if len(z)]
        yield from (_by_lags(z, span) for z in both)
        yield from (_by_keys(z, self._keys, span) for z in both)
        yield by_other_means()

    def in_common(self, spans: Sequence[int]) -> np.ndarray:
        """For each of some spans, a factor that any shift of these signals would get."""
        return self._share * np.array([self._blocks.inflation(span) for span in spans])


def shared_noise(e: np.ndarray, lengths: np.ndarray, recent: np.ndarray) -> float:
    """The factor that follows from windows whose residuals `e` move together, sample for sample.

    This needs no history: it sees a shock common to a fleet in the first round of windows. Two
    windows' scores are correlated as the square of their residuals are.
    """
    e /= np.linalg.norm(e, axis=1, keepdims=True) + np.finfo(e.dtype).tiny
    alike = np.square(e @ e.T)
    chance = (_SIGNIFICANT / np.sqrt(lengths)).astype(alike.dtype)
    alike *= alike >= np.outer(chance, chance)
    np.fill_diagonal(alike, 1.0)
    weights = np.where(recent, 1 / recent.sum(), -1 / (~recent).sum())
    factor = weights.astype(alike.dtype) @ alike @ weights / (weights @ weights)
    return float(factor if factor < _CLEAR_SHARING else _SHARING_MARGIN * factor)


class _BlockVariance:
    """The variance of sums over blocks of 2, 4, 8, ... neighbouring windows."""

    def __init__(self, z: np.ndarray) -> None:
        self._dimensions, self._n = z.shape
        squares = np.zeros(_doublings(self._n / _FEWEST_BLOCKS) if len(z) else 0)
        histories.block_squares(z.copy(), squares)
        # As multiples of that for independent windows. The first is for blocks of one.
        self._ratios = [1.0] + [self._ratio(*each) for each in enumerate(squares.tolist(), 1)]

    def _ratio(self, doublings: int, squares: float) -> float:
        size, n = 2**doublings, self._n
        left = 1 - 2 * size / n  # two means were taken out
        return squares / (self._dimensions * (n - size + 1) * size * left)

    def inflation(self, span: int) -> float:
        if not self._dimensions:
            return 1.0
        ratios = self._ratios[: _doublings(2 * span) + 1]
        tests = list(zip(ratios[1:], _block_bars(self._dimensions, self._n), strict=False))
        if not any(ratio >= bar.proven for ratio, bar in tests):
            return max(ratio / bar.likely for ratio, bar in tests)
        # If the variance is still growing at the largest block, suppose that it goes on.
        steps = min(2, len(tests))
        growth = math.log2((ratios[-1] + _NOT_ZERO) / (ratios[-1 - steps] + _NOT_ZERO)) / steps
        beyond = max(span / 2 ** len(tests), 1.0) ** min(max(growth, 0), 1)
        return max(ratio * bar.margin for ratio, bar in tests) * beyond


class _BlockThreshold(NamedTuple):
    """For one size of block: the ratios that count, and by what a proven one is raised."""

    proven: float
    likely: float
    margin: float


@lru_cache(maxsize=64)
def _block_bars(dimensions: int, n: int) -> list[_BlockThreshold]:
    sizes = 2 ** np.arange(1, _doublings(n / _FEWEST_BLOCKS) + 1)
    df = _OVERLAP_GAIN * dimensions * (n / sizes - 2)
    bars = chdtri(df, _PROVEN) / df, chdtri(df, _LIKELY) / df, 1 + _BLOCK_MARGIN * np.sqrt(2 / df)
    return list(map(_BlockThreshold, *(each.tolist() for each in bars)))


def _doublings(size: float) -> int:
    return int(math.log2(max(size, 2)))


def _by_lags(z: np.ndarray, span: int) -> float:
    """From single lags that stand out, as when overlapping sources take turns."""
    dimensions, n = z.shape
    lags = np.arange(1, min(span, n // 2))
    size = -(-(n + len(lags)) // _FFT_STEP) * _FFT_STEP  # so that no lag wraps round
    power = np.square(np.abs(rfft(z, size))).sum(axis=0)
    r = irfft(power, size)[lags] / (n - lags) / dimensions
    counted = r > _SIGNIFICANT / np.sqrt((n - lags) * dimensions)
    terms = (r * (1 - lags / span))[counted]
    return float(1 + 2 * np.sort(terms)[-_STRONGEST_LAGS:].sum())


def _by_keys(z: np.ndarray, keys: np.ndarray, span: int) -> float:
    """From how alike each key's successive windows are."""
    dimensions, n = z.shape
    weights = np.where(np.arange(n) < n - span, -1 / (n - span), 1 / span)
    independent = weights @ weights
    order = np.argsort(keys, kind="stable")
    order = order[keys[order] != NO_KEY]
    z, keys, weights = z.take(order, axis=1), keys[order], weights[order]
    alike, products = [], []
    for lag in range(1, _KEY_LAGS + 1):
        same = keys[lag:] == keys[:-lag]
        if (pairs := np.count_nonzero(same)) < _FEWEST_PAIRS:
            break
        alike.append(1 - histories.squared_changes(z, lag, same) / pairs / dimensions / 2)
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
