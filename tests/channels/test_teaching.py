"""Named clusters from labelled windows."""

import numpy as np
import pytest

from karma_stream import InputError, OnlineKARMA, SettingError
from tests.channels.streams import machine, mixed
from tests.streams import THREE, mix

WORN = {"gain": 2}


def called(learner, windows):
    return [learner.names.get(cluster) for cluster in learner.predict_many(windows)]


@pytest.fixture
def taught(rng):
    learner = OnlineKARMA()
    x = np.r_[machine(rng, 15), machine(rng, 15, level=80), machine(rng, 10, **WORN)]
    learner.teach(x, ["healthy"] * 30 + ["worn"] * 10)
    return learner


def test_a_name_gets_a_cluster_for_each_of_its_kinds(taught, rng):
    assert taught.ready and list(taught.names.values()) == ["healthy", "healthy", "worn"]
    x, y = mixed(rng, 200, {}, {"level": 80}, WORN)
    assert called(taught, x) == np.where(y == 2, "worn", "healthy").tolist()


def test_one_channel_is_taught_too(rng):
    (x, y), learner = mix(rng, THREE, 300), OnlineKARMA()
    learner.teach(x[:40], y[:40])
    learner.learn_many(x[40:])
    assert np.mean(called(learner, x) == y.astype(str)) > 0.97 and len(learner.models) == 3


def test_a_slow_change_does_not_take_the_name_along(taught, rng):
    taught = OnlineKARMA.from_bytes(taught.to_bytes())
    for level in np.linspace(4, 10, 60):
        taught.learn_many(machine(rng, 50, level=level))
    taught.refit()
    assert set(called(taught, machine(rng, 50))) == {"healthy"}
    assert set(called(taught, machine(rng, 50, level=10))) == {None}
    assert set(called(taught, machine(rng, 50, **WORN))) == {"worn"}
    assert any(alert.severity != "info" for alert in taught.pop_alerts())


def test_a_rare_fault_does_not_become_half_of_its_busy_neighbour(rng):
    learner = OnlineKARMA(refit_every=500)
    learner.teach(np.r_[machine(rng, 20), machine(rng, 20, gain=1.25)], ["ok"] * 20 + ["bad"] * 20)
    probe = machine(rng, 200, gain=1.25)
    before = called(learner, probe)
    learner.learn_many(machine(rng, 4000))
    assert called(learner, probe) == before and learner.names == {0: "ok", 1: "bad"}


def test_a_running_learner_names_what_it_has_and_adds_what_it_lacks(rng):
    learner = OnlineKARMA()
    learner.learn_many(machine(rng, 405))
    learner.teach(np.r_[machine(rng, 12, **WORN), machine(rng, 12)], ["worn"] * 12 + ["ok"] * 12)
    assert (learner.names, learner.n_windows) == ({0: "ok", 1: "worn"}, 405)
    learner = OnlineKARMA.from_bytes(learner.to_bytes())
    learner.learn_many(machine(rng, 1500))
    learner.refit()
    assert called(learner, machine(rng, 9, **WORN)) == ["worn"] * 9 and learner.pop_alerts() == []


def test_without_its_name_a_cluster_learns_again(taught, rng):
    before = [model.level[0] for model in taught.models.values()]
    taught.name_cluster(2, None)
    taught.learn_many(mixed(rng, 64, {}, {"level": 80}, WORN)[0])
    after = [model.level[0] for model in taught.models.values()]
    assert after[:2] == before[:2] and after[2] != before[2]


@pytest.mark.parametrize(
    ("names", "error", "message"),
    [
        (["a"], InputError, "1 name for 3 windows"),
        (["a", None, "b"], InputError, "window 1 has no name"),
        (["a", "b", float("nan")], InputError, "window 2 has no name"),
        (["a", "b", "c"], SettingError, "room for 2 more clusters"),
    ],
)
def test_bad_teaching_changes_nothing(rng, names, error, message):
    learner = OnlineKARMA(max_clusters=2)
    with pytest.raises(error, match=message):
        learner.teach(machine(rng, 3), names)
    assert not learner.ready and learner.n_windows == 0


def test_clusters_that_learn_do_not_take_a_taught_kind_s_windows(data, rng):
    arrays = np.load(data / "channels.npz")
    x, y = arrays["rig:windows"], arrays["rig:labels"]
    shown = np.concatenate([rng.permutation(np.flatnonzero(y == n))[:10] for n in np.unique(y)])
    learner = OnlineKARMA()
    learner.teach(x[shown], y[shown])
    for _ in range(3):
        learner.learn_many(rng.permutation(x))
    assert np.mean(called(learner, x) == y.astype(str)) > 0.75


def test_a_cluster_that_comes_close_to_a_taught_kind_takes_its_name(rng):
    learner = OnlineKARMA()
    learner.teach(machine(rng, 30, length=400), "ok")
    for level in [6, *np.linspace(6, 4.55, 40), *[4.55] * 8]:
        learner.learn_many(machine(rng, 100, level=level, length=400))
    assert learner.names == {0: "ok", 1: "ok"}


def test_taught_bearing_faults_are_not_split(data, rng):
    arrays = np.load(data / "channels.npz")
    x, y, learner = arrays["bearings:windows"], arrays["bearings:labels"], OnlineKARMA()
    learner.teach(x[::15], y[::15])
    taught = learner.names
    learner.learn_many(rng.permutation(np.r_[x, x]))
    assert list(learner.models) == list(taught)
    assert np.mean(called(learner, x) == y.astype(str)) > 0.9
