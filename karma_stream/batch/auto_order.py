"""Choose d, p and q."""

from collections.abc import Callable
from functools import partial

import numpy as np

from karma_stream.arma.block import FLOOR
from karma_stream.arma.fit import descend, fit_groups
from karma_stream.batch.objective import Objective
from karma_stream.batch.products import lagged_products
from karma_stream.batch.series import SeriesProblem
from karma_stream.windows.panel import Panel

MOST_LAGS = 12
MOST_MIXED = 3, 2  # p and q, in a model that has both
_SAMPLES_A_LAG = 8
_MOST_MEMBERS = 50  # of each cluster, in trying out orders
# A coefficient must cut the residual variance by this share, however many series there are.
_LEAST_GAIN = 0.002
# Dickey and Fuller's statistic for a random walk: its mean, its spread and its 5% point.
_WALK_MEAN, _WALK_SPREAD, _WALK_LIMIT = -1.53, 0.85, -2.86

Allowed = Callable[[int, int], bool]


def enough_lags(panel: Panel, allowed: Allowed) -> int:
    """The AR order of least AIC when each series has a model of its own."""
    most = min(MOST_LAGS, max(2, int(np.median(panel.lengths)) // _SAMPLES_A_LAG))
    most = max((p for p in range(1, most + 1) if allowed(p, 0)), default=1)
    products = lagged_products(panel, most)
    counts = (panel.lengths - most)[:, None]
    # With the lags first, the last row of Cholesky's factor holds what each further lag explains.
    order = [*range(1, most + 1), 0]
    last = np.linalg.cholesky(_ridged(products[:, order][:, :, order]))[:, -1]
    left = np.cumsum(last[:, ::-1] ** 2, axis=1)[:, ::-1][:, 1:]
    lags = np.arange(1, most + 1)
    penalty = 2 * lags * counts / np.maximum(counts - lags - 1, 1)
    return int((counts * np.log(left) + penalty).sum(axis=0).argmin()) + 1


def wanders(panel: Panel, p: int) -> bool:
    """Whether the centred series, taken together, look like random walks or trends.

    This is the mean of their augmented Dickey-Fuller statistics, after Im, Pesaran and Shin. A mix
    with many settled series does not count: differencing would harm those more than it helps.
    """
    # Many lags can bend a growth curve into one slow cycle. With one, it plainly runs away.
    if np.median(_dickey_fuller(panel, 1)) > 1:
        return True
    t, margin = _dickey_fuller(panel, p), max(0.15, 2 * _WALK_SPREAD / np.sqrt(panel.size))
    return bool(np.clip(t, -5, 1).mean() > _WALK_MEAN - margin and (t < _WALK_LIMIT).mean() < 0.2)


def _dickey_fuller(panel: Panel, p: int) -> np.ndarray:
    products = _ridged(lagged_products(panel, p))
    sides = np.stack([products[:, 1:, 0], np.ones((panel.size, p))], axis=2)
    phi, spread = np.linalg.solve(products[:, 1:, 1:], sides).transpose(2, 0, 1)
    css = np.maximum(products[:, 0, 0] - (phi * sides[:, :, 0]).sum(axis=1), FLOOR)
    variance = css / np.maximum(panel.lengths - 2 * p, 1)
    return (phi.sum(axis=1) - 1) / np.sqrt(variance * np.abs(spread.sum(axis=1)))


def simplest_order(
    panel: Panel, labels: np.ndarray, lags: int, allowed: Allowed
) -> tuple[int, int]:
    """The (p, q) that suits these clusters best, when each coefficient has a price."""
    most_p, most_q = MOST_MIXED
    longest = max((p for p in range(1, min(lags + 2, MOST_LAGS) + 1) if allowed(p, 0)), default=1)
    orders = [(p, 0) for p in range(1, longest + 1)]
    mixed = ((p, q) for q in range(1, most_q + 1) for p in range(min(most_p, longest) + 1))
    orders += [(p, q) for p, q in mixed if allowed(p, q) and p + q <= longest]
    k = int(labels.max()) + 1
    rows = np.concatenate([_spaced(np.flatnonzero(labels == j)) for j in range(k)])
    panel, labels = panel.take(rows), labels[rows]
    samples = int((panel.lengths - longest).sum())
    price = k * coefficient_price(np.array(samples / k))

    def score(order: tuple[int, int]) -> float:
        p, q = order
        skip = longest - p  # so that every order is judged on the same residuals
        later = panel._replace(starts=panel.starts + skip, lengths=panel.lengths - skip)
        start = fit_groups(later, labels, k, p, q, steps=8 if q else 1, tolerance=1e-5)
        equations = partial(SeriesProblem(later, Objective(p, q)).equations, labels)
        # An MA part costs a little more: AR is quicker, and its fit has no false minima.
        return descend(equations, start, p, 1)[1].sum() + price * (p + q + 0.5 * bool(q))

    return min(orders, key=score)


def coefficient_price(samples: np.ndarray) -> np.ndarray:
    """The loss that a coefficient fitted to this many samples must save: BIC's, or more."""
    return np.maximum(np.log(np.maximum(samples, 2)), _LEAST_GAIN * samples)


def _spaced(rows: np.ndarray) -> np.ndarray:
    return rows[:: -(-len(rows) // _MOST_MEMBERS)] if len(rows) else rows


def _ridged(products: np.ndarray) -> np.ndarray:
    """Products made safely positive definite, as those of a pure tone or a ramp are not."""
    size = np.einsum("nii->n", products)[:, None, None]
    return products + (1e-12 * size + FLOOR) * np.eye(products.shape[1])
