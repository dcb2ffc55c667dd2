"""Whether the windows of two models are one group or two.

With enough windows a test of significance tells any two halves of one group apart, so these
figures measure how far apart the groups lie, and do not grow with their number.
"""

from itertools import combinations
from typing import NamedTuple

import numpy as np

# Far above what halves of one group reach, so that a merge never undoes a split.
_CLEAR_DISTANCE, CLEAR_GAP = 16.0, 4.5
# Among few windows a gap opens by chance more easily: by about this over the root of their number.
_CHANCE_GAP = 4
_NOT_ZERO = 1e-300


class Separation(NamedTuple):
    """Between the windows that prefer one model and those that prefer another."""

    # The loss that a window saves under its own side's model. Chance alone gives about 2.5.
    distance: float
    # The gap between the sides in their own standard deviations. A bell curve cut in half gives
    # 2.65, and an even spread 3.46.
    gap: float
    smaller: int  # the windows on the smaller side


def separation(preference: np.ndarray, lengths: np.ndarray) -> Separation:
    """From each window's log loss under one model less that under the other."""
    side = (preference > 0).astype(np.intp)
    counts = np.bincount(side, minlength=2)
    smaller = int(counts.min())
    if smaller < 2:
        return Separation(float(np.abs(preference).mean()) if len(side) else 0.0, 0.0, smaller)
    below, above = np.bincount(side, preference) / counts
    # Chance grows with the root of a window's length, and a real difference with all of it.
    gap = max(_gap(preference / scale, side) for scale in (np.sqrt(lengths), lengths))
    return Separation(float(above - below) / 2, gap, smaller)


def _gap(values: np.ndarray, side: np.ndarray) -> float:
    counts = np.bincount(side)
    means = np.bincount(side, values) / counts
    variances = np.bincount(side, np.square(values - means[side])) / (counts - 1)
    return float((means[1] - means[0]) / (np.sqrt(variances.sum() / 2) + _NOT_ZERO))


def divided_parts(
    losses: np.ndarray, labels: np.ndarray, lengths: np.ndarray, leniency: float = 1.0
) -> tuple[np.ndarray, float]:
    """Label the windows by groups of models that no clear gap divides; also the least such gap.

    The bars for a clear gap are multiplied by `leniency`.
    """
    groups, gaps = np.arange(losses.shape[1]), []
    for one, other in combinations(range(len(groups)), 2):
        both = (labels == one) | (labels == other)
        sides = separation(losses[both, one] - losses[both, other], lengths[both])
        bar = CLEAR_GAP + _CHANCE_GAP / np.sqrt(sides.smaller + 1)
        if sides.distance < leniency * _CLEAR_DISTANCE or sides.gap < leniency * bar:
            kept, joined = sorted(groups[[one, other]])
            groups[groups == joined] = kept
        else:
            gaps.append(sides.gap)
    return np.unique(groups, return_inverse=True)[1][labels], min(gaps, default=0.0)
