"""The clusters' models and counts, as arrays with a row for each."""

from typing import NamedTuple

import numpy as np

from karma_stream.compiled.jit import inlined, shared
from karma_stream.online.core.family import Family

# Long, so that a change is noticed before it comes to seem usual.
_USUAL_MEMORY = 2000
# A spread from this many windows is doubled, and one from more is widened by less.
_FEW_WINDOWS = 5.0
# A robust estimate is less precise than a mean, so it counts for no more windows than this.
_MOST_ROBUST_WEIGHT = 100
_MAD_TO_SD = 1.4826

# A cluster whose model stays as it is: it was made from labelled windows, or has taken the name of
# one that was.
TAUGHT, INHERITED = 1, 2

STATS = np.dtype(
    [
        ("id", "i8"),
        ("changed", "i8"),  # the index at which it was born, drifted or merged
        ("last_seen", "i8"),
        ("windows", "i8"),
        ("outliers", "i8"),
        ("settles_at", "i8"),  # its count of windows at which the reference freezes; 0 once it has
        ("split_due", "i8"),  # the index before which it is not searched for a split again
        ("taught", "i8"),  # 0, TAUGHT or INHERITED
        ("share", "f8"),
        ("length", "f8"),  # of a usual window
        # The usual level and spread of the cube root of a window's excess loss.
        ("usual_weight", "f8"),
        ("usual_mean", "f8"),
        ("usual_variance", "f8"),
    ]
)


class Clusters(NamedTuple):
    """The live model adapts and assigns. The reference stays put, and drift is measured from it."""

    stats: np.ndarray
    live: np.ndarray
    reference: np.ndarray
    information: np.ndarray  # a fading sum over the windows learned, as the family keeps it

    @classmethod
    def empty(cls, rows: int, family: Family) -> "Clusters":
        models = np.zeros((rows, family.size))
        information = np.zeros((rows, *family.information_shape))
        return cls(np.zeros(rows, STATS), models, models.copy(), information)

    def set_usual_excess(self, row: int, excess: np.ndarray) -> None:
        """Start a cluster's usual excess loss from figures that its odd members cannot move."""
        if len(excess):
            roots = np.cbrt(excess)
            stats, middle = self.stats[row], np.median(roots)
            stats["usual_mean"] = middle
            stats["usual_weight"] = min(len(roots), _MOST_ROBUST_WEIGHT)
            stats["usual_variance"] = (_MAD_TO_SD * np.median(np.abs(roots - middle))) ** 2


@shared
def usual_excess(stats: np.void, freedom: float, textbook: bool) -> tuple[float, float]:
    """The mean and spread of the cube root of excess loss: never below those of chi-squared."""
    scale, variance = freedom ** (1.0 / 3.0), 2.0 / (9.0 * freedom)  # after Wilson and Hilferty
    mean, spread = scale * (1.0 - variance), scale * np.sqrt(variance)
    if textbook:
        return mean, spread
    doubt = 1.0 + _FEW_WINDOWS / (stats["usual_weight"] + 1.0)
    return max(mean, stats["usual_mean"]), max(spread, np.sqrt(stats["usual_variance"])) * doubt


@inlined
def note_member(stats: np.void, root: float, length: int) -> None:
    """Add a window that is no outlier, by the cube root of its excess loss and its length."""
    stats["usual_weight"] = min(stats["usual_weight"] + 1.0, _USUAL_MEMORY)
    rate, gap = 1.0 / stats["usual_weight"], root - stats["usual_mean"]
    stats["usual_mean"] += rate * gap
    stats["usual_variance"] = (1.0 - rate) * (stats["usual_variance"] + rate * gap * gap)
    stats["length"] += (length - stats["length"]) / stats["usual_weight"]
