"""A source's present state, and what pages when that changes."""

import gzip
from copy import deepcopy
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from karma_stream import ModelFileError, OnlineKARMA, Segmenter, SettingError, Watcher
from karma_stream.live import lookups
from karma_stream.live.health import Health
from karma_stream.live.metrics import Metrics
from karma_stream.live.view import LiveView
from karma_stream.online.monitors.present_state import STATE, follow
from karma_stream.pipeline import sample_input
from karma_stream.pipeline.learner import model_of
from karma_stream.pipeline.step import Step
from karma_stream.pipeline.watcher import take_samples
from karma_stream.windows.collection import Windows
from tests.online.test_saving import edited
from tests.states.machines import FAULT, HEAVY, IDLE, LEVELS, LIGHT, changes, machine, shifts

FIXTURES = Path(__file__).parent / "fixtures"
ROW = {"source": "m", "power": 0.0}


def followed(clusters):
    key = np.zeros(1, STATE)[0]
    return np.array([(follow(key, cluster, False), key["present"])[1] for cluster in clusters])


def from_states(rng):
    return Watcher(OnlineKARMA.from_batch(Segmenter().fit(machine(rng, shifts(rng, 6)))))


def pages(watcher, frame):
    watcher.learn_many(frame)
    return [alert for alert in watcher.pop_alerts() if alert.severity != "info"]


def test_one_odd_window_changes_nothing_and_two_do():
    assert followed([0, 0, 1, 0, 2, 0, 1, 1, 1]).tolist() == [0] * 7 + [1, 1]


def test_a_key_between_two_clusters_settles_down(rng):
    clusters = (rng.random(3000) < 0.25).astype(int)
    assert len(changes(followed(clusters))) < len(changes(clusters)) / 20


def test_regular_visits_are_followed_however_many():
    clusters = np.repeat(np.arange(300) % 2, 10)
    assert (changes(followed(clusters)) == changes(clusters) + 1).all()


def test_the_state_follows_the_rows_with_the_ids_of_the_segmenter(rng):
    watcher, states, found = from_states(rng), np.repeat([HEAVY, IDLE, LIGHT], 400), []
    for row in machine(rng, states).to_dict("records"):
        found.append(watcher.predict_one(row))
        watcher.learn_one(row)
    assert [found[at] for at in (0, *changes(found))] == [-1, HEAVY, IDLE, LIGHT]
    assert (changes(found) - [0, 400, 800] < 2.5 * watcher.learner.metadata["window"]).all()
    assert watcher.status("flow").state == LIGHT
    assert watcher.predict_one(row | {"source": "other"}) == -1


def test_asking_chunking_and_saving_change_nothing(rng, tmp_path):
    whole, frame = from_states(rng), machine(rng, shifts(rng, 5, 200, 500), "m/")
    parts, samples = deepcopy(whole), sample_input.many(frame)
    told = [c for each in take_samples(whole, samples, lambda _: 3) for c in each.state_changes]
    asked = []
    for start in range(0, len(frame), 97):
        parts.learn_many(frame[start : start + 97])
        asked.append(parts.predict_one(ROW))
        parts.save(tmp_path / "m.karma")
        parts = Watcher.load(tmp_path / "m.karma")
        assert parts.predict_one(ROW) == asked[-1]
    assert [(each.key, each.state) for each in told] == [("m", at % 3) for at in range(5)]
    assert [asked[at] for at in changes([-1, *asked]) - 1] == [at % 3 for at in range(5)]
    parts.pop_alerts()
    assert parts.learner.to_bytes() == whole.learner.to_bytes()


@pytest.mark.parametrize("key", [{"key": "pump"}, {}])
def test_one_series_has_a_state_with_or_without_a_key(rng, key):
    watcher = Watcher(OnlineKARMA(warmup=40, by=("level", "dynamics")), window=20)
    found = []
    for level in [0, 50] * 4:
        watcher.learn_many([key | {"value": value} for value in rng.normal(level, 1, 300)])
        found.append(watcher.predict_one(key))
    assert found[:2] == [-1, -1] and found[2:] == found[2:4] * 3 and found[2] != found[3] >= 0


@pytest.mark.parametrize("start", [from_states, lambda _: Watcher(window=48, joint=True)])
def test_known_states_are_no_page_and_a_new_one_is_a_new_cluster(rng, start):
    watcher, usual = start(rng), shifts(rng, 60)
    frame = machine(rng, np.r_[usual, np.full(2500, FAULT)], "m/")
    pages(watcher, frame[:20_000])
    assert pages(watcher, frame[20_000 : len(usual)]) == []
    assert len(known := watcher.learner.models) == 3
    watcher.learn_many(frame[len(usual) :])
    alerts = watcher.pop_alerts()
    (born,) = [alert for alert in alerts if alert.kind in ("new_cluster", "drift")]
    assert born.kind == "new_cluster" and born.cluster not in known
    assert watcher.predict_one(ROW) == born.cluster
    assert born.evidence["after"]["level"] == pytest.approx(LEVELS[FAULT], rel=0.15)
    assert any(alert.severity != "info" for alert in alerts)


def test_short_visits_are_followed_and_their_edges_found_no_cluster(rng):
    watcher = from_states(rng)
    window = watcher.learner.metadata["window"]
    states = np.repeat(np.arange(60) % 2, 3 * window + 7)
    samples = sample_input.many(machine(rng, states, "m/"))
    told = [c.state for r in take_samples(watcher, samples, lambda n: n) for c in r.state_changes]
    assert told == [IDLE, LIGHT] * 30 and len(watcher.learner.models) == 3


