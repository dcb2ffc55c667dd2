"""`KARMA` on windows of several channels, and by level and amplitude."""

import pickle

import numpy as np
import pandas as pd
import pytest
from sklearn.metrics import adjusted_rand_score as ari
from sklearn.utils.estimator_checks import check_sample_weight_equivalence_on_dense_data

from karma_stream import KARMA, InputError, OnlineKARMA, SettingError
from tests.channels.streams import NAMES, machine, mixed, named

KINDS = {}, {"level": 6}, {"gain": 2}, {"together": 0.9}, {"phi": -0.4}


def test_each_aspect_makes_a_cluster_in_any_units(rng):
    x, y = mixed(rng, 300, *KINDS)
    karma = KARMA(random_state=0).fit(x)
    assert (karma.n_clusters_, karma.order_) == (5, (2, 0, 0)) and ari(y, karma.labels_) > 0.97
    rescaled = KARMA(random_state=0).fit(x * [[1e6], [1], [1e-6]] + [[-5], [1e4], [0]])
    assert ari(rescaled.labels_, karma.labels_) == 1
    assert (karma.transform(x).argmin(axis=1) == karma.labels_).all()
    assert (pickle.loads(pickle.dumps(karma)).predict(x) == karma.labels_).all()


@pytest.mark.parametrize(
    ("by", "apart"), [("level", [1]), ("amplitude", [2]), ("dynamics", [3, 4])]
)
def test_only_the_aspects_in_by_count(rng, by, apart):
    x, y = mixed(rng, 300, *KINDS[:4], {"phi": -0.4})
    assert ari(y * np.isin(y, apart), KARMA(by=by, random_state=0).fit_predict(x)) > 0.95


def test_one_channel_is_by_dynamics_unless_told(rng):
    x, y = mixed(rng, 100, {}, {"level": 80})
    assert KARMA(random_state=0).fit(x[:, 0]).n_clusters_ == 1
    assert ari(y, KARMA(by=("dynamics", "level"), random_state=0).fit_predict(x[:, 0])) == 1


def test_every_layout_gives_the_same_labels(rng):
    x, _ = mixed(rng, 30, {}, {"together": 0.9})
    karma = KARMA(2, (1, 0, 0), random_state=0).fit(named(x))
    frames = [pd.DataFrame(each.T, columns=NAMES)[["y", "power", "x"]] for each in x]
    for form in (x, x.transpose(0, 2, 1), list(x), frames):
        assert (karma.predict(form) == karma.labels_).all()
    assert karma.models_[0].channels == NAMES


def spoiled(x, how, rng):
    if how == "constant":
        x[:, 0] = 7.0
    elif how == "copy":
        x[:, 0] = 3 * x[:, 1] + 1
    elif how == "gaps":
        x[len(x) // 2 :][rng.random(x[len(x) // 2 :].shape) < 0.05] = np.nan
    elif how == "dies":
        x[len(x) // 2 :, 2] = np.nan
    elif how == "sticks":
        x[len(x) // 2 :, 2] = x[len(x) // 2, 2, 0]
    return x


@pytest.mark.parametrize("how", ["constant", "copy", "gaps", "dies", "sticks"])
def test_a_faulty_channel_makes_no_cluster(rng, how):
    x = spoiled(machine(rng, 1200, together=0.7), how, rng)
    assert KARMA(random_state=0).fit(x[::4]).n_clusters_ == 1
    learner = OnlineKARMA()
    learner.learn_many(x)
    assert len(learner.models) == 1
    pages = [alert.message for alert in learner.pop_alerts() if alert.severity != "info"]
    assert pages == [] or (how == "sticks" and "channel 3 constant" in pages[0])


def test_a_spread_of_loudness_is_one_cluster(rng):
    x = machine(rng, 400) * np.exp(0.4 * rng.standard_normal((400, 1, 1)))
    assert KARMA(random_state=0).fit(x).n_clusters_ == 1


def test_a_hundred_channels_are_the_most(rng):
    x, y = rng.standard_normal((24, 101, 120)), np.arange(24) % 2
    x[:, 64] += 5 * y[:, None]
    assert ari(y, KARMA(2, n_init=2, random_state=0).fit_predict(x[:, :100])) == 1
    with pytest.raises(InputError, match="101 channels, and the limit is 100"):
        KARMA().fit(x)


@pytest.mark.parametrize("setting", [{"loss": "lad"}, {"order": (1, 0, 1)}, {"center": False}])
def test_what_channels_cannot_have_is_refused_by_name(rng, setting):
    x, learner = machine(rng, 5), OnlineKARMA(**setting)
    for call in (KARMA(**setting).fit, learner.learn_many, lambda x: learner.learn_one(x[0])):
        with pytest.raises(SettingError, match=f"{next(iter(setting))}.*several channels"):
            call(x)
    assert learner.n_windows == 0


def test_dask_says_that_it_takes_one_channel(rng):
    blocks = pytest.importorskip("dask.array").from_array(machine(rng, 8), (4, 3, 100))
    with pytest.raises((InputError, SettingError), match="Dask"):
        KARMA(2).fit(blocks)


def test_other_channels_are_refused_by_name(rng):
    x, learner = machine(rng, 2), OnlineKARMA()
    learner.learn_many(named(x))
    with pytest.raises(InputError, match="has 'z' and lacks 'y'"):
        learner.learn_one({"series": dict(zip(("power", "x", "z"), x[0], strict=True))})
    with pytest.raises(InputError, match="it has 1 channel, and the model has 3"):
        learner.learn_one(x[0, 0])


def test_a_whole_weight_is_the_same_as_repeats():
    check_sample_weight_equivalence_on_dense_data("KARMA", KARMA(2, (1, 0, 0)))


def test_real_bearings_and_a_rig(data):
    arrays = np.load(data / "channels.npz")
    for name, k in (("bearings", 13), ("rig", 3)):
        x, y = arrays[f"{name}:windows"][::2], arrays[f"{name}:labels"][::2]
        assert ari(y, KARMA(k, random_state=0).fit_predict(x)) > 0.8


def test_windows_with_a_spike_are_no_louder_kind(rng):
    x = rng.standard_normal((600, 3, 100)) + 20 * (rng.random((600, 3, 100)) < 0.0005)
    assert KARMA(random_state=0).fit(x).n_clusters_ == 1


@pytest.mark.parametrize("count", [2, 3, 5, 8])
def test_a_few_windows_are_apart_only_if_they_differ(rng, count):
    x = machine(rng, count)
    assert KARMA(random_state=0).fit(x).n_clusters_ == 1
    x[count // 2 :, 0] += 76
    assert KARMA(random_state=0).fit(x).n_clusters_ == 2
