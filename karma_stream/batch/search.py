"""Cluster a prepared panel."""

import numpy as np

from karma_stream.arma.fit import fit_groups
from karma_stream.arma.panel import Panel
from karma_stream.arma.passes import losses


def cluster_panel(
    panel: Panel,
    k: int,
    p: int,
    q: int,
    *,
    loss: str = "css",
    n_init: int = 10,
    seed: int = 0,
    start: np.ndarray | None = None,
) -> tuple[np.ndarray, np.ndarray]:
    """Models (rows of phi and theta) and labels: the best of `n_init` starts, or one from `start`.

    Empty clusters vanish, except that every row of `start` keeps its place.
    """
    if start is not None:
        return _run(panel, start, p, q, loss)[1:]
    rng = np.random.default_rng(seed)
    runs = [_run(panel, _seeds(panel, k, p, q, rng), p, q, loss) for _ in range(n_init)]
    _, models, labels = min(runs, key=lambda run: run[0])
    used, labels = np.unique(labels, return_inverse=True)
    return models[used], labels


def _table(panel: Panel, models: np.ndarray, p: int, loss: str) -> np.ndarray:
    counts = (panel.lengths - p)[:, None]
    return counts * np.log(losses(panel, models, p, loss == "lad") / counts)


def _seeds(panel: Panel, k: int, p: int, q: int, rng: np.random.Generator) -> np.ndarray:
    some = panel.take(rng.permutation(panel.size)[:200])
    own = fit_groups(some, np.arange(some.size), some.size, p, q, steps=8)
    table = _table(some, own, p, "css")
    excess = table - table.min(axis=1, keepdims=True) + 1e-9
    chosen = [rng.integers(some.size)]
    for _ in range(min(k, some.size) - 1):
        gap = excess[:, chosen].min(axis=1)
        tries = rng.choice(some.size, 4, p=gap / gap.sum())
        chosen.append(tries[np.minimum(gap[:, None], excess[:, tries]).sum(axis=0).argmin()])
    return own[chosen]


def _run(
    panel: Panel, models: np.ndarray, p: int, q: int, loss: str
) -> tuple[float, np.ndarray, np.ndarray]:
    table = _table(panel, models, p, loss)
    for _ in range(50):
        labels = table.argmin(axis=1)
        models = fit_groups(panel, labels, len(models), p, q, start=models, steps=3)
        table = _table(panel, models, p, loss)
        if (table.argmin(axis=1) == labels).all():
            break
    return table.min(axis=1).sum(), models, table.argmin(axis=1)
