"""Fit one ARMA model to a collection, or one to each of many groups at once."""

from collections.abc import Callable
from typing import Any

import numpy as np

from karma_stream.arma.model import ARMA
from karma_stream.arma.order import check_order, least_length
from karma_stream.arma.passes import Sums, normal_equations
from karma_stream.arma.roots import make_invertible
from karma_stream.errors import InputError, SettingError
from karma_stream.windows.panel import Panel
from karma_stream.windows.preprocessing import Preprocessing

# From models to each one's loss, J'e and J'J.
Equations = Callable[[np.ndarray], Sums]

_LEAST_DAMPING = 1e-12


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
    loss, slope, gram = equations(models)
    damping = np.full(len(models), _LEAST_DAMPING)
    identity = np.eye(models.shape[1])
    for _ in range(steps):
        unit = np.einsum("kii->k", gram) / len(identity) + 1e-300
        damped = gram / unit[:, None, None] + damping[:, None, None] * identity
        step = np.linalg.solve(damped, (slope / unit[:, None])[:, :, None])[:, :, 0]
        # On a smooth series J'J is far larger than the loss can gain, so the step counts too.
        moving = (
            np.maximum((step * slope).sum(axis=1) / unit, (step * step).sum(axis=1)) > tolerance
        )
        if not moving.any():
            break
        trial = models + np.where(moving[:, None], step, 0.0)
        make_invertible(trial, p)
        trial_loss, trial_slope, trial_gram = equations(trial)
        better = moving & (trial_loss < loss)
        models[better], loss[better] = trial[better], trial_loss[better]
        slope[better], gram[better] = trial_slope[better], trial_gram[better]
        damping[better] = np.maximum(damping[better] / 10, _LEAST_DAMPING)
        damping[moving & ~better] = np.maximum(damping[moving & ~better] * 10, 1e-4)
    return models, loss
