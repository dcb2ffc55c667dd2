"""Each kind of change gives one alert, of the right kind, soon."""

import gzip
import json

import numpy as np
import pytest
from sklearn.metrics import adjusted_rand_score

from karma_stream import ARMA, KARMA, OnlineKARMA, Window
from tests.online.scenarios import Stream, in_rotation, scattered_outliers
from tests.streams import FAST, JITTERY, RINGING, SLOW, THREE, mix, simulate

CHANGE = 1200


def after(rng, later, **settings):
    """Three steady processes and then `later`, with a budget that leaves chance little room."""
    stream = Stream(np.vstack([mix(rng, THREE, CHANGE)[0], later]))
    return stream.play(**{"false_alarm_every": 100_000, **settings})


def shifted(by):
    return [SLOW, JITTERY, ((0.4 + by, -0.2), ())]


def cluster_of(model, rng, process):
    return np.bincount(model.predict_many(simulate(rng, process, 30))).argmax()


def kinds(alerts):
    return [alert.kind for alert in alerts]


@pytest.mark.parametrize(("by", "within"), [(0.05, 500), (0.1, 120), (0.3, 120), (-0.4, 120)])
def test_a_moved_coefficient_is_one_drift(rng, by, within):
    model, (alert,) = after(rng, mix(rng, shifted(by), 2000)[0])
    assert (alert.kind, alert.cluster) == ("drift", cluster_of(model, rng, shifted(by)[2]))
    assert CHANGE <= alert.index < CHANGE + within
    evidence = json.loads(json.dumps(alert.evidence))
    assert evidence["statistic"] >= evidence["threshold"]
    assert abs(evidence["onset"] - CHANGE) < within
    assert evidence["before"]["phi"] == pytest.approx([0.4, -0.2], abs=0.04)
    assert evidence["after"]["phi"] == pytest.approx([0.4 + by, -0.2], abs=0.07)
    assert model.models[alert.cluster].phi == pytest.approx([0.4 + by, -0.2], abs=0.02)


def test_updates_and_refits_do_not_hide_a_ramp(rng):
    ramp = np.vstack([mix(rng, shifted(by), 60)[0] for by in np.linspace(0, 0.2, 100)])
    _, alerts = after(rng, ramp, memory=50, refit_every=200)
    assert set(kinds(alerts)) == {"drift"} and len(alerts) <= 3
    assert alerts[0].index < CHANGE + 2000


def test_a_change_and_its_undoing_are_both_reported(rng):
    _, alerts = after(rng, np.vstack([mix(rng, shifted(by), 1000)[0] for by in (0.1, 0)]))
    assert kinds(alerts) == ["drift", "drift"]


def test_structure_beyond_the_order_trips_ljung_box(rng):
    later, labels = mix(rng, THREE, 1500)
    later[labels == 2] = simulate(rng, RINGING, (labels == 2).sum(), kind="season")
    _, (alert,) = after(rng, later)
    assert alert.evidence["trigger"] == "ljung_box"
    assert "echo after 12 samples" in alert.message


@pytest.mark.parametrize("share", [0.02, 0.25, 0.6])
def test_a_new_process_gets_one_cluster(rng, share):
    later, truth = mix(rng, [*THREE, FAST], 2000, [(1 - share) / 3] * 3 + [share])
    model, (alert,) = after(rng, later)
    assert (alert.kind, alert.cluster) == ("new_cluster", 3)
    assert alert.index < CHANGE + 25 / share + 16
    assert adjusted_rand_score(truth, model.predict_many(later)) > 0.99


def test_a_burst_of_unrelated_outliers_is_flagged_and_not_learned(rng):
    model, _ = after(rng, np.empty((0, 200)))
    before = model.models
    assignments = model.process(scattered_outliers(rng, 600, share=0.3).windows).assignments
    assert 0.2 < np.mean([a.outlier for a in assignments]) < 0.35
    assert model.models.keys() == before.keys()
    assert all(np.allclose(model.models[i].phi, before[i].phi, atol=0.02) for i in before)


