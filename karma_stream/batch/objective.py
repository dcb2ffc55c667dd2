"""The loss that ARMA clusters minimise, and the update that lowers it."""

from abc import abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from karma_stream.arma.estimation import descend
from karma_stream.arma.lad import descend_lad, lad_equations
from karma_stream.arma.passes import Sums, normal_equations
from karma_stream.batch.alternation import FEW
from karma_stream.batch.problem import NEGLIGIBLE, Problem
from karma_stream.windows.panel import Panel


@dataclass(frozen=True)
class Objective:
    """ARMA(p, q) by squared or absolute residuals, with a scale for each series or one for all."""

    p: int
    q: int
    absolute: bool = False
    per_series: bool = True

    @property
    def power(self) -> int:
        """The power of the residuals that is summed."""
        return 1 if self.absolute else 2

    def log_loss(self, mean: np.ndarray) -> np.ndarray:
        """Minus twice a residual's Gaussian or Laplace log-likelihood, less a constant."""
        return 2 / self.power * np.log(mean)

    def loss(self, sums: np.ndarray, counts: np.ndarray) -> np.ndarray:
        """Series' losses, from their sums over `counts` residuals."""
        return counts * self.log_loss(sums / counts) if self.per_series else sums

    def equations(
        self,
        panel: Panel,
        weights: np.ndarray,
        labels: np.ndarray,
        models: np.ndarray,
        **how: float,
    ) -> Sums:
        """Each model's loss, slope and curvature, summed over its series."""
        if self.absolute:
            return lad_equations(panel, labels, models, self.p, weights, self.per_series, **how)
        return normal_equations(panel, labels, models, self.p, weights, self.per_series)

    def descend(
        self, equations: Callable[..., Sums], start: np.ndarray, fully: bool, steps: int = 50
    ) -> tuple[np.ndarray, np.ndarray]:
        """Models after a step or a whole fit, and their losses."""
        if self.absolute:
            return descend_lad(equations, start, self.p, fully)
        if fully:
            return descend(equations, start, self.p, steps, tolerance=1e-9)
        return descend(equations, start, self.p, steps=2, tolerance=1e-4)


class ARMAProblem(Problem):
    """What series in memory and series on Dask's workers have in common."""

    objective: Objective

    @abstractmethod
    def equations(self, labels: np.ndarray, models: np.ndarray, **how: float) -> Sums:
        """Each model's loss, slope and curvature."""

    @abstractmethod
    def samples(self, labels: np.ndarray, k: int) -> np.ndarray:
        """Each cluster's number of residuals: a row without weights, and a row with."""

    def improve(self, labels: np.ndarray, models: np.ndarray, fully: bool) -> np.ndarray:
        # A model with coefficients to spare creeps along a ridge for ever, gaining next to nothing.
        steps = 50 if self.size <= FEW else 12
        return self.objective.descend(partial(self.equations, labels), models, fully, steps)[0]

    def negligible(self, loss: float) -> float:
        count, weighted = self._all_samples
        return NEGLIGIBLE * self.size * (weighted if self.objective.per_series else loss) / count

    @cached_property
    def _all_samples(self) -> list[float]:
        return self.samples(np.zeros(self.size, np.int64), 1)[:, 0].tolist()
