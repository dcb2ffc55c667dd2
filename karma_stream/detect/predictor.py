"""Each key's own autoregression, which gives the error of predicting its next sample.

It models the changes between samples. So it serves a random walk as well as a steady key, and a
move to a new level makes a few large errors, not an endless run of them.
"""

import numpy as np

from karma_stream.compiled.jit import inlined, inner
from karma_stream.compiled.vectors import joined, read, total, write

ORDER = 8
PREDICTOR = np.dtype(
    [
        ("phi", "f8", ORDER),
        ("changes", "f8", ORDER),  # the latest first
        ("clipped", "f8", ORDER),  # the same, as they entered the covariances
        ("covariances", "f8", ORDER + 1),  # by lag
    ]
)

# In samples. It is long, so that a change of rhythm shows in the errors before it is learned.
_FADE = 1 - 1 / 4000
# A ridge on the variance, which keeps the recursion stable on a key without noise.
_RIDGE = 1.001


@inlined
def error(predictor: np.void, change: float, largest: float) -> float:
    """Predict one change, then learn from it as if it were no larger than `largest`."""
    changes, kept = read(predictor["changes"]), min(max(change, -largest), largest)
    clipped, sums = joined(kept, read(predictor["clipped"])), predictor["covariances"]
    write(sums, _FADE * read(sums) + kept * clipped)
    write(predictor["changes"], joined(change, changes))
    write(predictor["clipped"], clipped)
    return change - total(read(predictor["phi"]) * changes)


@inner
def refit(predictor: np.void) -> None:
    """Solve the Yule-Walker equations by the Levinson-Durbin recursion."""
    phi, sums = predictor["phi"], predictor["covariances"]
    variance = _RIDGE * sums[0]
    for lag in range(ORDER):
        phi[lag] = 0.0
    for order in range(ORDER):
        partial = sums[order + 1]
        for lag in range(order):
            partial -= phi[lag] * sums[order - lag]
        if not abs(partial) < variance:
            return
        partial /= variance
        for lag in range((order + 1) // 2):
            near, far = phi[lag], phi[order - 1 - lag]
            phi[lag], phi[order - 1 - lag] = near - partial * far, far - partial * near
        phi[order] = partial
        variance *= 1 - partial * partial


@inner
def reweigh(predictor: np.void, factor: float) -> None:
    """Let the past count for more or less against the samples to come."""
    for lag in range(ORDER + 1):
        predictor["covariances"][lag] *= factor


@inner
def rest(predictor: np.void) -> None:
    """Predict as if the key had long been where it is, so that a large move leaves no echo."""
    for lag in range(ORDER):
        predictor["changes"][lag] = predictor["clipped"][lag] = 0.0


@inner
def forget(predictor: np.void) -> None:
    """Start again with no past."""
    reweigh(predictor, 0.0)
    rest(predictor)
    refit(predictor)
