"""Correct the centres of very predictable series, before they are compared.

A series is centred on its mean, which misses its true level by what is left of its last cycle.
Noise hides that. Without noise it is the largest error left, and as it depends on the phase, the
windows of one clean tone would fall into several clusters.
"""

import numpy as np

from karma_stream.arma import passes
from karma_stream.arma.block import FLOOR
from karma_stream.windows.panel import Panel

# In a series' spreads. The mean of a cycle or more misses by less; a larger shift would let a
# model that is near a unit root pass a trend off as a level.
_LARGEST_SHIFT = 0.5
# The log loss that a shift must save. Chance gives chi-squared on one degree of freedom at most.
_DECISIVE = 20.0
# A few such series cannot make a cluster by their phase.
_LEAST_SHARE = 0.1


def recentred(panel: Panel, models: np.ndarray, p: int) -> Panel | None:
    """Each series centred where its best model has least CSS; None if that makes no difference."""
    below, here, above = (
        passes.losses(panel._replace(centres=panel.centres + side * panel.scales), models, p)
        for side in (-1, 0, 1)
    )
    # CSS is a parabola in the centre, so three points give its minimum.
    slope, curvature = (above - below) / 2, np.maximum(above + below - 2 * here, FLOOR)
    shifts = np.clip(-slope / curvature, -_LARGEST_SHIFT, _LARGEST_SHIFT)
    counts = panel.lengths - p
    least = np.maximum(here + shifts * (slope + shifts * curvature / 2), FLOOR * counts[:, None])
    saved = counts * np.log(here.min(axis=1) / least.min(axis=1))
    if (saved > _DECISIVE).mean() < _LEAST_SHARE:
        return None
    best = shifts[np.arange(panel.size), least.argmin(axis=1)]
    return panel._replace(centres=panel.centres + best * panel.scales)
