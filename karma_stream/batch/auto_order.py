"""Choose p and q."""

from collections.abc import Callable
from functools import partial

import numpy as np

from karma_stream.arma.estimation import descend, fit_groups
from karma_stream.batch.objective import Objective
from karma_stream.batch.products import lagged_products, ridged
from karma_stream.batch.series import SeriesProblem
from karma_stream.windows.panel import Panel

# A resonance takes two lags, so these fit 6 and 20. Work on a window grows as their cube.
USUAL_LAGS, MOST_LAGS = 12, 40
MOST_MIXED = 3, 2  # p and q, in a model that has both
_SAMPLES_A_LAG = 8
_MOST_MEMBERS = 50  # of each cluster, in trying out orders
# A coefficient must cut the residual variance by this share, however many series there are.
_LEAST_GAIN = 0.002
# The lags beyond the usual must together cut it by this share, since a long model is slower and
# needs more windows to show a drift.
_LEAST_LONG_GAIN = 0.05
# One series' gain from them counts for no more than this, so a fifth of the series must gain. A
# timer with little noise gains far more, and would otherwise set the order for all.
_MOST_COUNTED_GAIN = 0.25
# A fit that leaves under this share of the variance is exact, and its gain does not count: the
# windows of one timer would then be told apart by their rounding errors.
_EXACT = 1e-8

Allowed = Callable[[int, int], bool]


def enough_lags(panel: Panel, allowed: Allowed) -> int:
    """The usual AR order of least AIC when each series has a model of its own."""
    most = _most_lags(panel, allowed, USUAL_LAGS)
    counts, lags = (panel.lengths - most)[:, None], np.arange(1, most + 1)
    penalty = 2 * lags * counts / np.maximum(counts - lags - 1, 1)
    return int((counts * np.log(_own_squares(panel, most)) + penalty).sum(axis=0).argmin()) + 1


def long_lags(panel: Panel, allowed: Allowed) -> int | None:
    """The longest AR order that the series afford, if their own fits gain enough from it.

    AIC would charge each series for coefficients that a cluster estimates from many series, and
    so stop short of close resonances.
    """
    most = _most_lags(panel, allowed, MOST_LAGS)
    if most <= USUAL_LAGS:
        return None
    lags = np.array([USUAL_LAGS, most])
    # Divided by the degrees of freedom, so that lags which fit only noise gain nothing.
    variances = _own_squares(panel, most)[:, lags - 1] / (panel.lengths[:, None] - most - lags)
    gains = np.minimum(np.log(variances[:, 0] / variances[:, 1]), _MOST_COUNTED_GAIN)
    gains[variances[:, 1] < _EXACT] = 0
    return most if gains.mean() > _LEAST_LONG_GAIN else None


def _most_lags(panel: Panel, allowed: Allowed, limit: int) -> int:
    return _longest(min(limit, max(2, int(np.median(panel.lengths)) // _SAMPLES_A_LAG)), allowed)


def _longest(limit: int, allowed: Allowed) -> int:
    return max((p for p in range(1, limit + 1) if allowed(p, 0)), default=1)


def _own_squares(panel: Panel, most: int) -> np.ndarray:
    """Each series' sum of squares under its own AR(1) to AR(most)."""
    products = lagged_products(panel, most)
    # With the lags first, the last row of Cholesky's factor holds what each further lag explains.
    order = [*range(1, most + 1), 0]
    last = np.linalg.cholesky(ridged(products[:, order][:, :, order]))[:, -1]
    return np.cumsum(last[:, ::-1] ** 2, axis=1)[:, ::-1][:, 1:]


def simplest_order(
    panel: Panel, labels: np.ndarray, lags: int, allowed: Allowed
) -> tuple[int, int]:
    """The (p, q) that suits these clusters best, when each coefficient has a price."""
    most_p, most_q = MOST_MIXED
    longest = _longest(max(lags, min(lags + 2, USUAL_LAGS)), allowed)
    orders = [(p, 0) for p in range(1, longest + 1)]
    mixed = ((p, q) for q in range(1, most_q + 1) for p in range(min(most_p, longest) + 1))
    orders += [(p, q) for p, q in mixed if allowed(p, q) and p + q <= longest]
    k = int(labels.max()) + 1
    rows = np.concatenate([_spaced(np.flatnonzero(labels == j)) for j in range(k)])
    panel, labels = panel.take(rows), labels[rows]
    samples = int((panel.lengths - longest).sum())

    def score(order: tuple[int, int]) -> float:
        p, q = order
        skip = longest - p  # so that every order is judged on the same residuals
        later = panel._replace(starts=panel.starts + skip, lengths=panel.lengths - skip)
        start = fit_groups(later, labels, k, p, q, steps=8 if q else 1, tolerance=1e-5)
        equations = partial(SeriesProblem(later, Objective(p, q)).equations, labels)
        return descend(equations, start, p, 1)[1].sum() + k * _order_price(p, q, samples / k)

    return min(orders, key=score)


def _order_price(p: int, q: int, samples: float) -> float:
    """The loss that one cluster's model of this order must save.

    Lags beyond the usual have met their least gain together, so each pays only BIC's price. One
    that adds little to a prediction may still be what tells two close resonances apart.
    """
    # An MA part costs a little more: AR is quicker, and its fit has no false minima.
    usual = min(p, USUAL_LAGS) + q + 0.5 * bool(q)
    further = max(p - USUAL_LAGS, 0)
    return float(usual * coefficient_price(np.array(samples)) + further * np.log(samples))


def coefficient_price(samples: np.ndarray) -> np.ndarray:
    """The loss that a coefficient fitted to this many samples must save: BIC's, or more."""
    return np.maximum(np.log(np.maximum(samples, 2)), _LEAST_GAIN * samples)


def _spaced(rows: np.ndarray) -> np.ndarray:
    return rows[:: -(-len(rows) // _MOST_MEMBERS)] if len(rows) else rows
