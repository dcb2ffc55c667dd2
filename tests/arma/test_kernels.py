"""Every kernel against a version too plain to be wrong."""

import numba
import numpy as np
import pytest

from karma_stream.arma import passes
from karma_stream.arma.roots import make_invertible
from karma_stream.compiled import jit, threads
from karma_stream.windows.preprocessing import Preprocessing

ORDERS = [(1, 0), (2, 1), (1, 2), (3, 2), (0, 2), (1, 3), (7, 0), (5, 5)]


def naive_residuals(x, model, p):
    e = np.zeros(len(x))
    for t in range(p, len(x)):
        e[t] = x[t] - sum(model[i] * x[t - 1 - i] for i in range(p))
        e[t] -= sum(c * e[t - 1 - j] for j, c in enumerate(model[p:]) if t - 1 - j >= 0)
    return e[p:]


@pytest.fixture(params=ORDERS, ids=str)
def case(request, rng):
    p, q = request.param
    panel = Preprocessing().panel([rng.normal(5, 3, n) for n in rng.integers(25, 70, 21)])
    series = [panel.series(i) / panel.scales[i] for i in range(panel.size)]
    return panel, series, rng.uniform(-0.2, 0.2, (3, p + q)), p, rng.integers(0, 3, panel.size)


@pytest.mark.parametrize("power", [1, 2])
def test_losses(case, power):
    panel, series, models, p, _ = case
    naive = [[(abs(naive_residuals(x, m, p)) ** power).sum() for m in models] for x in series]
    np.testing.assert_allclose(passes.losses(panel, models, p, power == 1), naive)
    assert (passes.nearest(panel, models, p, power == 1) == np.argmin(naive, axis=1)).all()


def test_autocorrelations(case):
    panel, series, models, p, labels = case
    residuals = [naive_residuals(x, models[c], p) for x, c in zip(series, labels, strict=True)]
    naive = [[e[lag:] @ e[:-lag] / (e @ e) for lag in range(1, 12)] for e in residuals]
    np.testing.assert_allclose(passes.autocorrelations(panel, labels, models, p, 11), naive)


@pytest.mark.parametrize("per_series", [True, False])
def test_slope_is_the_numerical_gradient(case, rng, per_series):
    panel, _, models, p, labels = case
    weights = rng.uniform(1, 2, panel.size)

    def equations(models):
        return passes.normal_equations(panel, labels, models, p, weights, per_series)

    nudges = np.eye(models.shape[1]) * 1e-6
    gradient = [(equations(models + h)[0] - equations(models - h)[0]) / 2e-6 for h in nudges]
    np.testing.assert_allclose(-2 * equations(models)[1], np.transpose(gradient), atol=1e-4)


def test_gram_and_excess_loss(case):
    panel, series, models, p, labels = case
    grams, excess = np.zeros((3, *2 * models.shape[1:])), []
    for i, (x, label) in enumerate(zip(series, labels, strict=True)):
        model = models[label]
        e = np.r_[np.zeros(p), naive_residuals(x, model, p)]
        u, v = (np.r_[np.zeros(9), naive_residuals(s, model[p:], 0)] for s in (x, e))
        lags = [(u, n + 1) for n in range(p)] + [(v, n + 1) for n in range(len(model) - p)]
        design = np.array([s[9 + p - lag : len(s) - lag] for s, lag in lags])
        grams[label] += design @ design.T
        one = panel.take(slice(i, i + 1))
        slope = passes.normal_equations(one, [0], model[None], p, [1.0], False)[1][0]
        gain = slope @ np.linalg.solve(design @ design.T, slope) / (e @ e)
        excess.append(-(len(x) - p) * np.log(max(1 - gain, 1e-6)))
    found = passes.normal_equations(panel, labels, models, p, np.ones(panel.size), False)[2]
    np.testing.assert_allclose(found, grams, atol=1e-9)
    if models.shape[1] < 10:  # beyond that some windows are singular, and the ridge shows
        np.testing.assert_allclose(passes.excess_losses(panel, labels, models, p), excess, 1e-4)


def test_a_window_ignores_its_neighbours(case):
    panel, _, models, p, labels = case
    alone = [panel.take(slice(i, i + 1)) for i in range(panel.size)]
    losses = [passes.losses(one, models, p)[0] for one in alone]
    assert np.array_equal(passes.losses(panel, models, p), losses)
    excess = [passes.excess_losses(one, labels[[i]], models, p)[0] for i, one in enumerate(alone)]
    assert np.array_equal(passes.excess_losses(panel, labels, models, p), excess)


def test_the_number_of_cores_changes_nothing(rng, monkeypatch):
    panel = Preprocessing().panel(rng.standard_normal((6000, 200)))
    arguments = rng.integers(0, 2, 6000), rng.uniform(-0.3, 0.3, (2, 3)), 2, np.ones(6000), True
    results = []
    for cores in (1, 2):
        monkeypatch.setattr(threads, "cores", lambda cores=cores: cores)
        results.append(passes.normal_equations(panel, *arguments))
    assert all(map(np.array_equal, *results))


@pytest.mark.parametrize("q", [1, 2, 3, 6])
def test_make_invertible(rng, q):
    def radii(models):
        return np.array([abs(np.roots(np.r_[1, row[1:]])).max() for row in models])

    before = rng.uniform(-1.5, 1.5, (200, 1 + q)) / np.sqrt(q)
    after = before.copy()
    make_invertible(after, 1)
    assert radii(after).max() < 1
    assert np.array_equal((after == before).all(axis=1), radii(before) < 0.999)


def test_a_kernel_works_where_nothing_can_be_cached(monkeypatch):
    monkeypatch.setattr(numba.core.caching.CacheImpl, "_locator_classes", [])
    double = jit.kernel(lambda x: 2 * x)
    assert double(21) == 42 and double.stats.cache_path is None


def test_clipped_excess_is_a_regression_of_the_clipped_residuals(rng):
    panel, model = Preprocessing().panel(rng.standard_t(2, (5, 80))), np.array([0.2, -0.1])
    expected = []
    for x in map(panel.series, range(5)):
        e = naive_residuals(x, model, 2)
        e = np.clip(e, -abs(e).mean() / 2, abs(e).mean() / 2)
        left = np.linalg.lstsq(np.c_[x[1:-1], x[:-2]], e)[1][0]
        expected.append(78 * np.log(e @ e / left))
    found = passes.excess_losses(panel, np.zeros(5), model[None], 2, clipped=True)
    np.testing.assert_allclose(found, expected, 1e-6)


@pytest.mark.parametrize("cores", [1, 2])
def test_results_made_ahead_come_in_order_and_so_does_their_error(cores, monkeypatch):
    monkeypatch.setattr(threads, "cores", lambda: cores)
    table, taken = {"a": None, "b": [], "c": 3, "e": 5}, []
    assert list(threads.map_ahead(table.__getitem__, "abce")) == list(table.values())
    with pytest.raises(KeyError, match="d"):
        taken.extend(threads.map_ahead(table.__getitem__, "abcde"))
    assert taken == [None, [], 3]
