"""Fit one ARMA model to a collection, or one to each of many groups at once."""

from collections.abc import Callable
from typing import Any

import numpy as np

from karma_stream.arma.model import ARMA
from karma_stream.arma.order import check_order, least_length
from karma_stream.arma.passes import Sums, normal_equations
from karma_stream.arma.roots import pull_in
from karma_stream.compiled.jit import allocating_kernel, inner
from karma_stream.errors import InputError, SettingError
from karma_stream.windows.panel import Panel
from karma_stream.windows.preprocessing import Preprocessing

# From models to each one's loss, J'e and J'J.
Equations = Callable[[np.ndarray], Sums]

# As shares of the mean of J'J's diagonal: while steps succeed, and after the first that fails.
_LEAST_DAMPING, _FIRST_DAMPING = 1e-12, 1e-4


def fit_arma(series: Any, order: Any, *, scale: str = "series", center: bool = True) -> ARMA:
    """Fit one ARIMA(p, d, q) model to a collection by conditional sum of squares.

    With `scale="series"` each series has its own variance, so its units do not matter. With
    `"shared"` the sums of squares are pooled, and the loudest series count most.

    >>> noise = np.random.default_rng(0).standard_normal((50, 400))
    >>> print(fit_arma(noise[:, 1:] + 0.6 * noise[:, :-1], order=(0, 0, 1)))
    ARMA(0,1) theta=[0.59]
    """
    p, d, q = check_order(order)
    if scale not in ("series", "shared"):
        raise SettingError(f'scale must be "series" or "shared", not {scale!r}')
    panel = Preprocessing(d, center, shortest=least_length(p, q)).panel(series)
    if not panel.size:
        raise InputError("there are no series to fit")
    weights = None if scale == "series" else (panel.scales / panel.scales.max()) ** 2
    labels = np.zeros(panel.size, np.int64)
    model = fit_groups(panel, labels, 1, p, q, weights, scale == "series", tolerance=1e-14)[0]
    return ARMA(model[:p], model[p:], d, center)


def fit_groups(
    panel: Panel,
    labels: np.ndarray,
    k: int,
    p: int,
    q: int,
    weights: np.ndarray | None = None,
    per_series: bool = True,
    steps: int = 200,
    tolerance: float = 1e-7,
) -> np.ndarray:
    """A model for each of `k` labels, as rows of phi and theta. That of an empty group is zeros."""
    weights = np.ones(panel.size) if weights is None else weights

    def equations(models: np.ndarray) -> Sums:
        return normal_equations(panel, labels, models, p, weights, per_series)

    # At zero the AR and MA directions coincide, so begin from the pure AR fit.
    start = np.zeros((k, p + q))
    if p and q:
        start[:, :p] = descend(equations, start[:, :p], p, steps=2)[0]
    return descend(equations, start, p, steps, tolerance)[0]


def descend(
    equations: Equations, start: np.ndarray, p: int, steps: int = 200, tolerance: float = 1e-7
) -> tuple[np.ndarray, np.ndarray]:
    """Damped Gauss-Newton on every row of `start`; return the models and their losses.

    A step that does not lower a model's loss is refused, and its damping raised. For pure AR with
    shared variance the first step is the closed form. A model is done when its next step would
    gain less than `tolerance` times the mean of J'J's diagonal, which is about the square of the
    error left in a coefficient.
    """
    models = np.array(start, float, order="C")
    best = Sums(*(np.array(part, float, order="C") for part in equations(models)))
    trial, tried = models.copy(), best
    damping, moving = np.full(len(models), _LEAST_DAMPING), np.zeros(len(models), bool)
    for left in range(steps, -1, -1):
        if not _step(models, *best, trial, *tried, damping, moving, p, tolerance) or not left:
            break
        tried = equations(trial)
    return models, best.loss


@allocating_kernel
def _step(
    models: np.ndarray,
    loss: np.ndarray,
    slope: np.ndarray,
    gram: np.ndarray,
    trial: np.ndarray,
    trial_loss: np.ndarray,
    trial_slope: np.ndarray,
    trial_gram: np.ndarray,
    damping: np.ndarray,
    moving: np.ndarray,
    p: int,
    tolerance: float,
) -> bool:
    """Keep each trial that was better, and set the next. Return whether any model still moves."""
    size, some = models.shape[1], False
    system, step = np.empty((size, size)), np.empty(size)
    for k in range(len(models)):
        if moving[k] and trial_loss[k] < loss[k]:
            loss[k], damping[k] = trial_loss[k], max(damping[k] / 10, _LEAST_DAMPING)
            for i in range(size):
                models[k, i], slope[k, i] = trial[k, i], trial_slope[k, i]
                for j in range(size):
                    gram[k, i, j] = trial_gram[k, i, j]
        elif moving[k]:
            damping[k] = max(damping[k] * 10, _FIRST_DAMPING)
        moving[k] = _propose(gram[k], slope[k], damping[k], system, step) > tolerance
        for i in range(size):
            trial[k, i] = models[k, i] + (step[i] if moving[k] else 0.0)
        pull_in(trial[k, p:], step)
        some |= moving[k]
    return some


@inner
def _propose(
    gram: np.ndarray, slope: np.ndarray, damping: float, system: np.ndarray, step: np.ndarray
) -> float:
    """Solve for `step` by elimination, and return how much it matters."""
    size, unit, gain, square = len(step), 1e-300, 0.0, 0.0
    for i in range(size):
        unit += gram[i, i] / size
    for i in range(size):
        step[i] = slope[i] / unit
        for j in range(size):
            system[i, j] = gram[i, j] / unit + damping * (i == j)
        for above in range(i):
            ratio = system[i, above] / system[above, above]
            step[i] -= ratio * step[above]
            for j in range(above + 1, size):
                system[i, j] -= ratio * system[above, j]
    for i in range(size - 1, -1, -1):
        for j in range(i + 1, size):
            step[i] -= system[i, j] * step[j]
        step[i] /= system[i, i]
        gain, square = gain + step[i] * slope[i] / unit, square + step[i] * step[i]
    # On a smooth series J'J is far larger than the loss can gain, so the step counts too.
    return max(gain, square)