def test_shares_that_move_are_a_mix_shift(rng):
    model, (alert,) = after(rng, mix(rng, THREE, 2000, [0.6, 0.2, 0.2])[0])
    assert (alert.kind, alert.cluster) == ("mix_shift", cluster_of(model, rng, SLOW))
    assert alert.evidence["shares_after"][str(alert.cluster)] == pytest.approx(0.6, abs=0.15)


def fleet_in_which(rng, movers, to, **settings):
    """Thirty keys, of which some leave the third process half way."""
    processes = [(THREE[i % 3], to if i in movers else THREE[i % 3]) for i in range(30)]
    sources = [np.vstack([simulate(rng, p, 40) for p in pair]) for pair in processes]
    return in_rotation(sources).play(false_alarm_every=100_000, **settings)


@pytest.mark.parametrize("movers", [[2], [2, 5, 8, 11]])
def test_keys_that_move_together_are_one_switch(rng, movers):
    model, (alert,) = fleet_in_which(rng, movers, JITTERY)
    assert (alert.kind, alert.cluster) == ("switch", cluster_of(model, rng, JITTERY))
    assert alert.evidence["from_cluster"] == cluster_of(model, rng, RINGING)
    assert alert.evidence["keys"] == [f"source-{i}" for i in movers]
    assert alert.message.startswith("source-2") and alert.index < 1200 + 12 * 30


def test_keys_that_found_a_cluster_do_not_also_switch(rng):
    _, (alert,) = fleet_in_which(rng, [2, 5], FAST)
    assert alert.kind == "new_cluster"
    assert sorted(alert.evidence["keys"]) == ["source-2", "source-5"]


@pytest.mark.parametrize(("start", "kind"), [(1, "new_cluster"), (2, "new_cluster"), (9, "merged")])
def test_the_count_settles_at_the_truth(rng, start, kind):
    x, truth = mix(rng, [*THREE, FAST], 5000)
    model, alerts = Stream(x, clusters=start).play(false_alarm_every=100_000)
    assert kinds(alerts) == [kind] * abs(start - 4)
    assert len({alert.id for alert in alerts}) == len(alerts)
    assert adjusted_rand_score(truth, model.predict_many(x)) > 0.99


def test_a_dead_cluster_retires_and_its_id_is_not_reused(rng):
    model, alerts = after(rng, mix(rng, THREE[:2], 4000)[0])
    assert kinds(alerts) == ["mix_shift", "retired"]
    assert alerts[1].cluster not in model.models
    model.learn_many(mix(rng, THREE, 300)[0])
    assert [(a.kind, a.cluster) for a in model.pop_alerts()] == [("new_cluster", 3)]


def test_a_rare_cluster_outlives_refits(rng):
    model, _ = after(rng, mix(rng, [*THREE, FAST], 200)[0], refit_every=500)
    ids = [cluster_of(model, rng, process) for process in (*THREE, FAST)]
    model.learn_many(mix(rng, [*THREE, FAST], 12_000, [0.333, 0.333, 0.332, 0.002])[0])
    model.refit()
    assert [cluster_of(model, rng, process) for process in (*THREE, FAST)] == ids
    assert len(set(ids)) == 4


@pytest.mark.parametrize(
    ("settings", "words", "count"),
    [({"max_clusters": 3}, "max_clusters=3", 1), ({"spawn": False}, "spawning is off", 2)],
)
def test_without_room_a_new_kind_is_announced_once(rng, settings, words, count):
    later = mix(rng, [*THREE, FAST, ((1.2, -0.7), ())], 4000)[0]
    model, alerts = after(rng, later, **settings)
    assert len(model.models) == 3 and kinds(alerts).count("new_cluster") == count
    assert len(alerts) <= count + 1
    assert words in alerts[0].message and alerts[0].evidence["created"] is False


def test_a_budget_may_be_any_size(rng):
    _, (alert,) = after(rng, mix(rng, [*THREE, FAST], 500)[0], false_alarm_every=10**30)
    assert alert.kind == "new_cluster"


