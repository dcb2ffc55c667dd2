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
# The statistic's 1% point for a random walk. A series below it has a steady level.
_STEADY = -3.43
# The statistic's mean and spread over the random walks that neither trend nor pass for steady.
_WALK_MEAN, _WALK_SPREAD = -1.55, 0.79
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
    """All the series that are not plainly steady, or none of them.

    One series cannot tell a walk from a slow return to its level. So they are judged together, by
    the mean of their augmented Dickey-Fuller statistics, after Im, Pesaran and Shin.
    """
    t = _dickey_fuller(panel, enough_lags(panel, allowed))
    t = np.minimum(t[t > _STEADY], _GROWING)
    if not len(t):
        return 0
    margin = max(_LEAST_MARGIN, 2 * _WALK_SPREAD / np.sqrt(len(t)))
    return len(t) if t.mean() > _WALK_MEAN - margin else 0


def _straightness(panel: Panel) -> np.ndarray:
    """The share of each series' variance that a straight line explains."""
    shares = np.empty(panel.size)
    for row, (start, length) in enumerate(zip(panel.starts, panel.lengths, strict=True)):
        x = (panel.values[start : start + length] - panel.centres[row]) / panel.scales[row]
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
