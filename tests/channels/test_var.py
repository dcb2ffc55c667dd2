"""The vector autoregression's sums against statsmodels and against plain numpy."""

import numpy as np
import pytest
from statsmodels.tsa.api import VAR

from karma_stream import KARMA
from karma_stream.batch.estimator import channel_models
from karma_stream.compiled.jit import allocating_kernel
from karma_stream.var import diagnostics
from karma_stream.var.dimensions import model_shape, new_workspace
from karma_stream.var.panel_passes import Summaries, window_in
from karma_stream.var.summaries import NOISE_FLOOR, summarise
from karma_stream.windows.panel import longest_in
from tests.channels.streams import machine

A1 = np.array([[0.5, 0.2, 0.0], [-0.3, 0.2, 0.1], [0.0, 0.4, -0.3]])
A2 = np.array([[-0.2, 0.0, 0.1], [0.1, -0.3, 0.0], [0.2, 0.0, 0.1]])


@pytest.fixture
def series(rng):
    x = rng.standard_normal((2000, 3)) @ [[1, 0.5, 0.0], [0, 1, -0.4], [0, 0, 1]]
    for t in range(2, len(x)):
        x[t] += A1 @ x[t - 1] + A2 @ x[t - 2]
    return (x - x.mean(axis=0)) / x.std(axis=0)


def summaries(karma, windows, **options):
    models = channel_models(karma)
    return Summaries(models.shape, models.preprocessing.panel(windows), **options), models.rows


def test_a_fit_is_that_of_statsmodels(series):
    (model,) = KARMA(1, (2, 0, 0)).fit([series * [1000, 1, 0.01] + 7]).models_
    theirs = VAR(series).fit(2, trend="n")
    np.testing.assert_allclose(model.phi, theirs.coefs, atol=0.005)
    np.testing.assert_allclose(model.covariance, theirs.sigma_u_mle, atol=0.005)
    np.testing.assert_allclose(model.level, 7)
    np.testing.assert_allclose(model.amplitude, [1000, 1, 0.01])


@allocating_kernel
def ljung_box(shape, panel, model, lags):
    """That of the first window, as the compiled loop works it out."""
    work = new_workspace(shape, longest_in(panel))
    summarise(shape, window_in(panel, 0), work.samples, work, work.summary)
    return diagnostics.ljung_box(shape, model, work.summary, work.samples, lags, work)


@pytest.mark.parametrize("lags", [1, 2])
def test_the_ljung_box_statistic_is_that_of_statsmodels(series, lags):
    windows, models = summaries(KARMA(1, (lags, 0, 0)).fit([series]), [series])
    model = models[0].reshape(model_shape(windows.shape))
    statistic, freedom = ljung_box(windows.shape, windows.panel, model, 12)
    theirs = VAR(series).fit(lags, trend="n").test_whiteness(12, adjusted=True)
    assert statistic == pytest.approx(theirs.test_statistic, rel=0.005)
    assert freedom == theirs.df + 9 * lags  # a stream's windows are not those of the fit


def naive_loss(model, window):
    z = (window - window.mean(axis=1, keepdims=True)) / window.std(axis=1, keepdims=True)
    count, precision = z.shape[1] - 2, np.linalg.inv(model.covariance)
    errors = z[:, 2:] - model.phi[0] @ z[:, 1:-1] - model.phi[1] @ z[:, :-2]
    floor = NOISE_FLOOR * (np.eye(3) + sum(phi @ phi.T for phi in model.phi))
    scale = np.trace(precision @ (errors @ errors.T / count + floor)) / 3
    return count * (np.log(scale) + np.linalg.slogdet(model.covariance)[1] / 3)


def test_losses_are_those_of_the_residuals(rng):
    x = np.concatenate([machine(rng, 10, length=77), machine(rng, 10, together=0.7, length=77)])
    karma = KARMA(2, (2, 0, 0), by="dynamics", random_state=0).fit(x)
    windows, models = summaries(karma, x)
    expected = [[naive_loss(model, window) for model in karma.models_] for window in x]
    np.testing.assert_allclose(windows.losses(models), expected, rtol=1e-8)


def test_windows_that_lack_a_channel_get_the_same_figures_in_groups_as_alone(rng):
    x, labels = machine(rng, 40, together=0.6), np.arange(40) % 2
    karma = KARMA(2, (2, 0, 0), random_state=0).fit(x)
    x[:10, 1], x[5:20, 2] = 3.0, np.nan
    (grouped, models), (alone, _) = summaries(karma, x), summaries(karma, x, groups=False)
    np.testing.assert_allclose(grouped.losses(models), alone.losses(models))
    np.testing.assert_allclose(grouped.fit(models, labels), alone.fit(models, labels), atol=1e-7)


def test_a_channel_that_is_often_missing_keeps_its_correlation(rng):
    x = machine(rng, 200, together=0.8)
    x[::2, 2] = np.nan
    (model,) = KARMA(order=(2, 0, 0), random_state=0).fit(x).models_
    assert model.correlation[1, 2] == pytest.approx(0.8, abs=0.05)