def test_thresholds_can_be_set(rng):
    later = mix(rng, shifted(0.1), 600)[0]
    assert after(rng, later, thresholds={"score": 1e6, "ljung_box": 1e6})[1] == []
    _, (alert,) = after(rng, later, thresholds={"score": 60})
    assert alert.evidence["statistic"] > alert.evidence["threshold"] == 60


def test_a_real_bearing_fault_is_the_only_alert(data):
    with gzip.open(data / "bearings.jsonl.gz") as lines:
        windows = [json.loads(line) for line in lines]
    model = OnlineKARMA(3, (10, 0, 0))
    model.learn_many(windows)
    (alert,) = model.pop_alerts()
    assert alert.kind == "new_cluster" and 963 <= alert.index <= 963 + 120
    assert alert.evidence["keys"][0] == "outer_021"
    assert alert.time == windows[alert.index]["time"]


@pytest.mark.parametrize("later", [0, 4])
def test_a_switch_is_not_lost_to_a_drift_beside_it(rng, later):
    def source(i):
        then = JITTERY if i == 2 else shifted(0.12)[i % 3]
        turn = 40 if i == 2 else 40 + later
        return np.vstack([simulate(rng, THREE[i % 3], turn), simulate(rng, then, 80 - turn)])

    _, alerts = in_rotation([source(i) for i in range(30)]).play(false_alarm_every=100_000)
    assert sorted(kinds(alerts)) == ["drift", "switch"]


def test_one_broken_source_in_a_large_fleet_is_found(rng):
    sources = [simulate(rng, THREE[i % 3], 25) for i in range(600)]
    sources[7][10:] = simulate(rng, FAST, 15)
    _, (alert,) = in_rotation(sources).play(false_alarm_every=1_000_000)
    assert (alert.kind, alert.evidence["keys"][0]) == ("new_cluster", "source-7")


@pytest.mark.parametrize(
    ("before", "after", "words"),
    [
        ((0.5, 0.0), (0.7, 0.0), "more slow wandering"),
        ((0.7, 0.0), (0.5, 0.0), "less slow wandering"),
        ((-0.5, 0.0), (-0.7, 0.0), "more sample-to-sample jitter"),
        ((0.0, -0.7), (0.0, -0.5), "less oscillation about every 4 samples"),
        ((1.1, -0.7), (0.95, -0.7), "a quicker rhythm"),
        ((0.95, -0.7), (1.1, -0.7), "a slower rhythm"),
    ],
)
def test_a_drift_says_which_way_it_went(rng, before, after, words):
    x = np.vstack([simulate(rng, (phi, ()), 400) for phi in (before, after)])
    _, (alert,) = Stream(x, clusters=1).play(false_alarm_every=100_000)
    assert f"it shows {words}" in alert.message


def test_a_switch_of_a_few_keys_is_not_also_a_mix_shift(rng):
    _, alerts = fleet_in_which(rng, range(2, 26, 3), JITTERY, thresholds={"switch": 40})
    assert kinds(alerts) == ["switch"]


def test_keys_of_a_merged_cluster_switch_from_the_one_that_took_it_in(rng):
    def rounds(count, processes):
        model.learn_many(*in_rotation([simulate(rng, p, count) for p in processes])[:2])
        return model.pop_alerts()

    # Two clusters share the jittery sources, each of which has one or the other as its home.
    fleet, twins = [SLOW, JITTERY] * 16, [ARMA((-0.3 + by, 0.2)) for by in (-0.05, 0.05)]
    windows, keys, *_ = in_rotation([simulate(rng, p, 8) for p in fleet])
    karma = KARMA(3, (2, 0, 0), init=[ARMA(SLOW[0]), *twins]).fit(windows)
    model = OnlineKARMA.from_batch(karma, map(Window, windows, keys), false_alarm_every=10**5)
    model.refit()
    (merged,) = rounds(2, fleet)
    assert merged.kind == "merged"
    switches = [alert.evidence for alert in rounds(15, [SLOW] * 32) if alert.kind == "switch"]
    assert {each["from_cluster"] for each in switches} == {merged.cluster}
    assert sum(len(each["keys"]) for each in switches) == 16
