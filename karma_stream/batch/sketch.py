"""A rough clustering in a millisecond, to tell whether a whole search is worth making.

Near one model, residuals are linear in the coefficients. So one pass gives each series' sum of
squares as a quadratic in the step from that model, and all the starts run side by side on those.
For pure AR the quadratic is exact.
"""

from collections.abc import Sequence

import numpy as np

from karma_stream.arma.block import FLOOR
from karma_stream.batch.products import ridged
from karma_stream.batch.starts import draw

# For each count. A kind that stands apart fits badly, so it is likely to be drawn as a seed.
_STARTS = 3
# Kinds with a clear gap between them are sorted out in two.
_ROUNDS = 3


def sketch(
    products: np.ndarray, counts: np.ndarray, ks: Sequence[int], rng: np.random.Generator
) -> list[np.ndarray]:
    """For each count of clusters, each series' log loss under each cluster's model.

    `products` come from `products_near`, and `counts` are the series' numbers of residuals.
    """
    products = products / products[:, :1, :1]
    flat = products.reshape(len(products), -1)
    unused = np.repeat(np.arange(max(ks)) >= np.array(ks)[:, None], _STARTS, axis=0)
    seeds = draw(_gain(products), unused.size, rng)
    models = products[seeds].reshape(*unused.shape, *products.shape[1:])
    models[:, 0] = products.sum(axis=0)
    sums = _sums(flat, models, unused)
    for _ in range(_ROUNDS - 1):
        least = sums.min(axis=1, keepdims=True)
        shares = ((sums == least) * (counts / least)).reshape(-1, len(flat))
        sums = _sums(flat, (shares @ flat).reshape(models.shape), unused)
    totals = (np.log(sums.min(axis=1)) @ counts).reshape(len(ks), _STARTS)
    best = totals.argmin(axis=1) + _STARTS * np.arange(len(ks))
    return [(counts * np.log(sums[start, :k])).T for start, k in zip(best, ks, strict=True)]


def _sums(flat: np.ndarray, groups: np.ndarray, unused: np.ndarray) -> np.ndarray:
    """Each series' sum of squares under the least-squares fit to each used group's products."""
    used = groups[~unused]
    taps = np.ones((len(used), groups.shape[-1], 1))
    taps[:, 1:] = -np.linalg.solve(ridged(used[:, 1:, 1:]), used[:, 1:, :1])
    factors = (taps * taps.swapaxes(1, 2)).reshape(len(used), -1)
    sums = np.full((*unused.shape, len(flat)), np.inf)
    sums[~unused] = np.maximum(factors @ flat.T, FLOOR)
    return sums


def _gain(products: np.ndarray) -> np.ndarray:
    """Roughly the share of its sum of squares that each series would save by a fit of its own."""
    slopes = products[:, 0, 1:]
    typical = ridged(products[:, 1:, 1:].mean(axis=0))
    return np.minimum((slopes @ np.linalg.inv(typical) * slopes).sum(axis=1), 1.0)
