"""Cluster a prepared panel."""

from hashlib import blake2b

import numpy as np

from karma_stream.batch.alternation import Run, settle
from karma_stream.batch.objective import Objective
from karma_stream.batch.products import quickest
from karma_stream.batch.restarts import Search
from karma_stream.batch.series import SeriesProblem
from karma_stream.windows.panel import Panel

# A learner refits again and again, each time from the last result, so it need not come to rest.
_REFIT_ITER = 8


def cluster_panel(
    panel: Panel,
    k: int,
    objective: Objective,
    *,
    n_init: int = 10,
    seed: int = 0,
    start: np.ndarray | None = None,
) -> tuple[np.ndarray, np.ndarray]:
    """Models (rows of phi and theta) and labels: the best of `n_init` starts, or one from `start`.

    Empty clusters vanish, except that every row of `start` keeps its place.
    """
    problem = SeriesProblem(panel, objective)
    if start is None:
        run = best_run(problem, k, Search(n_init=n_init), np.random.default_rng(seed))
    else:
        run = settle(problem, np.array(start, float), "stay", _REFIT_ITER, rough=True)
    return run.models, run.labels


def best_weighted_run(
    problem: SeriesProblem,
    k: int,
    search: Search,
    rng: np.random.Generator,
    start: np.ndarray | None,
) -> Run:
    """Like `best_run`. On small inputs, a weight of 3 gives the same result as three copies."""
    distinct = _distinct(problem) if problem.size <= problem.affordable else None
    if distinct is None or distinct.size < k:
        return best_run(problem, k, search, rng, start)
    run = best_run(distinct, k, search, rng, start)
    return run._replace(labels=problem.assign(run.models)[0])


def _distinct(problem: SeriesProblem) -> SeriesProblem | None:
    """Each series that counts, once and in a fixed order. None if each counts once as it is."""
    panel, weights = problem.panel, problem.weights
    if len(set(panel.scales)) == panel.size and (weights == weights[0]).all():
        return None
    counted = np.flatnonzero(weights)
    contents = np.array([blake2b(panel.series(row).data).digest() for row in counted.tolist()])
    _, first, which = np.unique(contents, return_index=True, return_inverse=True)
    totals = np.bincount(which, weights[counted])
    return SeriesProblem(panel.take(counted[first]), problem.objective, totals)


def best_run(
    problem: SeriesProblem,
    k: int,
    search: Search,
    rng: np.random.Generator,
    start: np.ndarray | None = None,
) -> Run:
    """Search, or run from `start`, by the quickest means; then finish on the samples."""
    # Series that share a block all take as long as its longest.
    by_length = problem.panel.lengths.argsort(kind="stable")
    problem = problem.take(by_length)
    quick = quickest(problem)
    run = search.best(quick, k, rng) if start is None else search.settle(quick, start)
    if quick is not problem:
        last = settle(problem, run.models, search.empty, max_iter=1)
        run = last._replace(history=run.history[:-1] + last.history[-1:])
    return run._replace(labels=run.labels[by_length.argsort()])
