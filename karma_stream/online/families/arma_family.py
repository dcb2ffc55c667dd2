"""ARMA models of one order, under one loss."""

from collections.abc import Sequence
from functools import partial
from typing import Any, Self

import numpy as np

from karma_stream.arma import passes
from karma_stream.arma.estimation import descend
from karma_stream.arma.lad import descend_lad
from karma_stream.arma.model import ARMA, added_loss
from karma_stream.arma.order import Order, check_order
from karma_stream.batch.choose import Choice, choose, choose_models
from karma_stream.batch.levels import recentred
from karma_stream.batch.objective import Objective
from karma_stream.batch.products import products_near
from karma_stream.batch.search import cluster_panel
from karma_stream.batch.sketch import sketch
from karma_stream.compiled.jit import kernel
from karma_stream.compiled.linear import add_multiple
from karma_stream.online.core.family import Family
from karma_stream.online.core.window_store import WIDEST
from karma_stream.online.families.arma_kernels import LAD_CURVATURE, ArmaParameters
from karma_stream.online.learner_settings import LearnerSettings
from karma_stream.storage.section import Section
from karma_stream.windows.panel import Panel
from karma_stream.windows.preprocessing import Preprocessing

# A fit starts from a nearby model, so a few steps of Gauss-Newton reach its minimum, and fewer come
# near it.
_FIT_STEPS, _ROUGH_STEPS = 12, 4
# Clusterings of stored windows are repeated at every review, so each can afford few starts.
_STARTS = 2
# As a share of a window's spread. Stored windows have single precision, which is good to 1e-7,
# and a model's coefficients may multiply that error by some tens.
_ROUNDING = 1e-5


