"""How much less a run of windows says than the same number of independent ones.

Windows overlap, sources share shocks, and each source has its quirks. A monitor's statistic
assumes none of that, so before it may raise an alert it is divided by the factor found here,
from the monitor's own history. Each estimate counts in full only where it is significant, which
leaves independent windows nearly all their power.
"""

import numpy as np
from scipy.special import chdtri

from karma_stream.arma.model import ARMA
from karma_stream.online.keys import NO_KEY

_KEY_LAGS = 8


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
    # The monitor's spread includes the shift. That is cheap caution for independent windows, but
    # would for ever hide a shift that takes many dependent ones to show.
    return max(1.0, max(factors) * np.sqrt(along.var() / ((centred @ direction).var() + 1e-300)))


def _likeliest_span(values: np.ndarray, span: int) -> int:
    """Where centred values step up, which may be further back than the span under test."""
    spans = np.arange(max(span // 2, 1), max(len(values) - 20, span) + 1)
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
    e /= np.linalg.norm(e, axis=1, keepdims=True) + 1e-300
    alike = np.square(e @ e.T)
    alike[alike < 16 / np.sqrt(np.outer(lengths, lengths))] = 0  # within four standard errors
    np.fill_diagonal(alike, 1.0)
    weights = np.where(recent, 1 / recent.sum(), -1 / (~recent).sum())
    factor = weights @ alike @ weights / (weights @ weights)
    # With few rounds, the spread that the monitor has learned lacks the shocks' own part.
    return float(factor if factor < 1.5 else 1.3 * factor)


def _without_the_shift(signals: np.ndarray, span: int) -> np.ndarray:
    before, after = signals[:-span], signals[-span:]
    before = before - before.mean(axis=0)
    if len(before) > 300:  # the start of a slow ramp must not pass for dependence
        t = np.linspace(-1, 1, len(before))
        before = before - np.outer(t, t @ before / (t @ t))
    return np.vstack([before, after - after.mean(axis=0)])


def _whitened(x: np.ndarray) -> np.ndarray:
    variances, axes = np.linalg.eigh(x.T @ x / len(x))
    real = variances > 1e-9 * variances[-1] + 1e-300
    return x @ axes[:, real] / np.sqrt(variances[real])


def _by_blocks(z: np.ndarray, span: int) -> float:
    """From the variance of sums over blocks of 2, 4, 8, ... neighbouring windows."""
    n, dimensions = z.shape
    totals = np.vstack([np.zeros(dimensions), z.cumsum(axis=0)])
    sizes = 2 ** np.arange(1, int(np.log2(max(min(n / 5, 2 * span), 2))) + 1)
    ratios = np.array([np.square(totals[b:] - totals[:-b]).mean() / b for b in sizes])
    ratios /= 1 - 2 * sizes / n  # two means were taken out
    df = 1.5 * dimensions * (n / sizes - 2)
    if (ratios < chdtri(df, 0.004) / df).all():
        return float((ratios * df / chdtri(df, 0.1)).max())  # not proven: only what is fairly sure
    bounds = ratios * (1 + 1.5 * np.sqrt(2 / df))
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
    counted = r > 4 / np.sqrt((n - lags) * dimensions)
    # Only the strongest few: a rotation of unlike sources repeats for ever, but cancels in a mean.
    terms = (r * (1 - lags / span))[counted]
    return float(1 + 2 * np.sort(terms)[-3:].sum())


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
        if len(pairs) < 15:
            break
        alike.append(1 - np.square(z[pairs] - z[pairs + lag]).mean() / 2)
        products.append(weights[pairs] @ weights[pairs + lag])
        if lag == 1 and alike[0] < 3 / np.sqrt(len(pairs) * dimensions):
            return 1.0
    if not alike:
        return 1.0
    # What lasts is the key's own level: it counts only so far as the span's keys are unusual.
    lasting = max(np.mean(alike[4:]), 0.0) if len(alike) > 4 else 0.0
    by_key = np.bincount(np.unique(keys, return_inverse=True)[1], weights)
    extra = lasting * (by_key @ by_key - weights @ weights)
    extra += 2 * np.maximum(np.array(alike) - lasting, 0) @ products
    return float(1.1 + extra / independent)
