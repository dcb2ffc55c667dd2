"""Fit ARMA models by least absolute deviations.

|e| has no curvature for Newton's method to use, so it is rounded to e^2 / (|e| + width), which is
convex and within `width` of it. The width then shrinks in stages, each starting from the last.
"""

from collections.abc import Callable
from functools import partial

import numpy as np

from karma_stream.arma import block
from karma_stream.arma.estimation import descend
from karma_stream.arma.passes import Sums, add_up
from karma_stream.compiled.jit import allocating_kernel, inner
from karma_stream.compiled.lanes import LANES, copysign, fma, fms, if_less, load, splat, store
from karma_stream.windows.panel import Panel, longest_in

# From models and a width to each model's loss, slope and curvature.
RoundedEquations = Callable[..., Sums]

# Widths are shares of a series' mean absolute residual.
_WIDTHS = 0.3 * 0.2 ** np.arange(8)
_EXACT = 1e-12


@inner
def _next_jacobian_row(b: block.Block, ring: np.ndarray, t: int, p: int) -> int:
    """Put minus the derivatives of residual t in `ring`, which holds the last q; return where."""
    size = len(b.coefs)
    depth = size - p + 1
    here = t % depth * size
    for i in range(size):
        lag = i - p + 1
        if i < p:
            store(ring, here + i, load(b.x, t - 1 - i))
        else:
            store(ring, here + i, load(b.e, t - lag) if t >= lag else splat(0.0))
    for lag in range(1, min(depth, t - p + 1)):
        theta, there = load(b.coefs, p + lag - 1), (t - lag) % depth * size
        for i in range(size):
            store(ring, here + i, fms(theta, load(ring, there + i), load(ring, here + i)))
    return here


@inner
def _rounded_terms(b: block.Block, ring: np.ndarray, longest: int, p: int, width: float) -> None:
    """Set `css` to the rounded loss, `slope` to minus its gradient, and half of `gram`."""
    size, n, total = len(b.coefs), load(b.n, 0), splat(0.0)
    corner = block.mean_size(b, longest, p) * width
    for i in range(size):
        store(b.slope, i, total)
        for j in range(i + 1):
            store(b.gram, i * size + j, total)
    for t in range(p, longest):
        here, e = _next_jacobian_row(b, ring, t, p), load(b.e, t)
        inverse = splat(1.0) / (copysign(e, 1.0) + corner)
        near = corner * inverse * corner * inverse
        total = fma(e * e, inverse, total)
        pull = if_less(t, n, copysign(fms(near, 1.0, 1.0), e), 0.0)
        bend = if_less(t, n, near * inverse * 2.0, 0.0)
        for i in range(size):
            column = load(ring, here + i)
            store(b.slope, i, fma(pull, column, load(b.slope, i)))
            column = column * bend
            for j in range(i + 1):
                at = i * size + j
                store(b.gram, at, fma(column, load(ring, here + j), load(b.gram, at)))
    store(b.css, 0, block.floored(total, n - p))


@allocating_kernel
def _add_terms(
    panel: Panel,
    labels: np.ndarray,
    models: np.ndarray,
    p: int,
    weights: np.ndarray,
    per_series: bool,
    width: float,
    sums: Sums,
) -> None:
    size = models.shape[1]
    b = block.new_block(longest_in(panel), size, 1)
    ring = np.empty(((size - p + 1) * size, LANES))
    for first in range(0, len(labels), LANES):
        count = min(LANES, len(labels) - first)
        longest = block.fill(b, panel, first, count)
        block.use_models(b, models, labels[first : first + count])
        block.residuals(b, longest, p)
        _rounded_terms(b, ring, longest, p, width)
        for lane in range(count):
            row, weight = labels[first + lane], weights[first + lane]
            total, n = b.css[0, lane], b.n[0, lane] - p
            sums.loss[row] += weight * (2 * n * np.log(total / n) if per_series else total)
            weight *= n / total if per_series else 1.0
            for i in range(size):
                sums.slope[row, i] += weight * b.slope[i, lane]
                for j in range(size):
                    entry = b.gram[max(i, j) * size + min(i, j), lane]
                    sums.gram[row, i, j] += weight * entry


def lad_equations(
    panel: Panel,
    labels: np.ndarray,
    models: np.ndarray,
    p: int,
    weights: np.ndarray,
    per_series: bool,
    width: float,
) -> Sums:
    """Each model's rounded loss, slope and curvature over its own series; they add across panels.

    With S the sum of a series' absolute residuals, its loss is its weight times 2n * log(S / n)
    with `per_series`, and otherwise times S.
    """
    return add_up(_add_terms, panel, labels, models, p, weights, per_series, width)


def descend_lad(
    equations: RoundedEquations, start: np.ndarray, p: int, fully: bool = True
) -> tuple[np.ndarray, np.ndarray]:
    """Lower each row's absolute loss, a little or to its minimum; return models and exact losses.

    No model comes back worse than it started.
    """
    models = start
    for width in _WIDTHS if fully else _WIDTHS[1:2]:
        rounded = partial(equations, width=width)
        models = descend(rounded, models, p, 20 if fully else 3, (width / 300) ** 2)[0]
    before, after = (equations(m, width=_EXACT).loss for m in (start, models))
    return np.where((after < before)[:, None], models, start), np.minimum(after, before)
