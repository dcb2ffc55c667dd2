"""Give each cluster an order of its own, within a common largest order.

A smaller model is a larger one with zeros, so all clusters are judged on the same residuals.
"""

from functools import partial

import numpy as np

from karma_stream.arma.passes import Sums
from karma_stream.batch.alternation import Run
from karma_stream.batch.auto_order import coefficient_price
from karma_stream.batch.objective import ARMAProblem

_ROUNDS = 10


def with_own_orders(problem: ARMAProblem, run: Run) -> Run:
    """Go on with the loop, with an update that picks each cluster's order as well."""
    models, labels, history = run
    for _ in range(_ROUNDS):
        models, before = _best_orders(problem, labels, models), labels
        labels, loss = problem.assign(models)
        used, labels = np.unique(labels, return_inverse=True)
        models, history = models[used], [*history, loss]
        if np.array_equal(labels, before):
            break
    return Run(models, labels, history)


def _best_orders(problem: ARMAProblem, labels: np.ndarray, models: np.ndarray) -> np.ndarray:
    objective, lags = problem.objective, np.arange(models.shape[1])
    samples, weighted = problem.samples(labels, len(models))
    price = coefficient_price(samples)
    best, least = models.copy(), np.full(len(models), np.inf)
    pure = np.zeros_like(models)
    for p in range(objective.p + 1):
        fitted = pure  # each order starts from the one just below it
        for q in range(0 if p else 1, objective.q + 1):
            free = (lags < p) | ((lags >= objective.p) & (lags < objective.p + q))
            fitted, loss = objective.descend(partial(_only, free, problem, labels), fitted, True)
            pure = pure if q else fitted
            with np.errstate(all="ignore"):  # a cluster of no weight keeps its model
                each = loss / weighted
                score = samples * (each if objective.per_series else objective.log_loss(each))
            score += price * (p + q)
            best[score < least] = fitted[score < least]
            least = np.fmin(least, score)
    return best


def _only(
    free: np.ndarray, problem: ARMAProblem, labels: np.ndarray, models: np.ndarray, **how: float
) -> Sums:
    """Equations that move the free coefficients alone."""
    loss, slope, gram = problem.equations(labels, models, **how)
    return Sums(loss, slope * free, gram * np.outer(free, free))
