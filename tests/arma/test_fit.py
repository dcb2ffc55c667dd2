import json

import numpy as np
import pytest
from scipy.optimize import minimize
from statsmodels.stats.diagnostic import acorr_ljungbox
from statsmodels.tsa.ar_model import AutoReg
from statsmodels.tsa.stattools import pacf

from karma_stream import ARMA, fit_arma, grouped_ljung_box
from karma_stream.arma.estimation import descend
from karma_stream.arma.passes import Sums
from karma_stream.errors import InputError, SettingError
from tests.streams import SLOW, simulate


def test_agrees_with_r(data):
    for case in json.loads((data / "r_reference.json").read_text()):
        model = fit_arma([case["series"]], order=case["order"])
        np.testing.assert_allclose(model.phi, case["phi"], atol=1e-4)
        np.testing.assert_allclose(model.theta, case["theta"], atol=1e-4)
        assert model.css(case["series"]) == pytest.approx(case["css"], 1e-6)
        for name, partial in (("ljung_box", False), ("monti", True)):
            test = grouped_ljung_box([case["series"]], model, case["lags"], partial)
            assert test.statistic == pytest.approx(case[name], 1e-3)


def test_pure_ar_is_least_squares(rng):
    x = simulate(rng, SLOW, 1)[0]
    expected = AutoReg(x - x.mean(), 4, trend="n").fit().params
    np.testing.assert_allclose(fit_arma([x], order=(4, 0, 0)).phi, expected, atol=1e-8)


@pytest.mark.parametrize("scale", ["series", "shared"])
def test_finds_the_minimum_for_unequal_lengths_and_scales(rng, scale):
    process = ((0.6, -0.2), (0.4,))
    series = [simulate(rng, process, 1, n)[0].cumsum() * n for n in (60, 90, 200, 400)]

    def loss(c):
        css = np.array([ARMA(c[:2], c[2:], d=1).css(x) for x in series])
        counts = np.array([len(x) - 3 for x in series])
        return counts @ np.log(css) if scale == "series" else np.log(css.sum())

    best = minimize(loss, [0.5, 0, 0.3], method="Nelder-Mead", options={"xatol": 1e-7}).x
    model = fit_arma(series, order=(2, 1, 1), scale=scale)
    np.testing.assert_allclose(np.r_[model.phi, model.theta], best, atol=1e-5)


def test_an_overdifferenced_series_stays_invertible(rng):
    for x in rng.standard_normal((20, 30)):
        theta = fit_arma([x], order=(1, 1, 2)).theta
        assert abs(np.roots(np.r_[1, theta])).max() < 1


def test_an_exact_sine_gives_its_recursion():
    model = fit_arma([np.sin(0.3 * np.arange(200))], order=(2, 0, 0), center=False)
    np.testing.assert_allclose(model.phi, [2 * np.cos(0.3), -1], atol=1e-6)


def test_grouped_statistic_is_the_sum_of_statsmodels(rng):
    series = [x - x.mean() for x in (rng.standard_normal(n) for n in (50, 80, 300))]
    expected = sum(acorr_ljungbox(x, [12]).lb_stat.item() for x in series)
    test = grouped_ljung_box(series, ARMA(theta=[0.0]), lags=12)
    assert (test.statistic, test.df) == (pytest.approx(expected), 35)
    assert grouped_ljung_box(series, ARMA(theta=[0.0]), lags=12, fitted=False).df == 36


@pytest.mark.parametrize("order", [(1, 0), (0, 0, 0), (1.5, 0, 0), (-1, 0, 2), "auto", None])
def test_bad_orders(rng, order):
    with pytest.raises(SettingError, match="order"):
        fit_arma(rng.standard_normal((2, 50)), order=order)


@pytest.mark.parametrize("series", [[], [1.0, 2.0, 4.0], np.arange(9.0), "abc", 3])
def test_bad_collections(series):
    with pytest.raises(InputError, match=r"series|2-D"):
        fit_arma(series, order=(1, 0, 0))


def test_montis_statistic_uses_the_partial_autocorrelations_of_statsmodels(rng):
    x, lags = simulate(rng, SLOW, 1)[0], np.arange(1, 11)
    terms = 200 * 202 * pacf(x, 10, method="ldb")[1:] ** 2 / (200 - lags)
    test = grouped_ljung_box([x], ARMA(theta=[0.0]), lags=10, partial=True)
    assert test.statistic == pytest.approx(terms.sum())


def test_a_step_that_raises_the_loss_is_refused():
    """Newton's step on sqrt(1 + x^2) takes x to -x^3, which diverges from beyond 1."""

    def equations(x):
        loss = np.sqrt(1 + x**2)
        return Sums(loss[:, 0], -x / loss, (loss**-3)[:, :, None])

    losses = [descend(equations, np.array([[2.0]]), 1, steps)[1][0] for steps in range(25)]
    assert losses == sorted(losses, reverse=True) and losses[-1] == pytest.approx(1)
