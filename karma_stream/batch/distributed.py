"""A batch fit on series that stay with Dask's workers.

One worker gathers a sample, makes the automatic choices and races the starts. The loop then runs
on everything, and each part sends back only its labels and its summed normal equations. Every task
is a pure function of its part, so Dask can do again whatever a lost worker held.
"""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import dask
import numpy as np

from karma_stream.arma.order import Order
from karma_stream.arma.passes import Sums
from karma_stream.batch import fitting
from karma_stream.batch.alternation import settle
from karma_stream.batch.fitting import Found
from karma_stream.batch.objective import ARMAProblem, Objective
from karma_stream.batch.series import SeriesProblem
from karma_stream.batch.settings import Settings, check_count, check_weights
from karma_stream.errors import InputError, InvalidWindowError, Rejection, SettingError
from karma_stream.windows.aspects import is_arma
from karma_stream.windows.inputs import as_rows
from karma_stream.windows.open_preprocessing import Settled
from karma_stream.windows.panel import Panel

# The sample has at most this many series, and about this many values.
SAMPLE_SERIES, SAMPLE_VALUES = 20_000, 20_000_000
_ONE_CHANNEL = "Dask takes one channel, by its dynamics; fit the others in memory"


class Parts:
    """Delayed collections of series, which together are one collection."""

    def __init__(self, parts: Sequence[Any]) -> None:
        self.parts = list(parts)

    @classmethod
    def of_array(cls, array: Any) -> "Parts":
        """The blocks of rows of a Dask array."""
        if array.ndim != 2 and not (array.ndim == 3 and 1 in array.shape[1:]):
            more = f". {_ONE_CHANNEL}" * (array.ndim == 3)
            raise InputError(
                f"expected a series in each row, not an array of shape {array.shape}{more}"
            )
        whole_rows = array.rechunk(dict.fromkeys(range(1, array.ndim), -1))
        return cls(whole_rows.to_delayed().ravel())

    def lazily(self, work: Callable[..., Any], *each: Sequence[Any]) -> list[Any]:
        """A task for each part, which is given its own entry from each list."""
        calls = zip(self.parts, *each, strict=True)
        return [dask.delayed(work, pure=False)(*arguments) for arguments in calls]

    def map(self, work: Callable[..., Any], *each: Sequence[Any]) -> list[Any]:
        """The results of those tasks, in order."""
        return list(dask.compute(*self.lazily(work, *each)))

    def kept(self, work: Callable[..., Any], *each: Sequence[Any]) -> "Parts":
        """The results of those tasks, left with the workers."""
        return Parts(dask.persist(*self.lazily(work, *each)))

    def gathered(self, work: Callable[..., Any], combine: Callable[..., Any], *each: Any) -> Any:
        """A delayed result, kept by one worker: `combine` on the list of those tasks' results."""
        return dask.delayed(combine, pure=False)(self.lazily(work, *each)).persist()


class PartsProblem(ARMAProblem):
    """The sum of the problems that the workers hold."""

    def __init__(self, problems: Parts, sizes: np.ndarray, objective: Objective) -> None:
        self.problems, self.objective, self.size = problems, objective, int(sizes.sum())
        self._cuts = sizes.cumsum()[:-1]

    def assign(self, models: np.ndarray) -> tuple[np.ndarray, float]:
        labels, losses = zip(*self.problems.map(partial(_assign, models=models)), strict=True)
        return np.concatenate(labels).astype(np.int64), sum(losses)

    def equations(self, labels: np.ndarray, models: np.ndarray, **how: Any) -> Sums:
        each = self._with_labels(partial(SeriesProblem.equations, models=models, **how), labels)
        return Sums.total(each)

    def samples(self, labels: np.ndarray, k: int) -> np.ndarray:
        return np.sum(self._with_labels(partial(SeriesProblem.samples, k=k), labels), axis=0)

    def worst_fit(self, labels: np.ndarray, models: np.ndarray) -> tuple[float, np.ndarray]:
        each = self._with_labels(partial(SeriesProblem.worst_fit, models=models), labels)
        return max(each, key=lambda worst: worst[0])

    def _with_labels(self, work: Callable[..., Any], labels: np.ndarray) -> list[Any]:
        return self.problems.map(work, np.split(_small(labels), self._cuts))


