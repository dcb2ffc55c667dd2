"""A whole batch fit in memory, from settings to models."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from karma_stream.arma.model import ARMA
from karma_stream.arma.order import Order
from karma_stream.arma.roots import make_invertible
from karma_stream.batch.alternation import Run
from karma_stream.batch.auto_order import MOST_MIXED
from karma_stream.batch.channel_fitting import ChannelModels, check_for_channels, fit_channels
from karma_stream.batch.choose import choose_models, choose_order, sentence
from karma_stream.batch.mixed_orders import with_own_orders
from karma_stream.batch.objective import ARMAProblem
from karma_stream.batch.search import best_weighted_run
from karma_stream.batch.series import SeriesProblem
from karma_stream.batch.settings import Settings, check_count
from karma_stream.errors import SettingError
from karma_stream.windows.channel_preprocessing import ChannelPreprocessing
from karma_stream.windows.panel import Panel

MAX_D = 2


class Found(NamedTuple):
    """The order, the run of lowest loss, and a sentence on what was chosen automatically."""

    order: Order
    run: Run
    choice: str


def fit_rows(rows: Any, weights: np.ndarray, settings: Settings) -> Found:
    """Cluster series that are at hand."""
    problem, found = search_rows(rows, weights, settings)
    unit = problem.panel.scales.max()
    return finish(problem, found, settings, unit, units_offset(problem), weights)


def fit_channel_rows(
    rows: Any, weights: np.ndarray, settings: Settings, preprocessing: ChannelPreprocessing
) -> tuple[ChannelModels, Found]:
    """`fit_rows` for models of channels, level and amplitude."""
    check_count(settings.n_clusters, len(rows))
    given = {name: getattr(settings, name) for name in ("loss", "center", "scale", "mixed_orders")}
    check_for_channels(settings.order, **given)
    if settings.start:
        raise SettingError("init cannot list ARMA models for channels, level or amplitude")
    if settings.weights == "length":
        weights = weights / preprocessing.panel(rows).lengths
    how = settings.n_clusters, settings.order, settings.max_clusters, settings.search, settings.seed
    models, run, choice = fit_channels(rows, preprocessing, *how, weights)
    run = _by_size(run, weights)
    return models._replace(rows=run.models), Found(models.order, run, choice)


def search_rows(rows: Any, weights: np.ndarray, settings: Settings) -> tuple[SeriesProblem, Found]:
    """Make the automatic choices and find the best run, with its loss in scaled units."""
    check_count(settings.n_clusters, len(rows))
    rng, k, order = np.random.default_rng(settings.seed), settings.n_clusters, settings.order
    reasons, start = [], None
    if isinstance(order, str):
        order, reason = _auto_order(rows, settings, rng)
        reasons.append(reason)
    panel = settings.preprocessing(order).panel(rows)
    problem = weighted_problem(panel, weights, settings, order, panel.scales.max())
    if settings.start:
        start = to_rows(settings.start, order)
    if isinstance(k, str):
        models, reason = choose_models(panel, problem.objective, settings.max_clusters, rng)
        reasons.insert(0, reason)
        # A fresh search could lower the loss by giving strays a cluster, which was just refused.
        k, start = len(models), models if settings.search.init == "k-models++" else None
    run = best_weighted_run(problem, k, settings.search, rng, start)
    return problem, Found(order, run, sentence(reasons))


def weighted_problem(
    panel: Panel, weights: np.ndarray, settings: Settings, order: Order, unit: float
) -> SeriesProblem:
    """With a shared scale, losses are counted in multiples of `unit`, lest they overflow."""
    objective = settings.objective(order)
    if settings.weights == "length":
        weights = weights / (panel.lengths - objective.p)
    if not objective.per_series:
        weights = weights * (panel.scales / unit) ** objective.power
    return SeriesProblem(panel, objective, weights)


def units_offset(problem: SeriesProblem) -> float:
    """What the series' own units add to the loss when each has its own scale."""
    return float((2 * problem.weights * problem.counts * np.log(problem.panel.scales)).sum())


def finish(
    problem: ARMAProblem,
    found: Found,
    settings: Settings,
    unit: float,
    offset: float,
    weights: np.ndarray,
) -> Found:
    """Pick each cluster's order if asked, number the clusters, and give losses the data's units."""
    run = with_own_orders(problem, found.run) if settings.mixed_orders else found.run
    if not settings.start:
        run = _largest_first(problem, run, weights)
    objective, history = problem.objective, np.array(run.history)
    with np.errstate(over="ignore"):
        history = history + offset if objective.per_series else history * unit**objective.power
    return found._replace(run=run._replace(history=history.tolist()))


def to_rows(models: Sequence[ARMA], order: Order) -> np.ndarray:
    """Models as rows of phi and theta, with zeros to make up the order."""
    p, _, q = order
    rows = np.zeros((len(models), p + q))
    for row, model in zip(rows, models, strict=True):
        row[: len(model.phi)], row[p : p + len(model.theta)] = model.phi, model.theta
    make_invertible(rows, p)
    return rows


def to_models(rows: np.ndarray, order: Order, settings: Settings) -> list[ARMA]:
    """The reverse of `to_rows`."""
    p, d, _ = order
    models = []
    for row in rows:
        phi, theta = row[:p], row[p:]
        if settings.mixed_orders and row.any():
            phi, theta = np.trim_zeros(phi, "b"), np.trim_zeros(theta, "b")
        models.append(ARMA(phi, theta, d, settings.center))
    return models


def _auto_order(rows: Any, settings: Settings, rng: np.random.Generator) -> tuple[Order, str]:
    k, most = settings.n_clusters, settings.max_clusters
    least = MOST_MIXED if settings.mixed_orders else None
    preprocessing = settings.first_preprocessing()
    return choose_order(rows, preprocessing, k, most, MAX_D, settings.loss, rng, room_for=least)


def _largest_first(problem: ARMAProblem, run: Run, weights: np.ndarray | None) -> Run:
    """So that the same grouping has the same labels, whichever start found it."""
    ranked = _by_size(run, weights)
    # A series that two models fit exactly goes to the first, and must not be moved by a renaming.
    return ranked if np.array_equal(problem.assign(ranked.models)[0], ranked.labels) else run


def _by_size(run: Run, weights: np.ndarray | None) -> Run:
    first = np.unique(run.labels, return_index=True)[1]
    ranked = np.lexsort((first, -np.bincount(run.labels, weights)))
    return Run(run.models[ranked], ranked.argsort()[run.labels], run.history)