class ArmaFamily(Family):
    """A model is its row of phi and then theta."""

    name = "arma"
    preprocessing: Preprocessing

    def __init__(self, settings: LearnerSettings, order: Order, by_squares: bool = False) -> None:
        p, _, q = self.order = order
        self.objective = Objective(p, q, absolute=settings.loss == "lad")
        # Under absolute loss, outliers and drift are judged from clipped residuals. A model
        # saved in format 1 has baselines from their whole squares, and goes on with those.
        self.by_squares = by_squares
        self.clipped = self.objective.absolute and not by_squares
        self.preprocessing = settings.preprocessing(order)
        self.size = self.signals = self.freedom = p + q
        self.presample, self.information_shape = p, (p + q, p + q)
        self.narrowest, self.widest = p + 1, WIDEST
        self.parameters = ArmaParameters(p, self.objective.absolute, self.clipped)
        # This puts differences of absolute loss on the chi-squared scale that thresholds assume.
        self._curvature = LAD_CURVATURE if self.objective.absolute else 1.0
        self._seed = settings.seed or 0

    @classmethod
    def chosen(cls, settings: LearnerSettings, rows: Any) -> tuple[Self, Choice]:
        """The family of the order that suits a warm-up's windows, and their first models."""
        choice = choose(
            rows,
            settings.preprocessing(settings.order),
            settings.n_clusters,
            settings.order,
            loss=settings.loss,
            max_clusters=settings.max_clusters,
            seed=settings.seed or 0,
        )
        return cls(settings, choice.order), choice

    @classmethod
    def restored(cls, settings: LearnerSettings, section: Section) -> Self:
        order = check_order(section.value("order", list))
        return cls(settings, order, section.value("by_squares", bool))

    def saved(self) -> dict[str, Any]:
        return {"order": self.order, "by_squares": self.by_squares}

    def fit(self, panel: Panel, start: np.ndarray) -> np.ndarray:
        return self._fit(panel, _one_group(panel), start[None], fully=True)[0]

    def fit_each(self, panel: Panel, starts: np.ndarray) -> np.ndarray:
        return self._fit(panel, np.arange(panel.size), starts, fully=False)

    def _fit(self, panel: Panel, labels: np.ndarray, starts: np.ndarray, fully: bool) -> np.ndarray:
        equations = partial(self.objective.equations, panel, np.ones(panel.size), labels)
        if self.objective.absolute:
            return descend_lad(equations, starts, self.presample, fully)[0]
        return descend(equations, starts, self.presample, _FIT_STEPS if fully else _ROUGH_STEPS)[0]

    def cluster(self, panel: Panel, k: int) -> tuple[np.ndarray, np.ndarray]:
        return cluster_panel(panel, k, self.objective, n_init=_STARTS, seed=self._seed)

    def sketch(self, panel: Panel, model: np.ndarray, ks: Sequence[int]) -> list[np.ndarray] | None:
        if self.objective.absolute:  # the spikes that it ignores would decide the result
            return None
        products, rng = (
            products_near(panel, model, self.presample),
            np.random.default_rng(self._seed),
        )
        return sketch(products, panel.lengths - self.presample, ks, rng)

    def find_kinds(self, panel: Panel, most: int) -> np.ndarray:
        return choose_models(panel, self.objective, most, np.random.default_rng(self._seed))[0]

    def refit(self, panel: Panel, models: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return cluster_panel(panel, len(models), self.objective, start=models)

    def differ_only_in_centre(self, panel: Panel, side: np.ndarray, models: np.ndarray) -> bool:
        better = recentred(panel, models, self.presample) if self.preprocessing.center else None
        if better is None:
            return False
        labels = self.nearest(better, models)
        return bool(np.bincount(labels[side]).argmax() == np.bincount(labels[~side]).argmax())

    def losses(self, panel: Panel, models: Any) -> np.ndarray:
        sums = passes.losses(panel, models, self.presample, self.objective.absolute)
        counts = (panel.lengths - self.presample)[:, None]
        return counts * self.objective.log_loss(sums) * self._curvature

    def nearest(self, panel: Panel, models: np.ndarray) -> np.ndarray:
        return passes.nearest(panel, models, self.presample, self.objective.absolute)

    def excess(self, panel: Panel, models: np.ndarray, labels: Any = None) -> np.ndarray:
        labels = _one_group(panel) if labels is None else labels
        return passes.excess_losses(
            panel, labels, np.atleast_2d(models), self.presample, self.clipped
        )

    def fits_exactly(self, panel: Panel, model: np.ndarray) -> np.ndarray:
        squares = passes.losses(panel, model[None], self.presample)[:, 0]
        return squares < _ROUNDING**2 * (panel.lengths - self.presample)

    def information(self, panel: Panel, model: np.ndarray) -> np.ndarray:
        p, absolute, weights = self.presample, self.objective.absolute, np.ones(panel.size)
        if absolute:
            sums = passes.losses(panel, model[None], p, absolute)[:, 0]
            weights = LAD_CURVATURE * np.square((panel.lengths - p) / sums)
        labels = _one_group(panel)
        return passes.normal_equations(panel, labels, model[None], p, weights, not absolute).gram[0]

    def autocorrelations(self, panel: Panel, model: np.ndarray, lags: int) -> np.ndarray:
        return passes.autocorrelations(panel, _one_group(panel), model[None], self.presample, lags)

    def residuals(self, samples: np.ndarray, lengths: np.ndarray, model: np.ndarray) -> np.ndarray:
        p = self.presample
        out = np.zeros((len(samples), int(lengths.max()) - p), np.float32)
        _residuals(samples, lengths.copy(), model[:p].copy(), model[p:].copy(), out)
        return out

    def describe(self, model: np.ndarray) -> ARMA:
        p, d, _ = self.order
        return ARMA(model[:p], model[p:], d, self.preprocessing.center)

    def coefficients(self, model: np.ndarray) -> dict[str, list[float]]:
        arma = self.describe(model)
        return {"phi": arma.phi.tolist(), "theta": arma.theta.tolist()}

    def added_loss(self, before: dict[str, Any], after: dict[str, Any]) -> float:
        return added_loss(ARMA(**before), ARMA(**after))

    def is_usable(self, model: np.ndarray) -> bool:
        return bool((np.abs(np.roots(np.r_[1.0, self.describe(model).theta])) < 1).all())


def _one_group(panel: Panel) -> np.ndarray:
    return np.zeros(panel.size, np.int64)


@kernel
def _residuals(
    samples: np.ndarray, lengths: np.ndarray, phi: np.ndarray, theta: np.ndarray, out: np.ndarray
) -> None:
    for row in range(len(samples)):
        x, e = samples[row], out[row, : max(lengths[row] - len(phi), 0)]
        for lag in range(len(phi) + 1):
            add_multiple(e, -phi[lag - 1] if lag else 1.0, x[len(phi) - lag :])
        for t in range(len(e) if len(theta) else 0):
            for lag in range(min(len(theta), t)):
                e[t] -= theta[lag] * e[t - 1 - lag]
