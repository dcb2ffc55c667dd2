"""The clusters' models and tallies, as arrays with a row for each."""

from typing import NamedTuple

import numpy as np

from karma_stream.arma.roots import pull_in
from karma_stream.jit import inlined, inner
from karma_stream.online.linear import cholesky, solve

# Long, so that a change is noticed before it comes to seem usual.
_USUAL_MEMORY = 2000

TALLY = np.dtype(
    [
        ("id", "i8"),
        ("changed", "i8"),  # the index at which it was born, drifted or merged
        ("last_seen", "i8"),
        ("windows", "i8"),
        ("outliers", "i8"),
        ("settles_at", "i8"),  # its count of windows at which the reference freezes; 0 once it has
        ("share", "f8"),
        ("length", "f8"),  # of a usual window
        # The usual level and spread of the cube root of a window's excess loss.
        ("usual_weight", "f8"),
        ("usual_mean", "f8"),
        ("usual_variance", "f8"),
        ("hold", "f8"),  # after an alert, the least effect that can raise another; it fades
        ("patience", "f8"),  # the windows over which it fades
        ("alerted_at", "i8"),  # its count of windows at its last alert
        ("repeats", "i8"),  # the alerts in a row that came soon after the one before
    ]
)


class Clusters(NamedTuple):
    """The live model adapts and assigns. The reference stays put, and drift is measured from it."""

    tallies: np.ndarray
    live: np.ndarray
    reference: np.ndarray
    information: np.ndarray  # the fading sum of J'J over the windows learned; lower triangle

    @classmethod
    def empty(cls, rows: int, size: int) -> "Clusters":
        models = np.zeros((rows, size))
        return cls(np.zeros(rows, TALLY), models, models.copy(), np.zeros((rows, size, size)))


@inlined
def usual_excess(tally: np.void, size: int, textbook: bool) -> tuple[float, float]:
    """The mean and spread of the cube root of excess loss: never below those of chi-squared."""
    scale, variance = size ** (1.0 / 3.0), 2.0 / (9.0 * size)
    mean, spread = scale * (1.0 - variance), scale * np.sqrt(variance)
    if textbook:
        return mean, spread
    doubt = 1.0 + 5.0 / (tally["usual_weight"] + 1.0)
    return max(mean, tally["usual_mean"]), max(spread, np.sqrt(tally["usual_variance"])) * doubt


@inlined
def note_excess(tally: np.void, root: float) -> None:
    tally["usual_weight"] = min(tally["usual_weight"] + 1.0, _USUAL_MEMORY)
    rate, gap = 1.0 / tally["usual_weight"], root - tally["usual_mean"]
    tally["usual_mean"] += rate * gap
    tally["usual_variance"] = (1.0 - rate) * (tally["usual_variance"] + rate * gap * gap)


@inner
def update(clusters: Clusters, row: int, slope: np.ndarray, p: int, lower: np.ndarray) -> None:
    """One recursive Gauss-Newton step from a mini-batch's summed slope, which it uses up.

    With an MA part the step rests on a linear approximation, so it is damped and kept short.
    """
    model, linear = clusters.live[row], len(slope) == p
    cholesky(clusters.information[row], 1e-10 if linear else 1e-5, lower)
    solve(lower, slope)
    longest = 0.0
    for i in range(len(slope)):
        longest = max(longest, abs(slope[i]))
    shrink = 1.0 if linear else 0.1 / max(longest, 0.1)
    for i in range(len(slope)):
        model[i] += shrink * slope[i]
    pull_in(model[p:], slope)
