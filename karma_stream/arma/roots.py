"""Keep the MA part invertible, so that residuals cannot blow up."""

import numpy as np

from karma_stream.compiled.jit import allocating_kernel, inner

# The largest modulus allowed to the reciprocal of a root.
_MARGIN = 0.999


@inner
def _invertible(theta: np.ndarray, work: np.ndarray) -> bool:
    """Step the polynomial down; every reflection coefficient must be inside (-1, 1)."""
    stretch = 1.0
    for i in range(len(theta)):
        stretch /= _MARGIN
        work[i] = theta[i] * stretch
    for m in range(len(theta) - 1, -1, -1):
        reflection = work[m]
        if abs(reflection) >= 1.0:
            return False
        rest = 1.0 - reflection * reflection
        for i in range((m + 1) // 2):
            one, two = work[i], work[m - 1 - i]
            work[i] = (one - reflection * two) / rest
            work[m - 1 - i] = (two - reflection * one) / rest
    return True


@inner
def pull_in(theta: np.ndarray, work: np.ndarray) -> None:
    """Move all of theta's roots outwards, in ever larger steps, until they clear the margin."""
    step = 0.001
    while step < 2.0 and not _invertible(theta, work):
        shrink = 1.0
        for i in range(len(theta)):
            shrink *= max(1.0 - step, 0.0)
            theta[i] *= shrink
        step *= 1.3


@allocating_kernel
def make_invertible(models: np.ndarray, p: int) -> None:
    """Apply `pull_in` to each row of phi and theta, in place."""
    work = np.empty(models.shape[1])
    for row in range(len(models)):
        pull_in(models[row, p:], work)
