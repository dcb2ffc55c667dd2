"""Least absolute deviations, against linear programming and a general optimiser."""

import numpy as np
import pytest
from scipy.optimize import linprog, minimize

from karma_stream import ARMA, KARMA
from karma_stream.arma.lad import lad_equations
from karma_stream.windows.preprocessing import Preprocessing
from tests.streams import SLOW, simulate


@pytest.mark.parametrize(("count", "length", "p"), [(1, 30, 1), (5, 100, 2), (20, 150, 6)])
@pytest.mark.parametrize("rounded", [False, True])
def test_ar_reaches_the_optimum_of_the_linear_programme(rng, count, length, p, rounded):
    x = simulate(rng, SLOW, count, length, "heavy") * rng.uniform(1, 5, (count, 1))
    x = [(row.round() if rounded else row)[: length - i] for i, row in enumerate(x)]
    design = np.array([row[t - p : t][::-1] for row in x for t in range(p, len(row))])
    target = np.concatenate([row[p:] for row in x])
    dual = linprog(-target, A_eq=design.T, b_eq=np.zeros(p), bounds=(-1, 1))
    model = KARMA(1, (p, 0, 0), "lad", "shared", center=False).fit(x)
    assert np.abs(target - design @ model.models_[0].phi).sum() == pytest.approx(-dual.fun, 1e-6)
    assert model.loss_ == pytest.approx(-dual.fun, 1e-6)
    if not rounded:  # ties leave more than one optimum
        assert model.models_[0].phi == pytest.approx(-dual.eqlin.marginals, abs=1e-3)


def naive_loss(x, row, p):
    sizes = [np.abs(ARMA(row[:p], row[p:]).residuals(series)) for series in x]
    return sum(2 * len(e) * np.log(e.mean()) for e in sizes)


@pytest.mark.parametrize(("p", "q"), [(2, 0), (0, 1), (1, 3), (3, 2)])
def test_the_kernel_gives_the_naive_loss_and_its_gradient(rng, p, q):
    x = [row[: 40 + 3 * i] for i, row in enumerate(simulate(rng, SLOW, 19, 100))]
    panel, row = Preprocessing().panel(x), rng.uniform(-0.3, 0.3, p + q)
    loss, slope, _ = lad_equations(panel, np.zeros(19), row[None], p, np.ones(19), True, 1e-12)
    units = (2 * (panel.lengths - p) * np.log(panel.scales)).sum()
    assert loss[0] + units == pytest.approx(naive_loss(x, row, p))
    steps = 1e-7 * np.eye(p + q)
    gradient = [(naive_loss(x, row + h, p) - naive_loss(x, row - h, p)) / 2e-7 for h in steps]
    assert -2 * slope[0] == pytest.approx(gradient, rel=1e-4, abs=1e-3)


def test_no_optimiser_improves_on_an_arma_fit(rng):
    x = simulate(rng, ((0.6,), (0.4,)), 4, 150, "heavy")
    model = KARMA(1, (1, 0, 1), "lad").fit(x)
    found = np.r_[model.models_[0].phi, model.models_[0].theta]
    other = minimize(lambda row: naive_loss(x, row, 1), [0.6, 0.4], method="Nelder-Mead", tol=1e-6)
    assert model.loss_ <= other.fun + 1e-3
    assert found == pytest.approx(other.x, abs=0.01)


def test_spikes_bend_least_squares_far_more(rng):
    x = simulate(rng, ((0.8,), ()), 30, 300)
    x += 15 * rng.choice([-1, 0, 1], x.shape, p=[0.005, 0.99, 0.005])
    css, lad = (KARMA(1, (1, 0, 0), loss).fit(x).models_[0].phi[0] for loss in ("css", "lad"))
    assert css < 0.55
    assert lad > 0.68
