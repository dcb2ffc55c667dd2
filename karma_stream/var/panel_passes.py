"""Losses, fits and residuals of a whole panel of prepared windows. A model is a flat row."""

import math
from collections.abc import Callable
from functools import cached_property
from typing import Any, Self

import numpy as np

from karma_stream.compiled.jit import allocating_kernel, inner, viewing
from karma_stream.compiled.matrices import blend, clear
from karma_stream.compiled.threads import in_slices
from karma_stream.var import diagnostics, likelihood, sums
from karma_stream.var.dimensions import (
    LEFT_OUT,
    MASS,
    SCALARS,
    VARIANCE,
    Shape,
    VarWorkspace,
    model_shape,
    new_workspace,
    samples_in,
    samples_shape,
    summary_shape,
    sums_shape,
    variables,
)
from karma_stream.var.summaries import summarise
from karma_stream.windows.channel_preprocessing import is_present
from karma_stream.windows.panel import Panel, longest_in

# The numbers in the summaries that are kept for a search, which reads them hundreds of times.
_MOST_KEPT = 16_000_000
# A window's weight and its missing channels depend on the model. Three rounds settle that.
WHOLE_FIT = 3


class Summaries:
    """A panel's windows. With `keep`, each is summarised once, if there is room for that.

    `groups` is false for windows that are known to have the same varying channels.
    """

    def __init__(self, shape: Shape, panel: Panel, keep: bool = False, groups: bool = True) -> None:
        self.shape, self.panel, self.keep, self.size = shape, panel, keep, panel.size
        self._has_room = keep and self.size * math.prod(summary_shape(shape)) <= _MOST_KEPT
        self._groups = groups

    @cached_property
    def _kept(self) -> np.ndarray:
        """Has no rows if the kernels are to summarise each window as they come to it."""
        return self.as_array() if self._has_room else np.empty((0, *summary_shape(self.shape)))

    def as_array(self) -> np.ndarray:
        summaries = np.empty((self.size, *summary_shape(self.shape)))
        _summarise(self.shape, self.panel, summaries)
        return summaries

    def take(self, rows: np.ndarray) -> Self:
        return type(self)(self.shape, self.panel.take(rows), self.keep)

    def losses(self, models: Any) -> np.ndarray:
        """A row for each window, and a column for each model."""
        table, models = np.empty((self.size, len(models))), self._matrices(models)
        if not self._alike:
            self._each(_losses, models, table)
        for rows, varies, windows in self._alike:
            table[rows] = windows.losses(self._marginals(models, varies))
        return table

    @cached_property
    def _alike(self) -> list[tuple[np.ndarray, np.ndarray, "Summaries"]]:
        """If some channels do not always vary: the windows, in groups in which the same ones do.

        A marginal model costs as much as a hundred losses, so each group shares its own.
        """
        shape, panel = self.shape, self.panel
        if not (shape.dynamics and self._groups):
            return []
        amplitudes = panel.starts[:, None] + shape.channels + np.arange(shape.channels)
        varying = is_present(panel.values[amplitudes])
        if varying.all():
            return []
        patterns, labels = np.unique(varying, axis=0, return_inverse=True)
        varies = np.zeros((len(patterns), summary_shape(shape)[1]))
        varies[:, : variables(shape)] = np.tile(patterns, shape.lags + 1)
        groups = [np.flatnonzero(labels == label) for label in range(len(patterns))]
        return [
            (rows, own, Summaries(shape, panel.take(rows), self._has_room, groups=False))
            for rows, own in zip(groups, varies, strict=True)
        ]

    def _marginals(self, models: np.ndarray, varies: np.ndarray) -> np.ndarray:
        marginals = models.copy()
        marginals[:, SCALARS, LEFT_OUT] = self.shape.channels - varies[: self.shape.channels].sum()
        _leave_out(self.shape, models, varies, marginals)
        return marginals

    def excess(self, models: np.ndarray, labels: np.ndarray) -> np.ndarray:
        """What each window would gain, over the model that it labels, from a fit of its own."""
        gains = np.empty(self.size)
        self._each(_excess, self._matrices(models), np.array(labels, np.int64), gains)
        return gains

    def own_losses(self, start: np.ndarray) -> np.ndarray:
        """Each window's loss under the model that one round of `fit` makes of it alone."""
        losses = np.empty(self.size)
        self._each(_own_losses, self._matrices([start]), losses)
        return losses

    def totals(self, models: np.ndarray, labels: np.ndarray, weights: Any = 1.0) -> np.ndarray:
        """The sums of each model's windows."""
        totals, models = np.zeros((len(models), *sums_shape(self.shape))), self._matrices(models)
        labels, weights = np.array(labels, np.int64), np.full(self.size, weights, float)
        if not self._alike:
            self.add_to(totals, models, labels, weights)
        moments = np.r_[: variables(self.shape), MASS]
        for rows, varies, windows in self._alike:
            used, own = np.unique(labels[rows], return_inverse=True)
            sums = totals[used]
            earlier, sums[:, moments] = sums[:, moments], 0.0
            windows.add_to(sums, self._marginals(models[used], varies), own, weights[rows])
            _complete(self.shape, models[used], varies, sums)
            sums[:, moments] += earlier
            totals[used] = sums
        return totals

    def add_to(
        self, totals: np.ndarray, models: np.ndarray, labels: np.ndarray, weights: np.ndarray
    ) -> None:
        _add_up(self.shape, self.panel, self._kept, models, labels, weights, totals)

    def fit(
        self, starts: np.ndarray, labels: np.ndarray, weights: Any = 1.0, rounds: int = WHOLE_FIT
    ) -> np.ndarray:
        """A model for each label. One that has no window stays as it is."""
        models = np.array(starts, float)
        for _ in range(rounds):
            _solve(self.shape, self.totals(models, labels, weights), self._matrices(models))
        return models

    def held_out_losses(self, models: np.ndarray, labels: np.ndarray) -> np.ndarray:
        """`losses`, under models that are refitted without the window, in two folds.

        A model of many channels suits the few windows that it was fitted to far better than others
        of their kind, which would pass for a difference between clusters.
        """
        order, table = np.argsort(labels, kind="stable"), np.empty((self.size, len(models)))
        first = np.zeros(self.size, bool)
        first[order[::2]] = True
        for held in (first, ~first):
            refitted = self.fit(models, labels, ~held, rounds=1)
            table[held] = self.losses(refitted)[held]
        return table

    def residuals(self, model: np.ndarray) -> np.ndarray:
        """The whitened residuals by window and channel, padded with zeros."""
        width = samples_shape(self.shape, int(self.panel.lengths.max(initial=0)))
        errors = np.zeros((self.size, *width))
        _residuals(self.shape, self.panel, self._matrices([model])[0], errors)
        return errors

    @property
    def counts(self) -> np.ndarray:
        """Each window's residuals in one channel."""
        return samples_in(self.shape, self.panel.lengths) - self.shape.lags

    def _matrices(self, models: Any) -> np.ndarray:
        return np.require(models, float, ["C", "W"]).reshape(-1, *model_shape(self.shape))

    def _each(self, kernel: Callable[..., None], models: np.ndarray, *columns: np.ndarray) -> None:
        kept = self._kept

        def work(part: slice) -> None:
            kernel(
                self.shape, self.panel.take(part), kept[part], models, *(c[part] for c in columns)
            )

        in_slices(work, self.size, self.panel.typical_length)


