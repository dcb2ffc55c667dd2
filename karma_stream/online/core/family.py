"""The learner's only way to its models: ARMA of one order, under one loss.

A model is a row of coefficients, whose meaning only this module and the compiled loop know.
"""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np

from karma_stream.arma import passes
from karma_stream.arma.estimation import descend
from karma_stream.arma.lad import descend_lad
from karma_stream.arma.model import ARMA
from karma_stream.arma.order import Order
from karma_stream.batch.choose import choose_models
from karma_stream.batch.levels import recentred
from karma_stream.batch.objective import Objective
from karma_stream.batch.products import products_near
from karma_stream.batch.search import cluster_panel
from karma_stream.batch.sketch import sketch
from karma_stream.online.core.loop import LAD_CURVATURE
from karma_stream.online.learner_settings import LearnerSettings
from karma_stream.windows.panel import Panel

# A fit starts from a nearby model, so a few steps of Gauss-Newton reach its minimum, and fewer come
# near it.
_FIT_STEPS, _ROUGH_STEPS = 12, 4
# Clusterings of stored windows are repeated at every review, so each can afford few starts.
_STARTS = 2
# As a share of a window's spread. Stored windows have single precision, which is good to 1e-7,
# and a model's coefficients may multiply that error by some tens.
_ROUNDING = 1e-5


class Family:
    """Prepares windows, fits models to them, and measures and describes those models."""

    def __init__(self, settings: LearnerSettings, order: Order, by_squares: bool = False) -> None:
        p, _, q = self.order = order
        self.objective = Objective(p, q, absolute=settings.loss == "lad")
        # Under absolute loss, outliers and drift are judged from clipped residuals. A model
        # saved in format 1 has baselines from their whole squares, and goes on with those.
        self.by_squares = by_squares
        self.clipped = self.objective.absolute and not by_squares
        self.preprocessing = settings.preprocessing(order)
        self.size = p + q  # coefficients in a model
        self.presample = p  # samples at the start of a window that have no residual
        # This puts differences of absolute loss on the chi-squared scale that thresholds assume.
        self._curvature = LAD_CURVATURE if self.objective.absolute else 1.0
        self._seed = settings.seed or 0

    def fit(self, panel: Panel, start: np.ndarray) -> np.ndarray:
        """One model for some windows."""
        return self._fit(panel, _one_group(panel), start[None], fully=True)[0]

    def fit_each(self, panel: Panel, starts: np.ndarray) -> np.ndarray:
        """A rough model for each window, as a start for a fit to more."""
        return self._fit(panel, np.arange(panel.size), starts, fully=False)

    def _fit(self, panel: Panel, labels: np.ndarray, starts: np.ndarray, fully: bool) -> np.ndarray:
        equations = partial(self.objective.equations, panel, np.ones(panel.size), labels)
        if self.objective.absolute:
            return descend_lad(equations, starts, self.presample, fully)[0]
        return descend(equations, starts, self.presample, _FIT_STEPS if fully else _ROUGH_STEPS)[0]

    def cluster(self, panel: Panel, k: int) -> tuple[np.ndarray, np.ndarray]:
        """At most `k` models, and each window's row among them."""
        return cluster_panel(panel, k, self.objective, n_init=_STARTS, seed=self._seed)

    def sketch(self, panel: Panel, model: np.ndarray, ks: Sequence[int]) -> list[np.ndarray] | None:
        """The losses that `cluster` would roughly come to for each count, on windows near a model.

        None under absolute loss, since the spikes that it ignores would decide the result.
        """
        if self.objective.absolute:
            return None
        products, rng = (
            products_near(panel, model, self.presample),
            np.random.default_rng(self._seed),
        )
        return sketch(products, panel.lengths - self.presample, ks, rng)

    def find_kinds(self, panel: Panel, most: int) -> np.ndarray:
        """A model for each kind that some windows hold."""
        return choose_models(panel, self.objective, most, np.random.default_rng(self._seed))[0]

    def refit(self, panel: Panel, models: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Like `cluster`, from these models, each of which keeps its row."""
        return cluster_panel(panel, len(models), self.objective, start=models)

    def differ_only_in_centre(self, panel: Panel, side: np.ndarray, models: np.ndarray) -> bool:
        """Whether two groups of windows prefer the same model once their centres are corrected.

        So it is with windows of one clean tone that start at different phases.
        """
        better = recentred(panel, models, self.presample) if self.preprocessing.center else None
        if better is None:
            return False
        labels = self.nearest(better, models)
        return bool(np.bincount(labels[side]).argmax() == np.bincount(labels[~side]).argmax())

    def losses(self, panel: Panel, models: Any) -> np.ndarray:
        """A log loss for each window and model. A difference is a likelihood-ratio statistic."""
        sums = passes.losses(panel, models, self.presample, self.objective.absolute)
        counts = (panel.lengths - self.presample)[:, None]
        return counts * self.objective.log_loss(sums) * self._curvature

    def nearest(self, panel: Panel, models: np.ndarray) -> np.ndarray:
        """The row of least loss for each window."""
        return passes.nearest(panel, models, self.presample, self.objective.absolute)

    def preference(self, panel: Panel, old: np.ndarray, new: np.ndarray) -> np.ndarray:
        """The loss that each window saves under the new model."""
        return self.losses(panel, [old, new]) @ [1, -1]

    def excess(self, panel: Panel, models: np.ndarray, labels: Any = None) -> np.ndarray:
        """What each window would gain from its own fit: over one model, or the one it labels."""
        labels = _one_group(panel) if labels is None else labels
        return passes.excess_losses(
            panel, labels, np.atleast_2d(models), self.presample, self.clipped
        )

    def fits_exactly(self, panel: Panel, model: np.ndarray) -> np.ndarray:
        """Whether each window's residuals are so small that they may be rounding error."""
        squares = passes.losses(panel, model[None], self.presample)[:, 0]
        return squares < _ROUNDING**2 * (panel.lengths - self.presample)

    def information(self, panel: Panel, model: np.ndarray) -> np.ndarray:
        """The curvature of the windows' summed loss, as the compiled loop accumulates it."""
        p, absolute, weights = self.presample, self.objective.absolute, np.ones(panel.size)
        if absolute:
            sums = passes.losses(panel, model[None], p, absolute)[:, 0]
            weights = LAD_CURVATURE * np.square((panel.lengths - p) / sums)
        labels = _one_group(panel)
        return passes.normal_equations(panel, labels, model[None], p, weights, not absolute).gram[0]

    def autocorrelations(self, panel: Panel, model: np.ndarray, lags: int) -> np.ndarray:
        """Those of each window's residuals."""
        return passes.autocorrelations(panel, _one_group(panel), model[None], self.presample, lags)

    def describe(self, model: np.ndarray) -> ARMA:
        """A model as users get it."""
        p, d, _ = self.order
        return ARMA(model[:p], model[p:], d, self.preprocessing.center)

    def coefficients(self, model: np.ndarray) -> dict[str, list[float]]:
        """A model as an alert's evidence."""
        arma = self.describe(model)
        return {"phi": arma.phi.tolist(), "theta": arma.theta.tolist()}

    def is_usable(self, model: np.ndarray) -> bool:
        """Whether residuals under a model stay bounded, which needs an invertible MA part."""
        return bool((np.abs(np.roots(np.r_[1.0, self.describe(model).theta])) < 1).all())


def _one_group(panel: Panel) -> np.ndarray:
    return np.zeros(panel.size, np.int64)
