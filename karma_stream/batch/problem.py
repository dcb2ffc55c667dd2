"""What the K-Models loop needs from a collection and a family of models."""

from abc import ABC, abstractmethod
from functools import cached_property
from typing import Self

import numpy as np

# A negligible fall in loss for each item, where a coefficient fitted to noise gains about 1.
NEGLIGIBLE = 0.002


class Problem(ABC):
    """Items bound to a family of models. Models travel as an array with an entry for each."""

    size: int

    @abstractmethod
    def assign(self, models: np.ndarray) -> tuple[np.ndarray, float]:
        """The model of least loss for each item, and the total of those losses."""

    @abstractmethod
    def improve(self, labels: np.ndarray, models: np.ndarray, fully: bool) -> np.ndarray:
        """Models that fit their items no worse, and with `fully` best. An unused one is kept."""

    def worst_fit(self, labels: np.ndarray, models: np.ndarray) -> tuple[float, np.ndarray]:
        """The most that any item would gain from a model of its own, and an array of that model.

        By default an item cannot have one, so an empty cluster is never reseeded.
        """
        return 0.0, models[:1]

    def negligible(self, loss: float) -> float:
        """A fall from this total loss that is too small to be worth another round."""
        return 0.0


class LocalProblem(Problem):
    """A problem whose items are at hand, so that starts can be drawn from them."""

    # Up to this many items, every start runs on all of them.
    affordable = 500
    # Whether there is room for every item's own model at once.
    small_models = True

    @abstractmethod
    def take(self, rows: np.ndarray) -> Self:
        """The same problem on some of the items."""

    @abstractmethod
    def losses(self, models: np.ndarray) -> np.ndarray:
        """The loss of every item under every model."""

    @abstractmethod
    def fit(self, labels: np.ndarray, k: int) -> np.ndarray:
        """A model for each of `k` labels, none of which is unused."""

    @abstractmethod
    def fit_each(self) -> tuple[np.ndarray, np.ndarray]:
        """Each item's own model, and its loss under that."""

    @cached_property
    def own(self) -> tuple[np.ndarray, np.ndarray]:
        """The result of `fit_each`, worked out once."""
        return self.fit_each()

    def own_models(self, rows: np.ndarray) -> np.ndarray:
        return self.own[0][rows]

    @cached_property
    def own_losses(self) -> np.ndarray:
        return self.own[1]

    @cached_property
    def under_each(self) -> np.ndarray:
        """The loss of every item under every item's own model."""
        return self.losses(self.own_models(np.arange(self.size)))

    def assign(self, models: np.ndarray) -> tuple[np.ndarray, float]:
        table = self.losses(models)
        labels = table.argmin(axis=1)
        return labels, float(picked(table, labels).sum())

    def misfit(self, labels: np.ndarray, models: np.ndarray) -> np.ndarray:
        """What each item would gain from a model of its own."""
        return np.maximum(picked(self.losses(models), labels) - self.own[1], 0.0)

    def is_chance(self, misfit: np.ndarray) -> bool:
        """Whether true models would leave as much misfit, so that a lower loss only fits noise."""
        return False

    def worst_fit(self, labels: np.ndarray, models: np.ndarray) -> tuple[float, np.ndarray]:
        misfit = self.misfit(labels, models)
        worst = np.array([misfit.argmax()])
        return float(misfit.max()), self.take(worst).fit(np.zeros(1, np.int64), 1)


def picked(table: np.ndarray, labels: np.ndarray) -> np.ndarray:
    """From each row, the entry that its label names."""
    return table[np.arange(len(labels)), labels]
