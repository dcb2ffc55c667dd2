"""ARMA clustering as a problem for the loop, worked from the samples themselves."""

from functools import partial
from typing import Self

import numpy as np

from karma_stream.arma import passes
from karma_stream.arma.estimation import fit_groups
from karma_stream.arma.passes import Sums
from karma_stream.batch.objective import ARMAProblem, Objective
from karma_stream.batch.problem import LocalProblem, picked
from karma_stream.windows.panel import Panel


class SeriesProblem(ARMAProblem, LocalProblem):
    """A panel, an objective, and a weight on each series' loss in the panel's scaled units."""

    def __init__(
        self, panel: Panel, objective: Objective, weights: np.ndarray | None = None
    ) -> None:
        self.panel, self.objective, self.size = panel, objective, panel.size
        self.weights = np.ones(panel.size) if weights is None else weights
        self.counts = (panel.lengths - objective.p).astype(float)

    def take(self, rows: np.ndarray) -> Self:
        return type(self)(self.panel.take(rows), self.objective, self.weights[rows])

    def sums(self, models: np.ndarray) -> np.ndarray:
        """The sum of squared, or absolute, residuals of every series under every model."""
        return passes.losses(self.panel, models, self.objective.p, self.objective.absolute)

    def losses(self, models: np.ndarray) -> np.ndarray:
        return self.weights[:, None] * self.objective.loss(self.sums(models), self.counts[:, None])

    def assign(self, models: np.ndarray) -> tuple[np.ndarray, float]:
        sums = self.sums(models)
        labels = sums.argmin(axis=1)
        return labels, float(self._weighed(picked(sums, labels)).sum())

    def equations(self, labels: np.ndarray, models: np.ndarray, **how: float) -> Sums:
        return self.objective.equations(self.panel, self.weights, labels, models, **how)

    def samples(self, labels: np.ndarray, k: int) -> np.ndarray:
        return np.array([np.bincount(labels, self.counts * w, k) for w in (1.0, self.weights)])

    def fit(self, labels: np.ndarray, k: int) -> np.ndarray:
        return self.improve(labels, self._by_squares(labels, k), fully=True)

    def fit_each(self) -> tuple[np.ndarray, np.ndarray]:
        labels = np.arange(self.size)
        start = self._by_squares(labels, self.size)
        return self.objective.descend(partial(self.equations, labels), start, fully=False)

    def misfit(self, labels: np.ndarray, models: np.ndarray) -> np.ndarray:
        if self.objective.absolute or not self.objective.per_series:
            return super().misfit(labels, models)
        return self.weights * passes.excess_losses(self.panel, labels, models, self.objective.p)

    def is_chance(self, misfit: np.ndarray) -> bool:
        size = self.objective.p + self.objective.q
        # Chi-squared has this mean on short series, and the rest is a margin.
        expected = self.weights @ (size * (1 + size / self.counts) + 0.3)
        return self.objective.per_series and bool(misfit.sum() < expected)

    def _weighed(self, sums: np.ndarray) -> np.ndarray:
        return self.weights * self.objective.loss(sums, self.counts)

    def _by_squares(self, labels: np.ndarray, k: int) -> np.ndarray:
        """A few steps of least squares from nothing."""
        p, q = self.objective.p, self.objective.q
        return fit_groups(self.panel, labels, k, p, q, steps=4 if q else 2)
