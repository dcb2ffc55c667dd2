"""One pass over a panel: losses, nearest models, normal equations, autocorrelations.

Every figure is in the panel's scaled units. `models` has a row for each model: `p` values of phi,
then theta. `labels` name rows of it.
"""

from collections.abc import Callable, Iterable
from functools import partial, reduce
from typing import NamedTuple

import numpy as np

from karma_stream.arma import block, derivatives, dots
from karma_stream.compiled.jit import allocating_kernel
from karma_stream.compiled.lanes import LANES, store
from karma_stream.compiled.threads import in_slices
from karma_stream.windows.panel import Panel, longest_in


class Sums(NamedTuple):
    """Each model's loss, J'e and J'J, summed over its own series."""

    loss: np.ndarray
    slope: np.ndarray
    gram: np.ndarray

    @classmethod
    def zeros(cls, k: int, size: int) -> "Sums":
        return cls(np.zeros(k), np.zeros((k, size)), np.zeros((k, size, size)))

    @classmethod
    def total(cls, parts: Iterable["Sums"]) -> "Sums":
        """Those of several panels together, added in order."""
        return cls(*(reduce(np.add, terms) for terms in zip(*parts, strict=True)))


@allocating_kernel
def _losses(
    panel: Panel, models: np.ndarray, p: int, absolute: bool, table: np.ndarray, best: np.ndarray
) -> None:
    """Fill `best`, and `table` with as many of the losses as it has columns."""
    b = block.new_block(longest_in(panel), models.shape[1], len(models) + 1)
    for first in range(0, len(best), LANES):
        count = min(LANES, len(best) - first)
        block.model_losses(b, block.fill(b, panel, first, count), models, p, absolute)
        store(b.out, len(models), block.two_least(b, len(models))[0])
        for lane in range(count):
            best[first + lane] = b.out[len(models), lane]
            for j in range(table.shape[1]):
                table[first + lane, j] = b.out[j, lane]


@allocating_kernel
def _derivatives(
    panel: Panel,
    labels: np.ndarray,
    models: np.ndarray,
    p: int,
    weights: np.ndarray,
    per_series: bool,
    sums: Sums,
    gains: np.ndarray,
    clipped: bool,
) -> None:
    """Add each series' terms to its label's `sums`; fill `gains` unless it is empty."""
    size = models.shape[1]
    b = block.new_block(longest_in(panel), size, 1)
    for first in range(0, len(labels), LANES):
        count = min(LANES, len(labels) - first)
        longest = block.fill(b, panel, first, count)
        block.use_models(b, models, labels[first : first + count])
        block.residuals(b, longest, p)
        if clipped:
            block.clip_residuals(b, longest, p)
        derivatives.slope(b, longest, p, np.bool_(False))
        derivatives.gram(b, longest, p)
        if len(gains):
            derivatives.own_gain(b)
        for lane in range(count):
            row, weight = labels[first + lane], weights[first + lane]
            css, n = b.css[0, lane], b.n[0, lane] - p
            sums.loss[row] += weight * (n * np.log(css / n) if per_series else css)
            weight *= n / css if per_series else 1.0
            for i in range(size):
                sums.slope[row, i] += weight * b.slope[i, lane]
                for j in range(size):
                    sums.gram[row, i, j] += weight * b.gram[i * size + j, lane]
            if len(gains):
                gains[first + lane] = b.out[derivatives.GAIN, lane]


@allocating_kernel
def _autocorrelations(
    panel: Panel, labels: np.ndarray, models: np.ndarray, p: int, out: np.ndarray
) -> None:
    lags = out.shape[1]
    b = block.new_block(longest_in(panel), models.shape[1], lags)
    for first in range(0, len(labels), LANES):
        count = min(LANES, len(labels) - first)
        longest = block.fill(b, panel, first, count)
        block.use_models(b, models, labels[first : first + count])
        block.residuals(b, longest, p)
        dots.lagged_dots(b.e, b.e, p, longest, np.int64(1), lags, b.out)
        for lane in range(count):
            for lag in range(lags):
                out[first + lane, lag] = b.out[lag, lane] / b.css[0, lane]