def white_noise(shape: Shape) -> np.ndarray:
    """The model from which a first fit starts."""
    model, size = np.zeros(model_shape(shape)), variables(shape)
    for start in range(0, 2 * size, size):
        model[start : start + size, :size] = np.eye(size)
    present = np.arange(size - shape.channels, size)
    model[2 * size + present, present] = 1.0
    model[VARIANCE] = sums.UNKNOWN_VARIANCE
    return model.reshape(-1)


def freedom(shape: Shape) -> float:
    """The mean excess loss of a long window under its true model, or a little more."""
    features, covariances, coefficients = diagnostics.score_parts(shape)
    return features + (covariances + coefficients) / shape.channels


@viewing
def window_in(panel: Panel, row: int) -> np.ndarray:
    return panel.values[panel.starts[row] : panel.starts[row] + panel.lengths[row]]


@viewing
def _summary(
    shape: Shape, panel: Panel, kept: np.ndarray, row: int, work: VarWorkspace
) -> np.ndarray:
    if len(kept):
        return kept[row]
    summarise(shape, window_in(panel, row), work.samples, work, work.summary)
    return work.summary


@allocating_kernel
def _summarise(shape: Shape, panel: Panel, out: np.ndarray) -> None:
    work = new_workspace(shape, longest_in(panel))
    for row in range(len(out)):
        summarise(shape, window_in(panel, row), work.samples, work, out[row])


