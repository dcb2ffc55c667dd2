"""Choose the order and the number of clusters."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from karma_stream.arma.passes import losses
from karma_stream.arma.recipe import Order, Recipe, check_order, least_length
from karma_stream.batch.search import cluster_panel


class Choice(NamedTuple):
    """A clustering, its order, and a sentence on whatever was chosen automatically."""

    order: Order
    models: np.ndarray
    labels: np.ndarray
    reason: str


def choose(
    series: list[np.ndarray],
    recipe: Recipe,
    n_clusters: int | str,
    order: Any,
    *,
    loss: str = "css",
    max_clusters: int = 32,
    seed: int = 0,
) -> Choice:
    """Cluster usable series, choosing whichever of `n_clusters` and `order` is "auto"."""
    reasons = []
    if isinstance(order, str):
        shortest = min(map(len, series)) - recipe.smooth + 1
        order = (max(1, min(10, shortest // 20)), 0, 0)
        reasons.append(f"order {order} to suit the shortest window")
    p, d, q = check_order(order)
    panel = replace(recipe, d=d, shortest=least_length(p, q)).panel(series)
    if not isinstance(n_clusters, str):
        models, labels = cluster_panel(panel, n_clusters, p, q, loss=loss, seed=seed)
    else:
        best = np.inf
        for k in range(1, max(1, min(max_clusters, panel.size // 5)) + 1):
            found = cluster_panel(panel, k, p, q, loss=loss, n_init=3, seed=seed)
            total = (panel.lengths * np.log(losses(panel, found[0], p).min(axis=1))).mean()
            if total > best - 2:
                break
            best, (models, labels) = total, found
        reasons.append(f"{len(models)} clusters, as one more gains little")
    reason = f"Chose {' and '.join(reasons)}." if reasons else ""
    return Choice((p, d, q), models, labels, reason)
