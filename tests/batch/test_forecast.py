"""Forecasts, against statsmodels and against what happens next."""

import numpy as np
import pytest
from statsmodels.tsa.arima.model import ARIMA

from karma_stream import ARMA, KARMA
from karma_stream.errors import SettingError
from tests.streams import THREE, mix, simulate


@pytest.mark.parametrize(("phi", "theta"), [([0.5, -0.3], []), ([], [0.4, 0.2]), ([0.7], [-0.3])])
@pytest.mark.parametrize("d", [0, 1, 2])
@pytest.mark.parametrize("center", [True, False])
def test_matches_statsmodels(rng, phi, theta, d, center):
    x = 3 * simulate(rng, (phi, theta), 1, 300)[0] + 2 * center
    for _ in range(d):
        x = x.cumsum()
    model = ARMA(phi, theta, d, center)
    variance = np.mean(model.residuals(x) ** 2)
    # A mean in the differences is a trend in t ** d.
    drift = [np.diff(x, d).mean() / (2 if d == 2 else 1)] * center
    theirs = ARIMA(x, order=model.order, trend=[0] * d + [1] if center else "n")
    theirs = theirs.filter([*drift, *phi, *theta, variance]).get_forecast(12)
    ours = model.forecast(x, 12, level=0.8)
    assert ours.mean == pytest.approx(theirs.predicted_mean, abs=1e-5)
    assert np.c_[ours.lower, ours.upper] == pytest.approx(theirs.conf_int(alpha=0.2), abs=1e-5)


@pytest.mark.parametrize("log", [False, True])
def test_intervals_cover_each_members_future(rng, log):
    x = mix(rng, THREE, 600, length=305)[0]
    x = np.exp(x) if log else (x + 20) * 10 ** rng.uniform(-3, 3, (600, 1))
    past, future = x[:, :300], x[:, 300:]
    _, lower, upper = KARMA(3, (2, 0, 0), log=log, random_state=0).fit(past).forecast(past, 5, 0.9)
    assert ((lower < future) & (future < upper)).mean(axis=0) == pytest.approx(0.9, abs=0.04)


def test_steps_count_from_the_end_even_if_it_is_missing(rng):
    x, model = rng.standard_normal(50), ARMA([0.6], [0.2])
    late = model.forecast([np.nan, *x, np.nan, np.nan], 3)
    assert np.array(late) == pytest.approx(np.array(model.forecast(x, 5))[:, 2:])


def test_bad_arguments_are_named(rng):
    for name, value in (("steps", 0), ("level", 95)):
        with pytest.raises(SettingError, match=name):
            ARMA([0.5]).forecast(rng.standard_normal(20), **{name: value})