@allocating_kernel
def _losses(
    shape: Shape, panel: Panel, kept: np.ndarray, models: np.ndarray, out: np.ndarray
) -> None:
    _fill_losses(shape, panel, kept, models, new_workspace(shape, longest_in(panel)), out)


@inner
def _fill_losses(
    shape: Shape,
    panel: Panel,
    kept: np.ndarray,
    models: np.ndarray,
    work: VarWorkspace,
    out: np.ndarray,
) -> None:
    """Apart from its caller, so that it counts no references."""
    for row in range(len(out)):
        summary = _summary(shape, panel, kept, row, work)
        for at in range(len(models)):
            out[row, at] = likelihood.loss(shape, models[at], summary, work)


@allocating_kernel
def _excess(
    shape: Shape,
    panel: Panel,
    kept: np.ndarray,
    models: np.ndarray,
    labels: np.ndarray,
    out: np.ndarray,
) -> None:
    work = new_workspace(shape, longest_in(panel))
    for row in range(len(out)):
        summary = _summary(shape, panel, kept, row, work)
        out[row] = likelihood.excess(shape, models[labels[row]], summary, work)


@allocating_kernel
def _own_losses(
    shape: Shape, panel: Panel, kept: np.ndarray, starts: np.ndarray, out: np.ndarray
) -> None:
    work, start = new_workspace(shape, longest_in(panel)), starts[0]
    model, total = np.empty(model_shape(shape)), np.empty(sums_shape(shape))
    for row in range(len(out)):
        summary = _summary(shape, panel, kept, row, work)
        clear(total)
        blend(model, 1.0, start, 0.0, start)
        sums.add(shape, model, summary, 1.0, 1.0, total, work)
        sums.solve(shape, total, model, work.upper)
        out[row] = likelihood.loss(shape, model, summary, work)


@allocating_kernel
def _add_up(
    shape: Shape,
    panel: Panel,
    kept: np.ndarray,
    models: np.ndarray,
    labels: np.ndarray,
    weights: np.ndarray,
    totals: np.ndarray,
) -> None:
    work = new_workspace(shape, longest_in(panel))
    for row in range(len(labels)):
        if weights[row] > 0:
            summary, label = _summary(shape, panel, kept, row, work), labels[row]
            sums.add(shape, models[label], summary, weights[row], 1.0, totals[label], work)


@allocating_kernel
def _leave_out(shape: Shape, models: np.ndarray, varies: np.ndarray, out: np.ndarray) -> None:
    upper = new_workspace(shape, 0).upper
    for at in range(len(models)):
        likelihood.leave_out(shape, models[at], varies, out[at], upper)


@allocating_kernel
def _complete(shape: Shape, models: np.ndarray, varies: np.ndarray, totals: np.ndarray) -> None:
    work = new_workspace(shape, 0)
    for at in range(len(models)):
        sums.complete_sums(shape, models[at], varies, totals[at], work)


@allocating_kernel
def _solve(shape: Shape, totals: np.ndarray, models: np.ndarray) -> None:
    upper = new_workspace(shape, 0).upper
    for at in range(len(models)):
        if totals[at].any():
            sums.solve(shape, totals[at], models[at], upper)


@allocating_kernel
def _residuals(shape: Shape, panel: Panel, model: np.ndarray, out: np.ndarray) -> None:
    work = new_workspace(shape, longest_in(panel))
    for row in range(len(out)):
        summarise(shape, window_in(panel, row), work.samples, work, work.summary)
        diagnostics.residuals(shape, model, work.summary, work.samples, work, out[row])
