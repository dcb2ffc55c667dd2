"""Names of clusters, and the units and dates in which alerts on them are told."""

import pickle
from itertools import pairwise

import numpy as np
import pytest

from karma_stream import ARMA, KARMA, ModelFileError, OnlineKARMA, SettingError, Window, Windower
from karma_stream.pipeline.learner import rollback_of
from karma_stream.storage import container
from tests.online.scenarios import in_rotation
from tests.streams import FAST, JITTERY, SLOW, THREE, mix, simulate

START = 1_767_225_600.0  # 2026-01-01


@pytest.fixture
def model(rng):
    learner = OnlineKARMA(3, (2, 0, 0), false_alarm_every=10**6)
    learner.learn_many(mix(rng, THREE, 400)[0])
    return learner


def test_a_cluster_seen_once_becomes_a_diagnosis(rng):
    def rounds(count, faulty=()):
        sources = [simulate(rng, FAST if n in faulty else SLOW, count) for n in range(10)]
        return learner.process(list(map(Window, *in_rotation(sources)[:2]))), learner.pop_alerts()

    learner = OnlineKARMA(1, (2, 0, 0), retire_after=300, false_alarm_every=10**6, watch=False)
    rounds(60)
    (born,) = (alert for alert in rounds(30, [2])[1] if alert.kind == "new_cluster")
    learner.name_cluster(born.cluster, "cavitating")
    assert "retired" not in [alert.kind for alert in rounds(300)[1]]
    learner.refit()
    learner = OnlineKARMA.from_bytes(learner.to_bytes())
    outcome, (switch,) = rounds(20, [7])
    assert switch.message.startswith(
        f"source-7 now behaves like 'cavitating' (cluster {born.cluster})"
    )
    assert switch.evidence["cluster_names"] == {str(born.cluster): "cavitating"}
    assert {a.key for a in outcome.assignments if a.name == "cavitating"} == {"source-7"}
    assert {a.name for a in outcome.assignments} == {"cavitating", None}
    learner.name_cluster(born.cluster, None)
    assert "retired" in [alert.kind for alert in rounds(300)[1]]


@pytest.mark.parametrize(
    ("names", "merged"),
    [
        ({1: "a"}, {"a"}),
        ({2: "a"}, {"a"}),
        ({1: "a", 2: "a"}, {"a"}),
        ({1: "a", 2: "b"}, {"a", "b"}),
    ],
)
def test_a_name_survives_a_merge(rng, names, merged):
    twins = [ARMA((-0.3 + by, 0.2)) for by in (-0.05, 0.05)]
    windows = mix(rng, [SLOW, JITTERY], 256)[0]
    learner = OnlineKARMA.from_batch(
        KARMA(3, (2, 0, 0), init=[ARMA(SLOW[0]), *twins]).fit(windows), windows
    )
    for cluster, name in names.items():
        learner.name_cluster(cluster, name)
    learner.refit()
    (alert,) = learner.pop_alerts()
    ((cluster, name),) = learner.names.items()
    assert (cluster, set(name.split(" / "))) == (alert.cluster, merged)
    assert f"now both '{name}' (cluster {cluster})" in alert.message


def test_a_name_outlasts_copies_and_a_call_that_fails(model, monkeypatch):
    model.name_cluster(np.int64(1), "  worn\n bearing ")
    with monkeypatch.context() as patch, pytest.raises(ZeroDivisionError):
        patch.setattr("karma_stream.online.driver.refit", lambda clustering: 1 / 0)
        model.refit()
    rollback_of(model).apply(0, lambda engine: engine.adjust(false_alarm_every=500))
    assert model.names == pickle.loads(pickle.dumps(model)).names == {1: "worn bearing"}
    assert [each.name for each in model.status()] == [None, "worn bearing", None]
    assert model.clone().names == {}


