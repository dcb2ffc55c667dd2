"""The loss that ARMA clusters minimise, and the update that lowers it."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from karma_stream.arma.fit import descend
from karma_stream.arma.lad import descend_lad, lad_equations
from karma_stream.arma.panel import Panel
from karma_stream.arma.passes import normal_equations

Sums = tuple[np.ndarray, np.ndarray, np.ndarray]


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
        self, equations: Callable[..., Sums], start: np.ndarray, fully: bool
    ) -> tuple[np.ndarray, np.ndarray]:
        """Models after a step or a whole fit, and their losses."""
        if self.absolute:
            return descend_lad(equations, start, self.p, fully)
        if fully:
            return descend(equations, start, self.p, steps=50, tolerance=1e-9)
        return descend(equations, start, self.p, steps=2, tolerance=1e-4)
