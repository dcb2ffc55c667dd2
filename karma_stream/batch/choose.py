"""Choose the order and the number of clusters, and say why."""

from copy import deepcopy
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from karma_stream.arma.order import Order, check_order, least_length
from karma_stream.batch.alternation import settle
from karma_stream.batch.auto_clusters import count_clusters
from karma_stream.batch.auto_order import (
    USUAL_LAGS,
    Allowed,
    enough_lags,
    long_lags,
    simplest_order,
)
from karma_stream.batch.objective import Objective
from karma_stream.batch.products import quickest
from karma_stream.batch.restarts import Search
from karma_stream.batch.search import best_run
from karma_stream.batch.series import SeriesProblem
from karma_stream.batch.wandering import most_wander
from karma_stream.windows.panel import Panel
from karma_stream.windows.preprocessing import Preprocessing
from karma_stream.words.text import count

# More series than this would not change a choice, so it is made on a sample.
SAMPLE = 3000
# These give the mean gain from a long order to about 0.5%, at little cost where there is none.
_LONG_SAMPLE = 200


class Choice(NamedTuple):
    """A clustering, its order, and a sentence on whatever was chosen automatically."""

    order: Order
    models: np.ndarray
    labels: np.ndarray
    reason: str


def choose(
    series: Any,
    preprocessing: Preprocessing,
    n_clusters: int | str,
    order: Any,
    *,
    loss: str = "css",
    max_clusters: int = 32,
    seed: int = 0,
) -> Choice:
    """Cluster usable series, choosing `n_clusters` and `order` (d up to 1) where "auto"."""
    rng, reasons = np.random.default_rng(seed), []
    if isinstance(order, str):
        order, reason = choose_order(series, preprocessing, n_clusters, max_clusters, 1, loss, rng)
        reasons.append(reason)
    p, d, q = check_order(order)
    panel = replace(preprocessing, d=d, shortest=least_length(p, q)).panel(series)
    objective = Objective(p, q, loss == "lad")
    problem = SeriesProblem(panel, objective)
    if isinstance(n_clusters, str):
        models, reason = choose_models(panel, objective, max_clusters, rng)
        labels = settle(problem, models, "stay", max_iter=0).labels
        reasons.insert(0, reason)
    else:
        models, labels, _ = best_run(problem, n_clusters, Search(), rng)
    return Choice((p, d, q), models, labels, sentence(reasons))


def sentence(reasons: list[str]) -> str:
    """One sentence from phrases on what was chosen, such as those of `choose_order`."""
    return f"Chose {', and '.join(reasons)}." if reasons else ""


def choose_models(
    panel: Panel, objective: Objective, max_clusters: int, rng: np.random.Generator
) -> tuple[np.ndarray, str]:
    """A model for each cluster that the series hold, and a phrase that says why that many."""
    problem = SeriesProblem(sampled(panel, rng), replace(objective, per_series=True))
    models, reason = count_clusters(quickest(problem), max_clusters, rng)
    return models, counted(len(models), reason)


def counted(clusters: int, reason: str) -> str:
    return f"{count(clusters, 'cluster')}, as {reason}"


def choose_order(
    series: Any,
    preprocessing: Preprocessing,
    n_clusters: int | str,
    max_clusters: int,
    max_d: int,
    loss: str,
    rng: np.random.Generator,
    room_for: tuple[int, int] | None = None,
) -> tuple[Order, str]:
    """An order that leaves every series usable, and a phrase that says why.

    The series are first clustered by an ample AR model, as the order that suits them all at once
    need not suit any one kind. With `room_for`, the order is a limit for clusters to pick within.
    """
    preprocessing = replace(preprocessing, d=0, shortest=least_length(1, 0))
    d = _differences(series, preprocessing, max_d, rng)
    whole = replace(preprocessing, d=d).panel(series)
    panel, allowed = sampled(whole, rng), _fits_in(whole)
    few = sampled(panel, deepcopy(rng), _LONG_SAMPLE)  # later draws do not depend on this
    # Fits by absolute loss, or of every order within a limit, take minutes at a long order.
    long = None if loss == "lad" or room_for else long_lags(few, allowed)
    lags = long or enough_lags(panel, allowed)
    # These clusters serve only to compare orders, so a slower model gets fewer series.
    panel = sampled(panel, rng, SAMPLE * USUAL_LAGS // lags)
    problem = quickest(SeriesProblem(panel, Objective(lags, 0)))
    if isinstance(n_clusters, str):
        models = count_clusters(problem, max_clusters, rng).models
        labels = settle(problem, models, max_iter=0).labels
    else:
        labels = Search(n_init=3).best(problem, n_clusters, rng).labels
    p, q = simplest_order(panel, labels, lags, allowed)
    if room_for and allowed(max(p, room_for[0]), max(q, room_for[1])):
        p, q = max(p, room_for[0]), max(q, room_for[1])
        reason = "within which each cluster has its own"
    elif allowed(p + 1, q):
        reason = "the simplest that fits about as well as any tried"
    else:
        reason = "the most that the shortest series allows"
    if d:
        reason += ", differenced because most series wander or trend"
    return (p, d, q), f"order ({p},{d},{q}), {reason}"


def _differences(
    series: Any, preprocessing: Preprocessing, max_d: int, rng: np.random.Generator
) -> int:
    """Difference for as long as most series wander and none would become unusable."""
    preprocessing = replace(preprocessing, center=True)
    whole = preprocessing.panel(series)
    for d in range(max_d):
        if not most_wander(sampled(whole, rng), _fits_in(whole)):
            return d
        whole, refusals = replace(preprocessing, d=d + 1, shortest=4).screen(series)
        if refusals:
            return d
    return max_d


def _fits_in(panel: Panel) -> Allowed:
    shortest = int(panel.lengths.min())
    return lambda p, q: shortest >= max(least_length(p, q), p + 3)


def sampled(panel: Panel, rng: np.random.Generator, size: int = SAMPLE) -> Panel:
    """At most `size` of the series, drawn at random and kept in their order."""
    if panel.size <= size:
        return panel
    return panel.take(np.sort(rng.choice(panel.size, size, replace=False)))