@pytest.mark.parametrize(
    ("cluster", "name", "problem"),
    [
        (3, "a", "no cluster 3: the ids are 0, 1, 2"),
        ("1", "a", "no cluster '1'"),
        (1, 7, "must be text"),
        (1, "x" * 81, "at most 80"),
        (1, "a\x1b[31m", r"printable, and '\\x1b'"),
        (1, "a\udcff", "printable"),
    ],
)
def test_what_cannot_be_a_name(model, cluster, name, problem):
    with pytest.raises(SettingError, match=problem):
        model.name_cluster(cluster, name)
    assert model.names == {}


@pytest.mark.parametrize("clusters", [[[9, "a"]], [[1, ""]], [[1, "\x00"]], [[1, 2]]])
def test_damaged_names_are_refused(model, clusters):
    model.name_cluster(1, "a")
    sections = container.unpack(model.to_bytes())
    sections["names"].content["clusters"] = clusters
    with pytest.raises(ModelFileError, match="damaged"):
        OnlineKARMA.from_bytes(container.pack(sections.values()))


def quickening(rng):
    periods = ([((1.8 * np.cos(2 * np.pi / period), -0.81), ())] for period in (10, 8))
    return np.vstack([mix(rng, each, 400)[0] for each in periods])


def drift_of(windows, **settings):
    learner = OnlineKARMA(1, (2, 0, 0), spawn=False, **settings)
    learner.process(windows)
    return learner.pop_alerts()[0].message


def test_a_sample_rate_gives_hertz(rng):
    assert " Hz" in drift_of(windows := quickening(rng), sample_rate=1000)
    assert " samples" in drift_of(windows)
    with pytest.raises(SettingError, match="sample_rate must be a finite number above"):
        OnlineKARMA(sample_rate=0)


@pytest.mark.parametrize(("start", "interval"), [(START, 300), (1900.0, None)])
def test_only_dates_give_a_window_its_interval(start, interval):
    times = start + 300 * np.delete(np.arange(52), [7, 8])
    (window,) = Windower(50).extend("a", times, np.arange(50.0))
    assert window.interval == interval


def test_each_cluster_has_the_clock_of_its_own_keys_or_none(rng):
    sources = [(SLOW, 60), (SLOW, 60), (JITTERY, 1), (JITTERY, 1), (FAST, 1), (FAST, 60)]
    windows = [
        Window(simulate(rng, process, 1)[0], n, START + turn, interval)
        for turn in range(50)
        for n, (process, interval) in enumerate(sources)
    ]
    learner = OnlineKARMA(3, (2, 0, 0))
    learner.process(windows)
    status = {
        each.id: each.interval for each in OnlineKARMA.from_bytes(learner.to_bytes()).status()
    }
    assert [status[learner.predict_one(windows[n])] for n in (0, 2, 4)] == [60, 1, None]


def test_a_later_change_of_clock_does_not_reach_an_earlier_message(rng):
    windows = [
        Window(x, "a", START + n, 60 if n < 600 else 1) for n, x in enumerate(quickening(rng))
    ]
    told = []
    for edges in ([0, 800], range(0, 801, 16)):
        learner = OnlineKARMA(1, (2, 0, 0), spawn=False)
        for start, stop in pairwise(edges):
            learner.process(windows[start:stop])
        saved = container.unpack(learner.to_bytes())["intervals"].content
        told.append((learner.pop_alerts(), learner.status()[0].interval, saved))
    assert told[0] == told[1]
    assert "minutes" in told[0][0][0].message and told[0][1] == 1


def test_a_moment_far_back_is_still_a_date(rng):
    windows = np.vstack([mix(rng, [SLOW, FAST], 1100, length=60)[0], simulate(rng, SLOW, 6000, 60)])
    times = START + 60.0 * np.arange(len(windows))
    learner = OnlineKARMA(2, (2, 0, 0), retire_after=5000, warmup=1100)
    learner.learn_many(windows[:5800], times=times[:5800])
    learner = OnlineKARMA.from_bytes(learner.to_bytes())
    learner.learn_many(windows[5800:], times=times[5800:])
    (retired,) = (alert for alert in learner.pop_alerts() if alert.kind == "retired")
    assert 0 <= times[retired.evidence["onset"]] - retired.evidence["onset_time"] < 512 * 60
    assert "no window since 2026-01-01 " in retired.message
