"""How much less a run of windows says than the same number of independent ones.

Windows overlap, sources share shocks, and each source differs a little. A monitor's statistic
assumes none of that, so before it may raise an alert it is divided by the factor found here,
from the monitor's own history. Each estimate counts in full only where it is significant, which
leaves independent windows nearly all their power.
"""

import numpy as np
from scipy.special import chdtri

from karma_stream.arma.model import ARMA
from karma_stream.online.core.keys import NO_KEY

# Dependence is measured only when a statistic is over its threshold, so a measurement lapses: its
# logarithm loses this share in this many windows.
_LAPSE, _LAPSE_WINDOWS = 0.1, 1024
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


def inflation(
    signals: np.ndarray, keys: np.ndarray, span: int, columns: slice, least: float = 1.0
) -> float:
    """The factor for the shift of the last `span` rows of `signals`, in some of its columns.

    `least` is a factor known by other means.
    """
    centred = signals[:, columns] - signals[:, columns].mean(axis=0)
    direction = np.linalg.lstsq(centred.T @ centred, centred[-span:].mean(axis=0))[0]
    rest = _without_the_shift(signals, _likeliest_span(centred @ direction, span))
    along = rest[:, columns] @ direction
    factors = [least]
    # All the signals together show dependence best; the shift's own direction may have more.
    for z in (_whitened(rest), _whitened(along[:, None])):
        if z.shape[1]:
            factors += [_by_blocks(z, span), _by_lags(z, span), _by_keys(z, keys, span)]
    # The monitor's spread includes the shift. That costs independent windows little, but
    # would for ever hide a shift that takes many dependent ones to show.
    return max(1.0, max(factors) * np.sqrt(along.var() / ((centred @ direction).var() + _NOT_ZERO)))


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
    ar, ma = (np.fft.rfft(np.r_[1, c], 2 * width) for c in (-model.phi, model.theta))
    e = np.fft.irfft(np.fft.rfft(samples[:, :width] * inside, 2 * width) * ar / ma)[:, :width]
    e = (e * inside)[:, len(model.phi) :]
    e /= np.linalg.norm(e, axis=1, keepdims=True) + _NOT_ZERO
    alike = np.square(e @ e.T)
    alike[alike < _SIGNIFICANT**2 / np.sqrt(np.outer(lengths, lengths))] = 0
    np.fill_diagonal(alike, 1.0)
    weights = np.where(recent, 1 / recent.sum(), -1 / (~recent).sum())
    factor = weights @ alike @ weights / (weights @ weights)
    return float(factor if factor < _CLEAR_SHARING else _SHARING_MARGIN * factor)


def _without_the_shift(signals: np.ndarray, span: int) -> np.ndarray:
    before, after = signals[:-span], signals[-span:]
    before = before - before.mean(axis=0)
    if len(before) > _FEWEST_FOR_A_TREND:  # the start of a slow ramp must not pass for dependence
        t = np.linspace(-1, 1, len(before))
        before = before - np.outer(t, t @ before / (t @ t))
    return np.vstack([before, after - after.mean(axis=0)])


def _whitened(x: np.ndarray) -> np.ndarray:
    variances, axes = np.linalg.eigh(x.T @ x / len(x))
    real = variances > _ROUNDING * variances[-1] + _NOT_ZERO
    return x @ axes[:, real] / np.sqrt(variances[real])


def _by_blocks(z: np.ndarray, span: int) -> float:
    """From the variance of sums over blocks of 2, 4, 8, ... neighbouring windows."""
    n, dimensions = z.shape
    totals = np.vstack([np.zeros(dimensions), z.cumsum(axis=0)])
    sizes = 2 ** np.arange(1, int(np.log2(max(min(n / _FEWEST_BLOCKS, 2 * span), 2))) + 1)
    ratios = np.array([np.square(totals[b:] - totals[:-b]).mean() / b for b in sizes])
    ratios /= 1 - 2 * sizes / n  # two means were taken out
    df = _OVERLAP_GAIN * dimensions * (n / sizes - 2)
    if (ratios < chdtri(df, _PROVEN) / df).all():
        return float((ratios * df / chdtri(df, _LIKELY)).max())
    bounds = ratios * (1 + _BLOCK_MARGIN * np.sqrt(2 / df))
    # If the variance is still growing at the largest block, suppose that it goes on.
    steps = min(2, len(sizes))
    growth = np.log2(ratios[-1] / np.r_[1.0, ratios][-1 - steps]) / steps
    return float(bounds.max() * max(span / sizes[-1], 1.0) ** np.clip(growth, 0, 1))


def _by_lags(z: np.ndarray, span: int) -> float:
    """From single lags that stand out, as when overlapping sources take turns."""
    n, dimensions = z.shape
    power = np.square(np.abs(np.fft.rfft(z, 2 * n, axis=0))).sum(axis=1)
    lags = np.arange(1, min(span, n // 2))
    r = np.fft.irfft(power)[lags] / (n - lags) / dimensions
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
        pairs = np.flatnonzero(keys[lag:] == keys[:-lag])
        if len(pairs) < _FEWEST_PAIRS:
            break
        alike.append(1 - np.square(z[pairs] - z[pairs + lag]).mean() / 2)
        products.append(weights[pairs] @ weights[pairs + lag])
        if lag == 1 and alike[0] < _KEYS_SIGNIFICANT / np.sqrt(len(pairs) * dimensions):
            return 1.0
    if not alike:
        return 1.0
    # What lasts is the key's own level: it counts only so far as the span's keys are unusual.
    lasting = (
        max(np.mean(alike[_OVERLAPPING_LAGS:]), 0.0) if len(alike) > _OVERLAPPING_LAGS else 0.0
    )
    by_key = np.bincount(np.unique(keys, return_inverse=True)[1], weights)
    extra = lasting * (by_key @ by_key - weights @ weights)
    extra += 2 * np.maximum(np.array(alike) - lasting, 0) @ products
    return float(_KEYS_MARGIN + extra / independent)
