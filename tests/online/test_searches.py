"""Searches that come to nothing are screened and rationed, and real changes are still found."""

import numpy as np
import pytest
from scipy.signal import lfilter

from karma_stream import OnlineKARMA
from karma_stream.arma import passes
from karma_stream.batch.products import products_near
from karma_stream.batch.sketch import sketch
from karma_stream.online.core.allowance import STEADY_OUTLIERS, Allowance, SearchRate
from karma_stream.online.families.arma_family import ArmaFamily
from karma_stream.online.lifecycle.pool import Pool, may_be_rising
from karma_stream.online.lifecycle.splits import split
from karma_stream.online.monitors.drift import DriftMonitor
from karma_stream.pipeline.learner import model_of
from karma_stream.windows.preprocessing import Preprocessing
from tests.streams import THREE, mix, simulate

NEW = ((-1.1, -0.7), ())


@pytest.fixture
def calls(monkeypatch):
    def count(owner, name):
        made, original = [], getattr(owner, name)
        monkeypatch.setattr(owner, name, lambda *given: made.append(1) or original(*given))
        return made

    return count


def scattered(rng, count, length=100):
    radii, angles = rng.uniform(0.3, 0.9, count), rng.uniform(0, np.pi, count)
    processes = zip(2 * radii * np.cos(angles), -(radii**2), strict=True)
    return np.vstack([simulate(rng, (phi, ()), 1, length) for phi in processes])


def with_outliers(rng, count):
    windows = mix(rng, THREE, count, length=100)[0]
    odd = rng.random(count) < 0.02
    windows[odd] = scattered(rng, odd.sum())
    return windows


def test_an_allowance_gives_a_burst_and_then_a_steady_share():
    allowance, search = Allowance(), SearchRate("any", every=100, burst=3)
    allowed = [now for now in range(5000, 5500) if allowance.take(search, now)]
    assert allowed == [5000, 5001, 5002, 5100, 5200, 5300, 5400]
    allowance.renew()
    assert sum(allowance.take(search, 5500) for _ in range(9)) == 3


@pytest.mark.parametrize("theta", [(), (0.5,)])
def test_a_sketch_finds_a_small_kind_from_the_model_of_the_large_one(rng, theta):
    windows, truth = mix(rng, [((0.2, 0.1), theta), ((0.8, -0.3), theta)], 256, [0.93, 0.07])
    panel = Preprocessing().panel(windows)
    products = products_near(panel, np.r_[0.2, 0.1, theta], 2)
    two, three = sketch(products, panel.lengths - 2, (2, 3), rng)
    assert three.shape == (256, 3)
    assert (two.argmin(axis=1) == truth).mean() in (0, 1)


def test_products_near_an_ar_model_give_the_exact_loss_of_any_other(rng):
    panel, (here, there) = Preprocessing().panel(rng.random((5, 60))), rng.random((2, 3)) / 3
    taps = np.r_[1, here - there]
    expected = passes.losses(panel, there[None], 3)[:, 0]
    assert taps @ products_near(panel, here, 3) @ taps == pytest.approx(expected)


def test_a_broad_cluster_is_screened_ever_more_rarely_and_never_searched(rng, calls):
    windows = [simulate(rng, ((phi,), ()), 1)[0] for phi in rng.normal(0.3, 0.12, 12_000)]
    model = OnlineKARMA(1, (2, 0, 0))
    screens, searches = calls(ArmaFamily, "sketch"), calls(ArmaFamily, "cluster")
    model.learn_many(windows)
    assert 2 <= len(screens) <= 6 and not searches and len(model.models) == 1
    screens.clear()
    for _ in range(3):
        split(model_of(model).engine.clusterer.clustering, 0, asked=False)
    assert len(screens) <= 1
    model.refit()
    assert searches


def test_steady_outliers_are_seldom_searched_and_a_new_kind_among_them_is_found(rng, calls):
    model = OnlineKARMA(3, (2, 0, 0))
    model.learn_many(with_outliers(rng, 4000))
    searches, before = calls(Pool, "search"), model.status()
    model.learn_many(with_outliers(rng, 12_000))
    outliers = sum(c.outliers for c in model.status()) - sum(c.outliers for c in before)
    assert 12_000 // STEADY_OUTLIERS.every <= len(searches) < outliers / 10
    model.pop_alerts()
    later = with_outliers(rng, 600)
    later[::20] = simulate(rng, NEW, 30, 100)
    model.learn_many(later)
    (alert,) = model.pop_alerts()
    assert alert.evidence["after"]["phi"] == pytest.approx(NEW[0], abs=0.1)


@pytest.mark.parametrize(("burst", "urgent"), [(3, False), (6, True)])
def test_a_burst_too_small_for_a_cluster_is_not_urgent(rng, burst, urgent):
    model = OnlineKARMA(3, (2, 0, 0), warmup=192)
    model.learn_many(with_outliers(rng, 3200))
    model.learn_many(
        np.vstack([mix(rng, THREE, 400 - burst, length=100)[0], simulate(rng, NEW, burst, 100)])
    )
    assert may_be_rising(model_of(model).engine.clusterer.clustering) == urgent


def test_dependence_is_measured_for_all_spans_at_once_and_a_drift_is_still_found(rng, calls):
    noise = rng.standard_normal(90_000)
    series = np.r_[lfilter([1], [1, -0.4], noise[:80_000]), lfilter([1], [1, -0.7], noise[80_000:])]
    windows = np.lib.stride_tricks.sliding_window_view(series, 200)[::20]
    model, measured = OnlineKARMA(1, (2, 0, 0)), calls(DriftMonitor, "_discount")
    model.learn_many(windows[:3990])
    assert 0 < len(measured) < 15 and not model.pop_alerts()
    model.learn_many(windows[3990:])
    assert model.pop_alerts()[0].index < 4200


def test_what_was_ruled_out_is_saved(rng):
    windows, model = with_outliers(rng, 9000), OnlineKARMA(3, (2, 0, 0))
    model.learn_many(windows[:6000])
    twin = OnlineKARMA.from_bytes(model.to_bytes())
    assert (
        model_of(twin).engine.clusterer.clustering.allowance.paid_by
        == model_of(model).engine.clusterer.clustering.allowance.paid_by
        != {}
    )
    for each in (model, twin):
        each.learn_many(windows[6000:])
    assert twin.to_bytes() == model.to_bytes()