def _scan(
    panel: Panel, models: np.ndarray, p: int, absolute: bool, columns: int
) -> tuple[np.ndarray, np.ndarray]:
    table, best = np.empty((panel.size, columns)), np.empty(panel.size, np.int64)
    models = _floats(models)

    def work(part: slice) -> None:
        _losses(panel.take(part), models, p, absolute, table[part], best[part])

    in_slices(work, panel.size, panel.typical_length)
    return table, best


def losses(panel: Panel, models: np.ndarray, p: int, absolute: bool = False) -> np.ndarray:
    """The sum of squared (or absolute) residuals of every series under every model."""
    return _scan(panel, models, p, absolute, len(models))[0]


def nearest(panel: Panel, models: np.ndarray, p: int, absolute: bool = False) -> np.ndarray:
    """The model of least loss for each series."""
    return _scan(panel, models, p, absolute, 0)[1]


def normal_equations(
    panel: Panel,
    labels: np.ndarray,
    models: np.ndarray,
    p: int,
    weights: np.ndarray,
    per_series: bool,
) -> Sums:
    """Each model's loss, J'e and J'J over its own series. All three add across panels.

    A series' loss is its weight times n * log(CSS / n) with `per_series`, and otherwise times CSS.
    """
    without_gains = partial(_derivatives, gains=np.empty(0), clipped=False)
    return add_up(without_gains, panel, labels, models, p, weights, per_series)


def add_up(
    add_terms: Callable[..., None],
    panel: Panel,
    labels: np.ndarray,
    models: np.ndarray,
    p: int,
    weights: np.ndarray,
    *options: bool | float,
) -> Sums:
    """Each model's loss, slope and curvature, from a kernel that adds them to its last argument."""
    models, labels, weights = _floats(models), _integers(labels), _floats(weights)

    def work(part: slice) -> Sums:
        sums = Sums.zeros(*models.shape)
        add_terms(panel.take(part), labels[part], models, p, weights[part], *options, sums)
        return sums

    return Sums.total(in_slices(work, panel.size, panel.typical_length))


def excess_losses(
    panel: Panel, labels: np.ndarray, models: np.ndarray, p: int, clipped: bool = False
) -> np.ndarray:
    """n * log(CSS under a series' model / CSS under its own fit of the same order).

    For a series that the model made, this is about chi-squared on p + q degrees of freedom. With
    `clipped`, it is taken from clipped residuals.
    """
    models, labels = _floats(models), _integers(labels)
    gains, ones = np.empty(panel.size), np.ones(panel.size)

    def work(part: slice) -> None:
        sums = Sums.zeros(*models.shape)
        series = panel.take(part)
        _derivatives(series, labels[part], models, p, ones[part], False, sums, gains[part], clipped)

    in_slices(work, panel.size, panel.typical_length)
    return -(panel.lengths - p) * np.log1p(-gains)


def autocorrelations(
    panel: Panel, labels: np.ndarray, models: np.ndarray, p: int, lags: int
) -> np.ndarray:
    """Each series' residual autocorrelations at lags 1 to `lags`, not centred again."""
    models, labels = _floats(models), _integers(labels)
    out = np.empty((panel.size, lags))

    def work(part: slice) -> None:
        _autocorrelations(panel.take(part), labels[part], models, p, out[part])

    in_slices(work, panel.size, panel.typical_length)
    return out


# Each layout or type of an argument would cost a compilation of its own.
def _floats(values: np.ndarray) -> np.ndarray:
    return np.array(values, np.float64, order="C")


def _integers(values: np.ndarray) -> np.ndarray:
    return np.array(values, np.int64)