def fit_parts(parts: Parts, sample_weight: Any, settings: Settings) -> Found:
    """Cluster the series of all the parts."""
    if not is_arma(settings.by):
        raise SettingError(f"by={settings.by!r} cannot be used. {_ONE_CHANNEL}")
    parts = parts.kept(as_rows)
    sizes = np.array(parts.map(len))
    if not sizes.any():
        raise InputError("there are no series to cluster")
    parts, sizes = Parts([parts.parts[i] for i in np.flatnonzero(sizes)]), sizes[sizes > 0]
    check_count(settings.n_clusters, int(sizes.sum()))
    weights = np.split(check_weights(sample_weight, int(sizes.sum())), sizes.cumsum()[:-1])
    if settings.start and not isinstance(settings.order, str):
        order, choice = settings.order, ""
        models = fitting.to_rows(settings.start, order)
    else:
        order, models, choice = _search_sample(parts, sizes, weights, settings)

    panels = prepared(parts, settings.preprocessing(order))
    unit = max(panels.map(lambda panel: panel.scales.max()))
    weigh = partial(fitting.weighted_problem, settings=settings, order=order, unit=unit)
    problems = panels.kept(weigh, weights)
    problem = PartsProblem(problems, sizes, settings.objective(order))
    run = settle(problem, models, settings.search.empty, settings.search.max_iter)
    offset = sum(problems.map(fitting.units_offset))
    return fitting.finish(
        problem, Found(order, run, choice), settings, unit, offset, np.concatenate(weights)
    )


def prepared(parts: Parts, preprocessing: Settled) -> Parts:
    """A panel for each part, or an error that places the first unusable series among them all."""
    screened, before = parts.kept(preprocessing.screen), 0
    for size, refusals in screened.map(_size_and_first_refusal):
        for position, reason, message in refusals:
            raise InvalidWindowError(f"window {before + position}: {message}", reason)
        before += size
    return screened.kept(lambda result: result[0])


def _search_sample(
    parts: Parts, sizes: np.ndarray, weights: list[np.ndarray], settings: Settings
) -> tuple[Order, np.ndarray, str]:
    lengths = prepared(parts, settings.first_preprocessing()).map(
        lambda panel: panel.typical_length
    )
    least = settings.max_clusters if isinstance(settings.n_clusters, str) else settings.n_clusters
    count = max(min(SAMPLE_SERIES, SAMPLE_VALUES // max(lengths)), 8 * least)
    total = int(sizes.sum())
    chosen = np.zeros(total, bool)
    chosen[np.random.default_rng(settings.seed).choice(total, min(count, total), False)] = True
    rows = [np.flatnonzero(part) for part in np.split(chosen, sizes.cumsum()[:-1])]
    sample, search = partial(_sample, settings=settings), partial(_search, settings=settings)
    return parts.gathered(sample, search, rows, weights).compute()


def _sample(
    part: Any, rows: np.ndarray, weights: np.ndarray, settings: Settings
) -> tuple[list[Any], np.ndarray]:
    """The rows named, and any that an order chosen without them might leave unusable."""
    if isinstance(settings.order, str):
        rows = np.union1d(rows, [settings.first_preprocessing().panel(part).lengths.argmin()])
        for d in range(1, fitting.MAX_D + 1):
            for refusal in settings.preprocessing((1, d, 1)).screen(part)[1][:1]:
                rows = np.union1d(rows, [refusal.position])
    return [part[row] for row in rows], weights[rows]


def _search(
    samples: list[tuple[list[Any], np.ndarray]], settings: Settings
) -> tuple[Order, np.ndarray, str]:
    rows = [row for part, _ in samples for row in part]
    weights = np.concatenate([part for _, part in samples])
    order, run, choice = fitting.search_rows(rows, weights, settings)[1]
    return order, run.models, choice


def _size_and_first_refusal(screened: tuple[Panel, list[Rejection]]) -> tuple[int, list[Rejection]]:
    return screened[0].size, screened[1][:1]


def _assign(problem: SeriesProblem, models: np.ndarray) -> tuple[np.ndarray, float]:
    labels, loss = problem.assign(models)
    return _small(labels), loss


def _small(labels: np.ndarray) -> np.ndarray:
    """Labels cross the network at every step, usually in a byte each."""
    return labels.astype(np.min_scalar_type(labels.max()))
