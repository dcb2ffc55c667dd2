"""AR clustering by least squares, worked from each series' lagged products.

They give a series' sum of squares under any model, and its share of any fit, without reading its
samples again. Rounding costs a very smooth series some digits, so results are finished on samples.
"""

from functools import cache
from typing import Self

import numpy as np

from karma_stream.arma.block import FLOOR
from karma_stream.arma.passes import normal_equations
from karma_stream.batch.objective import Objective
from karma_stream.batch.problem import picked
from karma_stream.batch.series import SeriesProblem
from karma_stream.windows.panel import Panel

_AT_ONCE = 512
_RIDGE = 1e-12
# A mean squared residual below this is the products' rounding error, which differs by processor.
# It is that of one number times the square of coefficients that add up to 100.
_ROUNDING = 1e-12
# As a multiple of the samples' room. It is enough for every order that is chosen automatically.
_MOST_ROOM = 3


class ProductProblem(SeriesProblem):
    """`products` has a row for each series: the upper triangle of sums of x[t - i] * x[t - j]."""

    affordable = 2500

    def __init__(
        self,
        panel: Panel,
        objective: Objective,
        weights: np.ndarray | None = None,
        products: np.ndarray | None = None,
    ) -> None:
        super().__init__(panel, objective, weights)
        self._i, self._j, self._square = i, j, _ = _triangle(objective.p + 1)
        self._times = np.where(i == j, 1.0, 2.0)
        if products is None:
            parts = (panel.take(slice(at, at + _AT_ONCE)) for at in range(0, panel.size, _AT_ONCE))
            products = np.concatenate([lagged_products(s, objective.p)[:, i, j] for s in parts])
        self.products = products

    def take(self, rows: np.ndarray) -> Self:
        return type(self)(
            self.panel.take(rows), self.objective, self.weights[rows], self.products[rows]
        )

    def sums(self, models: np.ndarray) -> np.ndarray:
        return np.maximum(self.products @ self._factors(models).T, _ROUNDING * self.counts[:, None])

    def improve(self, labels: np.ndarray, models: np.ndarray, fully: bool) -> np.ndarray:
        """Weighted least squares. With a scale for each series, the weights follow the fit."""
        per_series = self.objective.per_series
        shares = np.zeros((len(models), self.size))
        for _ in range(20 if fully and per_series else 1):
            loudness = picked(self.sums(models), labels) / self.counts if per_series else 1.0
            shares[labels, np.arange(self.size)] = self.weights / loudness
            step = self._step(shares @ self.products, models)
            models = models + step
            if np.abs(step).max() < 1e-5:
                break
        return models

    def fit(self, labels: np.ndarray, k: int) -> np.ndarray:
        return self.improve(labels, np.zeros((k, self.objective.p)), fully=True)

    def fit_each(self) -> tuple[np.ndarray, np.ndarray]:
        models = self._step(self.products, np.zeros((self.size, self.objective.p)))
        sums = np.einsum("ij,ij->i", self.products, self._factors(models))
        return models, self._weighed(np.maximum(sums, _ROUNDING * self.counts))

    def misfit(self, labels: np.ndarray, models: np.ndarray) -> np.ndarray:
        if self.size > self.affordable:
            return super().misfit(labels, models)
        return np.maximum(self._weighed(picked(self.sums(models), labels)) - self.own[1], 0.0)

    def _factors(self, models: np.ndarray) -> np.ndarray:
        """What each product is multiplied by in each model's sum of squares."""
        taps = np.concatenate([np.ones((len(models), 1)), -models], axis=1)
        return taps[:, self._i] * taps[:, self._j] * self._times

    def _step(self, products: np.ndarray, models: np.ndarray) -> np.ndarray:
        """From each model to the least-squares fit of its row of products; zero for no products."""
        square = products[:, self._square]
        square /= square[:, 1:2, 1:2] + square[:, :1, :1] + 1e-300
        gram = square[:, 1:, 1:]
        slope = square[:, 1:, :1] - gram @ models[:, :, None]
        return np.linalg.solve(gram + _RIDGE * np.eye(models.shape[1]), slope)[:, :, 0]


def lagged_products(panel: Panel, p: int) -> np.ndarray:
    """For each series, the sums over t >= p of x[t - i] * x[t - j], for i and j from 0 to p."""
    return products_near(panel, np.zeros(p), p)


def products_near(panel: Panel, model: np.ndarray, p: int) -> np.ndarray:
    """For each series, the products of its residuals under a model and minus their derivatives."""
    n, size = panel.size, len(model)
    total, slope, gram = normal_equations(
        panel, np.arange(n), np.tile(model, (n, 1)), p, np.ones(n), per_series=False
    )
    products = np.empty((n, size + 1, size + 1))
    products[:, 0, 0], products[:, 1:, 1:] = total, gram
    products[:, 0, 1:] = products[:, 1:, 0] = slope
    return products


def ridged(products: np.ndarray) -> np.ndarray:
    """Products made safely positive definite, as those of a pure tone or a ramp are not."""
    size = np.einsum("...ii->...", products)[..., None, None]
    return products + (1e-12 * size + FLOOR) * np.eye(products.shape[-1])


def quickest(problem: SeriesProblem) -> SeriesProblem:
    """The same problem on products, where they apply and take little more room than the samples."""
    objective, panel = problem.objective, problem.panel
    room = (objective.p + 1) * (objective.p + 2) // 2
    if objective.q or objective.absolute or room > _MOST_ROOM * panel.typical_length:
        return problem
    return ProductProblem(panel, objective, problem.weights)


@cache
def _triangle(size: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The rows and columns of an upper triangle, and where in it each entry of the square is."""
    i, j = np.triu_indices(size)
    square = np.empty((size, size), np.int64)
    square[i, j] = square[j, i] = np.arange(len(i))
    return i, j, square
