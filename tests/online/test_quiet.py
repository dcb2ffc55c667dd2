"""An unchanging stream stays within its budget of false alerts."""

import numpy as np
import pytest
from scipy.stats import poisson

from karma_stream import OnlineKARMA
from tests.online.scenarios import QUIET, Stream, in_rotation, plain
from tests.streams import THREE, mix, simulate


@pytest.mark.parametrize("name", QUIET)
def test_the_budget_holds(rng, name):
    stream = QUIET[name](rng, 15_000)
    for every in (1000, 10_000):
        model, alerts = stream.play(false_alarm_every=every)
        assert len(alerts) <= poisson.isf(0.1, 15_000 / every), [a.message for a in alerts]
        assert len(model.models) == stream.clusters


def test_the_budget_holds_at_100_000(rng):
    model = OnlineKARMA(3, (2, 0, 0), false_alarm_every=100_000)
    for _ in range(30):
        model.learn_many(mix(rng, THREE, 10_000, length=100, kind="garch")[0])
    assert len(model.pop_alerts()) <= 3


def test_textbook_thresholds_suit_only_textbook_noise(rng):
    gaussian, garch = plain(rng, 6000), plain(rng, 6000, kind="garch")
    assert len(gaussian.play(calibration="chi2")[1]) <= 2
    alerts = garch.play(calibration="chi2")[1]
    assert len(alerts) > 20
    evidence = next(a.evidence for a in alerts if a.kind == "drift")
    assert evidence["ljung_box_df"] == 50 * 20
    assert evidence["statistic"] == evidence["ljung_box"] > evidence["threshold"] > 1000


def test_a_change_of_level_or_amplitude_is_no_change(rng):
    x = mix(rng, THREE, 3000)[0]
    louder = np.vstack([x[:1500], 500 + 80 * x[1500:]])
    (plain_model, plain_alerts), (model, alerts) = Stream(x).play(), Stream(louder).play()
    assert [a.id for a in alerts] == [a.id for a in plain_alerts]
    assert (model.predict_many(x) == plain_model.predict_many(x)).all()


def test_shuffled_server_metrics_are_quiet_once_sorted_out(data, rng):
    metrics = [m for server in np.load(data / "asd.npz").values() for m in server.T]
    windows = np.vstack([m[: len(m) // 96 * 96].reshape(-1, 96) for m in metrics])
    model = OnlineKARMA()
    model.process(rng.permutation(windows))
    assert model.n_windows > 17_000
    assert sum(alert.index > 2500 for alert in model.pop_alerts()) <= 3


@pytest.mark.parametrize("keys", [450, 900, 3000])
def test_a_large_fleet_sorted_by_kind_only_has_its_kinds_found(rng, keys):
    sources = [simulate(rng, THREE[3 * i // keys], 15_000 // keys, 128) for i in range(keys)]
    model, alerts = in_rotation(sources).play(n_clusters="auto", false_alarm_every=100_000)
    assert len(model.models) == 3
    assert [a.kind for a in alerts if a.kind != "new_cluster" or a.index > keys] == []


@pytest.mark.parametrize(("first", "then"), [(150, 600), (600, 60), (200, 400)])
def test_a_change_of_length_is_no_change(rng, first, then):
    windows = [*mix(rng, THREE, 1500, length=first)[0], *mix(rng, THREE, 2500, length=then)[0]]
    assert Stream(windows).play(false_alarm_every=100_000)[1] == []


@pytest.mark.parametrize("share", [0.05, 0.1])
def test_values_that_start_to_go_missing_are_no_change(rng, share):
    x = mix(rng, THREE, 4000, length=150)[0]
    x[1500:][rng.random((2500, 150)) < share] = np.nan
    assert Stream(x).play(false_alarm_every=100_000)[1] == []
