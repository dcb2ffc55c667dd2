"""Tell whether most series wander, so that all should be differenced."""

import numpy as np

from karma_stream.arma.block import FLOOR
from karma_stream.batch.auto_order import Allowed, enough_lags
from karma_stream.batch.products import lagged_products, ridged
from karma_stream.windows.panel import Panel

# A straight line explains this share of a random walk's variance about once in 25 times.
_STRAIGHT = 0.9
# Dickey and Fuller's statistic is above this for a growth curve. It is taken with one lag, since
# many can fit the curve as one slow cycle.
_GROWING = 1.0
# The statistic's 0.1% and 95% points for a random walk. A series below the first has a steady
# level, and one above the second has none. With the first any higher, what remains of a fleet of
# slow series would pass for walks.
_STEADY, _UNSTEADY = -4.1, -0.07
# The statistic's mean and spread over the random walks between those points that are not straight.
_WALK_MEAN, _WALK_SPREAD = -1.65, 0.73
# It is biased on short series, so however many there are, their mean may be this much lower.
_LEAST_MARGIN = 0.15


def most_wander(panel: Panel, allowed: Allowed) -> bool:
    """Whether over half of the centred series trend or are random walks.

    Trends are counted first and set aside, or a few would decide the test of the others.
    """
    trending = (_straightness(panel) > _STRAIGHT) | (_dickey_fuller(panel, 1) > _GROWING)
    walks = 0 if trending.all() else _count_walks(panel.take(~trending), allowed)
    return bool(2 * (trending.sum() + walks) > panel.size)


def _count_walks(panel: Panel, allowed: Allowed) -> int:
    """The series that plainly have no steady level, with all or none of the doubtful ones.

    One series seldom tells a walk from a slow return to its level. So those are judged together, by
    the mean of their augmented Dickey-Fuller statistics, after Im, Pesaran and Shin.
    """
    t = _dickey_fuller(panel, enough_lags(panel, allowed))
    doubtful = t[(t > _STEADY) & (t <= _UNSTEADY)]
    margin = max(_LEAST_MARGIN, 2 * _WALK_SPREAD / np.sqrt(max(len(doubtful), 1)))
    like_walks = len(doubtful) and doubtful.mean() > _WALK_MEAN - margin
    return int((t > (_STEADY if like_walks else _UNSTEADY)).sum())


def _straightness(panel: Panel) -> np.ndarray:
    """The share of each series' variance that a straight line explains."""
    shares = np.empty(panel.size)
    for row, length in enumerate(panel.lengths):
        x = panel.series(row) / panel.scales[row]
        line = np.arange(length) - (length - 1) / 2
        shares[row] = (x @ line) ** 2 / (line @ line) / (x @ x)
    return shares


def _dickey_fuller(panel: Panel, p: int) -> np.ndarray:
    products = ridged(lagged_products(panel, p))
    sides = np.stack([products[:, 1:, 0], np.ones((panel.size, p))], axis=2)
    phi, spread = np.linalg.solve(products[:, 1:, 1:], sides).transpose(2, 0, 1)
    css = np.maximum(products[:, 0, 0] - (phi * sides[:, :, 0]).sum(axis=1), FLOOR)
    variance = css / np.maximum(panel.lengths - 2 * p, 1)
    return (phi.sum(axis=1) - 1) / np.sqrt(variance * np.abs(spread.sum(axis=1)))
