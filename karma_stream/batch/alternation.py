"""The K-Models loop: assign each item to its best model, refit each model to its items."""

from typing import NamedTuple

import numpy as np

from karma_stream.batch.problem import Problem

MAX_ITER = 100
# Up to this many items, the loop goes on until none moves. Among more, a few always hover between
# two models, so it also ends when the loss has all but stopped falling.
FEW = 1000


class Run(NamedTuple):
    """Models, each item's best among them, and the total loss after every assignment."""

    models: np.ndarray
    labels: np.ndarray
    history: list[float]

    @property
    def loss(self) -> float:
        """The total loss at the end."""
        return self.history[-1]


def settle(
    problem: Problem,
    models: np.ndarray,
    empty: str = "vanish",
    max_iter: int = MAX_ITER,
    rough: bool = False,
) -> Run:
    """Run the loop from `models`. An empty cluster may "vanish", "reseed" or "stay" as it is.

    While items are moving, a step toward each cluster's best model does as well as the whole fit.
    The last update is a whole fit, unless the run is `rough`.
    """
    models, labels, loss = _assign(problem, models, empty)
    history, fully = [loss], False
    for left in reversed(range(max_iter)):
        updated = problem.improve(labels, models, fully or not (left or rough))
        if fully and updated.dtype != object and np.array_equal(updated, models):
            break
        before = labels
        models, labels, loss = _assign(problem, updated, empty)
        history.append(loss)
        stalled = problem.size > FEW and history[-2] - loss <= problem.negligible(loss)
        at_rest = stalled or np.array_equal(labels, before)
        if at_rest and (fully or rough):
            break
        fully = at_rest
    return Run(models, labels, history)


def _assign(
    problem: Problem, models: np.ndarray, empty: str
) -> tuple[np.ndarray, np.ndarray, float]:
    labels, loss = problem.assign(models)
    used = np.bincount(labels, minlength=len(models)) > 0
    if used.all() or empty == "stay":
        return models, labels, loss
    for _ in range(2 * len(models) if empty == "reseed" else 0):
        trial = models.copy()
        trial[used.argmin()] = problem.worst_fit(labels, models)[1][0]
        trial_labels, trial_loss = problem.assign(trial)
        if not trial_loss < loss:  # there are fewer different items than clusters
            break
        models, labels, loss = trial, trial_labels, trial_loss
        if (used := np.bincount(labels, minlength=len(models)) > 0).all():
            break
    return models[used], (used.cumsum() - 1)[labels], loss
