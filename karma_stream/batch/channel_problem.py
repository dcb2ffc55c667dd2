"""Clustering by vector autoregressions, level and amplitude, as a problem for the loop."""

from functools import cached_property
from typing import Self

import numpy as np

from karma_stream.batch.problem import NEGLIGIBLE, LocalProblem
from karma_stream.var.panel_passes import WHOLE_FIT, Summaries, white_noise


class ChannelProblem(LocalProblem):
    """Windows with a weight on each one's loss. Every fit starts from `pooled`."""

    small_models = False

    def __init__(
        self,
        windows: Summaries,
        weights: np.ndarray | None = None,
        pooled: np.ndarray | None = None,
    ) -> None:
        self.windows, self.size, self._pooled = windows, windows.size, pooled
        self.weights = np.ones(self.size) if weights is None else weights
        # A variance is widened by its count of windows, which the weights' unit must not change.
        self._counts = self.weights / (self.weights.mean() or 1.0) if self.size else self.weights

    @cached_property
    def pooled(self) -> np.ndarray:
        """One model for all the windows of the whole problem, or one that was given."""
        if self._pooled is not None:
            return self._pooled
        start = white_noise(self.windows.shape)[None]
        return self.windows.fit(start, np.zeros(self.size, np.int64), self._counts)[0]

    def take(self, rows: np.ndarray) -> Self:
        return type(self)(self.windows.take(rows), self.weights[rows], self.pooled)

    def losses(self, models: np.ndarray) -> np.ndarray:
        return self.weights[:, None] * self.windows.losses(models)

    def assign(self, models: np.ndarray) -> tuple[np.ndarray, float]:
        table = self.windows.losses(models)
        return table.argmin(axis=1), float(self.weights @ table.min(axis=1))

    def improve(self, labels: np.ndarray, models: np.ndarray, fully: bool) -> np.ndarray:
        return self.windows.fit(models, labels, self._counts, WHOLE_FIT if fully else 1)

    def fit(self, labels: np.ndarray, k: int) -> np.ndarray:
        return self.improve(labels, np.tile(self.pooled, (k, 1)), fully=True)

    def fit_each(self) -> tuple[np.ndarray, np.ndarray]:
        return self.own_models(np.arange(self.size)), self.own_losses

    def own_models(self, rows: np.ndarray) -> np.ndarray:
        """Made when asked for, as a model takes far more room than a window."""
        starts = np.tile(self.pooled, (len(rows), 1))
        return self.windows.take(rows).fit(starts, np.arange(len(rows)), rounds=1)

    @cached_property
    def own_losses(self) -> np.ndarray:
        return self.weights * self.windows.own_losses(self.pooled)

    def misfit(self, labels: np.ndarray, models: np.ndarray) -> np.ndarray:
        return self.weights * self.windows.excess(models, labels)

    def negligible(self, loss: float) -> float:
        return NEGLIGIBLE * float(self.weights.sum())
