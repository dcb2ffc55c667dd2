"""The monitors' kernels against plain numpy, and the allowances against known answers."""

import numpy as np
import pytest
from scipy.signal import lfilter
from scipy.stats import chi2_contingency

from karma_stream import OnlineKARMA
from karma_stream.online.monitors import shares
from karma_stream.online.monitors.dependence import Shift
from karma_stream.online.monitors.drift import LEAST_EFFECT, DriftMonitor
from karma_stream.online.monitors.drift_statistics import SPANS
from karma_stream.online.monitors.mix import LEAST_MOVED, MixMonitor
from karma_stream.online.monitors.tails import long_tail
from karma_stream.pipeline.learner import model_of
from tests.online.scenarios import DEAF
from tests.streams import SLOW, THREE, mix, simulate


def test_the_score_scan_is_a_two_sample_statistic(rng):
    x = np.vstack([simulate(rng, SLOW, 392), simulate(rng, ((0.64, 0.2), ()), 48)])
    model = OnlineKARMA(1, (2, 0, 0), thresholds=DEAF | {"outlier": 99})
    model.learn_many(x[:200])
    reference = model.models[0]
    model.learn_many(x[200:])
    signals = (
        model_of(model)
        .engine.clusterer.clustering.monitor(DriftMonitor)
        .state.signals.history(0)[0][:, :2]
    )

    centred = x - x.mean(axis=1, keepdims=True)
    e = np.array([reference.residuals(w) for w in x])
    slopes = np.transpose([(e * centred[:, 2 - lag : -lag]).sum(axis=1) for lag in (1, 2)])
    scores = slopes * np.sqrt(198) / np.square(e).sum(axis=1, keepdims=True)
    assert np.isclose(signals, scores).all(axis=1).mean() > 0.97  # the rest were drawn in

    statistics, precision = [], np.linalg.inv(np.cov(signals.T, bias=True))
    for span in (s for s in SPANS if s <= 256):
        shift, base = signals[-span:].mean(axis=0) - signals[:-span].mean(axis=0), 440 - span
        if (square := shift @ precision @ shift) >= LEAST_EFFECT**2:
            statistics.append(square * span * base / 440 / (1 + 30 / base))
    assert model.status()[0].score_shift == pytest.approx(max(statistics))


def test_the_share_scan_is_a_g_test(rng):
    model = OnlineKARMA(3, (2, 0, 0), thresholds=DEAF)
    model.learn_many(
        np.vstack([mix(rng, THREE, 1400)[0], mix(rng, THREE, 160, [0.6, 0.3, 0.1])[0]])
    )
    state, statistics = model_of(model).engine.clusterer.clustering.monitor(MixMonitor).state, []
    rows = state.shares.history()["row"]
    for span in shares.SPANS:
        table = np.array([np.bincount(part, minlength=3) for part in (rows[:-span], rows[-span:])])
        if (
            np.abs(np.diff(table / table.sum(axis=1, keepdims=True), axis=0)).sum() / 2
            >= LEAST_MOVED
        ):
            statistics.append(chi2_contingency(table, lambda_="log-likelihood").statistic)
    assert state.test["statistic"][0] == pytest.approx(max(statistics))


@pytest.mark.parametrize(("taps", "truth"), [([1], 1.0), ([1, 1, 1, 1], 3.9)])
def test_inflation_finds_the_variance_of_a_mean(rng, taps, truth):
    draws = lfilter(taps, 1, rng.standard_normal((40, 1000, 3)), axis=1)
    factors = [Shift(z, np.full(1000, -1), 64, slice(0, 2)).inflation() for z in draws]
    assert truth <= np.median(factors) <= truth**1.5


def test_only_a_long_tail_is_marked_down(rng):
    normal, skewed = rng.standard_normal(1000), rng.exponential(size=1000) - 1
    normal[-6:], skewed[-6:] = 1.5, 2.0
    assert long_tail(normal, 6) < 1.15
    assert long_tail(skewed, 6) == pytest.approx(2 / (2 - np.log(3)), rel=0.2)
