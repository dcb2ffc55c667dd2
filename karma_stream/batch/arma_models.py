"""What fitted ARMA models say of a panel."""

from typing import NamedTuple

import numpy as np

from karma_stream.arma import passes
from karma_stream.batch.objective import Objective
from karma_stream.windows.panel import Panel
from karma_stream.windows.preprocessing import Preprocessing


class ArmaModels(NamedTuple):
    """`rows` holds each model's phi and theta."""

    objective: Objective
    preprocessing: Preprocessing
    rows: np.ndarray

    def nearest(self, panel: Panel) -> np.ndarray:
        return passes.nearest(panel, self.rows, self.objective.p, self.objective.absolute)

    def distances(self, panel: Panel) -> np.ndarray:
        """The share of each series' variation that each model leaves unexplained."""
        sums = self._sums(panel, np.r_[self.rows, np.zeros_like(self.rows[:1])])
        return sums[:, :-1] / sums[:, -1:]

    def least_losses(self, panel: Panel) -> np.ndarray:
        """A column of losses in the series' own units, and a column of counts of residuals."""
        objective, sums = self.objective, self._sums(panel, self.rows).min(axis=1)
        counts = panel.lengths - objective.p
        if objective.per_series:
            return np.c_[objective.loss(sums, counts) + 2 * counts * np.log(panel.scales), counts]
        return np.c_[sums * panel.scales**objective.power, counts]

    def _sums(self, panel: Panel, rows: np.ndarray) -> np.ndarray:
        return passes.losses(panel, rows, self.objective.p, self.objective.absolute)
