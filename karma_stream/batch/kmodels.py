"""K-Models for any family of models."""

from collections.abc import Iterable
from typing import Any, Protocol, Self

import numpy as np
from sklearn.base import BaseEstimator, ClusterMixin
from sklearn.utils.validation import check_is_fitted

from karma_stream.batch.problem import LocalProblem
from karma_stream.batch.settings import check_count, check_search, check_seed, whole
from karma_stream.errors import InputError, SettingError


class ItemFamily(Protocol):
    """A kind of model. The total loss never rises if `fit` minimises the sum of `loss`."""

    def fit(self, items: list[Any]) -> Any:
        """The model that best fits these items, of which there may be only one."""

    def loss(self, item: Any, model: Any) -> float:
        """How badly the model fits the item."""


class KModels(ClusterMixin, BaseEstimator):
    """Cluster anything: give each item to the model that fits it best, refit, and repeat.

    `family` has two methods, `fit(items)` and `loss(item, model)`. The other parameters are as
    in `KARMA`. After `fit` there are `labels_`, `models_`, `loss_`, `loss_history_` and `n_iter_`.

    >>> class Medians:
    ...     def fit(self, items):
    ...         return float(np.median(items))
    ...     def loss(self, item, model):
    ...         return abs(item - model)
    >>> sorted(KModels(Medians(), 2, random_state=0).fit([1, 2, 3, 20, 21, 29]).models_)
    [2.0, 21.0]
    """

    def __init__(
        self,
        family: ItemFamily,
        n_clusters: int = 2,
        *,
        init: str = "k-models++",
        n_init: int = 10,
        random_state: Any = None,
        empty_clusters: str = "reseed",
        max_iter: int = 100,
    ) -> None:
        self.family = family
        self.n_clusters = n_clusters
        self.init = init
        self.n_init = n_init
        self.random_state = random_state
        self.empty_clusters = empty_clusters
        self.max_iter = max_iter

    def fit(self, X: Any, y: Any = None) -> Self:
        """Cluster the items of a sequence, or the rows of an array or a frame."""
        if not all(callable(getattr(self.family, name, None)) for name in ("fit", "loss")):
            raise SettingError("family needs the methods fit(items) and loss(item, model)")
        search = check_search(self.init, self.n_init, self.empty_clusters, self.max_iter)
        problem, k = _FamilyProblem(self.family, _items(X)), whole("n_clusters", self.n_clusters)
        check_count(k, problem.size)
        run = search.best(problem, k, np.random.default_rng(check_seed(self.random_state)))
        self.models_, self.labels_ = list(run.models), run.labels
        self.loss_, self.loss_history_, self.n_iter_ = run.loss, run.history, len(run.history) - 1
        return self

    def transform(self, X: Any) -> np.ndarray:
        """The loss of every item under every model."""
        check_is_fitted(self)
        return _FamilyProblem(self.family, _items(X)).losses(_boxed(self.models_))

    def predict(self, X: Any) -> np.ndarray:
        """The model of least loss for each item."""
        return self.transform(X).argmin(axis=1)

    def score(self, X: Any, y: Any = None) -> float:
        """Minus the mean loss."""
        return -float(self.transform(X).min(axis=1).mean())


class _FamilyProblem(LocalProblem):
    def __init__(self, family: ItemFamily, items: list[Any]) -> None:
        self.family, self.items, self.size = family, items, len(items)

    def take(self, rows: np.ndarray) -> Self:
        return type(self)(self.family, [self.items[row] for row in rows])

    def losses(self, models: np.ndarray) -> np.ndarray:
        table = [[self._loss(item, model) for model in models] for item in self.items]
        return np.array(table).reshape(self.size, len(models))

    def fit(self, labels: np.ndarray, k: int) -> np.ndarray:
        return self.improve(labels, np.empty(k, object), fully=True)

    def improve(self, labels: np.ndarray, models: np.ndarray, fully: bool) -> np.ndarray:
        models = models.copy()
        for label in np.unique(labels):
            models[label] = self.family.fit(
                [self.items[i] for i in np.flatnonzero(labels == label)]
            )
        return models

    def fit_each(self) -> tuple[np.ndarray, np.ndarray]:
        models = [self.family.fit([item]) for item in self.items]
        return _boxed(models), np.array(list(map(self._loss, self.items, models)))

    def _loss(self, item: Any, model: Any) -> float:
        loss = float(self.family.loss(item, model))
        if not np.isfinite(loss):
            raise InputError(
                f"the family's loss is {loss} for {repr(item)[:60]}; it must be finite"
            )
        return loss


def _items(collection: Any) -> list[Any]:
    if not isinstance(collection, Iterable):
        raise InputError(f"expected a sequence of items, not {type(collection).__name__}")
    return list(np.asarray(collection) if hasattr(collection, "columns") else collection)


def _boxed(models: list[Any]) -> np.ndarray:
    """An array with one entry for each model, even if the models are arrays themselves."""
    return np.fromiter(models, object, len(models))