def test_a_ramp_between_known_states_is_no_page(rng):
    def ramping(visits):
        states = shifts(rng, visits)
        frame = machine(rng, states, "m/")
        levels = pd.DataFrame(LEVELS[states], frame.index, frame.columns)
        return frame - levels + levels.rolling(60, min_periods=1).mean()

    segmenter = Segmenter(3).fit(ramping(9).rename(columns=lambda name: name[2:]))
    watcher = Watcher(OnlineKARMA.from_batch(segmenter))
    watcher.learn_many(ramping(9))
    assert {a.severity for a in watcher.pop_alerts() if a.kind == "level"} == {"info"}


def test_a_move_between_known_states_says_why_it_is_no_page(rng):
    watcher = from_states(rng)
    watcher.learn_many(machine(rng, np.repeat([LIGHT, HEAVY], 1500), "m/"))
    reasons = {(a.kind, a.evidence.get("info_because")) for a in watcher.pop_alerts()}
    assert {("level", "known state"), ("switch", "known state")} <= reasons


@pytest.mark.parametrize("level", [-15, 60])
def test_a_key_outside_every_known_state_still_pages(rng, level):
    watcher, frame = from_states(rng), machine(rng, np.full(1540, LIGHT), "m/")
    frame.iloc[1500:, 0] += level - LEVELS[LIGHT, 0]
    assert pages(watcher, frame[:1500]) == []
    (alert,) = pages(watcher, frame[1500:])
    assert alert.kind == "level" and "power" in alert.message


def test_a_second_outage_still_pages(rng):
    watcher, states = (
        Watcher(window=48, joint=True),
        np.repeat([HEAVY, IDLE] * 2, [25_000, 900] * 2),
    )
    frame = machine(rng, states, "m/")
    pages(watcher, frame[:-900])
    assert [alert.kind for alert in pages(watcher, frame[-900:])][:1] == ["level"]


def test_a_lone_source_that_changes_abruptly_keeps_its_old_state(rng):
    learner, noise = OnlineKARMA(order=(0, 0, 1), watch=False), rng.standard_normal((700, 201))
    thetas = np.repeat([0.0, 0.5], [600, 100])[:, None]
    learner.learn_many(noise[:, 1:] + thetas * noise[:, :-1], keys=["pump"] * 700)
    assert [alert.kind for alert in learner.pop_alerts()] == ["new_cluster"]
    assert [round(model.theta[0], 1) for model in learner.models.values()] == [0.0, 0.5]


def test_look_ups_and_metrics_give_the_state(rng):
    watcher = from_states(rng)
    watcher.learner.name_cluster(HEAVY, "heavy")
    view, metrics = LiveView(model_of(watcher.learner).engine), Metrics(Health("Kafka"))
    samples = sample_input.many(machine(rng, np.repeat([IDLE, HEAVY], [900, 200]), "m/"))
    for results in take_samples(watcher, samples, lambda count: count):
        view.write(results)
    found = lookups.key(view, "m")
    assert (found["cluster"], found["state"], found["state_name"]) == (IDLE, HEAVY, "heavy")
    metrics.show(view.engine, {}, {})
    value = metrics.registry.get_sample_value
    assert value("karma_state", {"key": "m"}) == HEAVY
    assert [value("karma_cluster_keys", {"cluster": str(at)}) for at in range(3)] == [0, 0, 1]


def test_a_segmenter_must_be_fitted_and_given_alone(rng):
    with pytest.raises(SettingError, match="Segmenter estimator has not been fitted"):
        OnlineKARMA.from_batch(Segmenter())
    with pytest.raises(SettingError, match="give it alone"):
        OnlineKARMA.from_batch(Segmenter().fit(x := rng.normal(size=200)), [x])


def test_keys_saved_before_there_were_states_begin_where_they_had_settled(tmp_path):
    older = Path(__file__).parents[1] / "channels" / "fixtures" / "joint-1.karma.gz"
    (tmp_path / "m.karma").write_bytes(gzip.decompress(older.read_bytes()))
    engine = model_of(OnlineKARMA.load(tmp_path / "m.karma")).engine
    keys, states = engine.states.of_all()
    assert states.tolist() == [engine.standing(key)[0] for key in keys] and states.min() >= 0


def released():
    return gzip.decompress((FIXTURES / "states-1.karma.gz").read_bytes())


def test_released_states_go_on(rng, tmp_path):
    """It began from a segmenter, and was saved after a visit to each state."""
    (tmp_path / "m.karma").write_bytes(released())
    watcher = Watcher.load(tmp_path / "m.karma")
    assert watcher.predict_one(ROW) == HEAVY
    assert pages(watcher, machine(rng, np.full(4000, IDLE), "m/")[3000:]) == []
    assert watcher.predict_one(ROW) == IDLE


@pytest.mark.parametrize("name", ["keys.odd", "unkeyed.stay", "added"])
def test_damaged_states_are_refused(name):
    with pytest.raises(ModelFileError, match="damaged: states"):
        OnlineKARMA.from_bytes(edited(released(), "states", name, lambda values: values * 0 - 1))


def test_a_merge_moves_the_keys_of_the_state_that_goes(rng):
    learner, keys = OnlineKARMA(2, (1, 0, 0), watch=False), [f"k{at}" for at in range(40)]
    engine, told = model_of(learner).engine, {}
    for _ in range(40):
        step = Step(Windows.of(rng.normal(size=(40, 100)), keys))
        told |= {c.key: c.state for each in engine.run(step, 40) for c in each.state_changes}
        if len(learner.models) == 1:
            break
    assert told == dict.fromkeys(keys, *learner.models)
