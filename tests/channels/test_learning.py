"""`OnlineKARMA` on windows of several channels."""

import json
import re

import numpy as np
import pandas as pd
import pytest
from river import compose, linear_model, preprocessing
from scipy.signal import lfilter

from karma_stream import KARMA, OnlineKARMA, SettingError, Windower
from karma_stream.pipeline.learner import model_of
from karma_stream.words.models import descriptions
from tests.channels.streams import machine, mixed, named
from tests.streams import THREE, mix

RUNNING = {"level": 80, "gain": 3, "together": 0.8}


def after_a_change(rng, *kinds, **settings):
    learner = OnlineKARMA(**settings)
    learner.learn_many(named(machine(rng, 700)))
    assert learner.pop_alerts() == []
    learner.learn_many(named(mixed(rng, 300, *kinds)[0]))
    return learner, learner.pop_alerts()


@pytest.mark.parametrize(
    ("kind", "channels", "words"),
    [
        ({"level": 4.4}, ["power"], "power at about 4.[34]"),
        ({"gain": 1.25}, ["x"], "x about 2[0-9]% louder"),
        ({"together": 0.4}, ["x", "y"], "x and y moving together"),
    ],
)
def test_any_part_of_a_model_drifts(rng, kind, channels, words):
    learner, (alert,) = after_a_change(rng, kind)
    assert (alert.kind, alert.severity, len(learner.models)) == ("drift", "warning", 1)
    assert alert.evidence["channels"] == channels and alert.index < 780
    assert re.search(words, alert.message)
    json.dumps(alert.to_dict(), allow_nan=False)


def test_an_echo_between_channels_is_found_by_ljung_box(rng):
    x = machine(rng, 1000)
    x[700:, 2] = 0.95 * x[700:, 2] + 0.3 * np.roll(x[700:, 1], 9, axis=1)
    learner = OnlineKARMA(order=(2, 0, 0))
    learner.learn_many(x)
    alert = learner.pop_alerts()[0]
    assert (alert.kind, alert.evidence["trigger"]) == ("drift", "ljung_box") and alert.index > 700


def test_a_new_kind_is_born_and_said_to_differ(rng):
    learner, (alert,) = after_a_change(rng, {}, RUNNING)
    assert (alert.kind, alert.evidence["channels"]) == ("new_cluster", ["power", "x", "y"])
    learner.name_cluster(0, "idle")
    phrases = descriptions(learner.status())
    assert phrases[0].startswith("has power at about 4 ± 1.1, x at about 0 ± 1.1")
    assert phrases[1].startswith(
        "shows power at about 80 instead of 4, x about 3 times as loud, and x"
    )
    assert "moving together (correlation 0.80" in phrases[1] and phrases[1].endswith("with 'idle'")


def test_twins_merge_and_a_cluster_of_two_levels_splits(rng):
    twins, both = OnlineKARMA(2), OnlineKARMA(1)
    twins.learn_many(machine(rng, 3000))
    both.learn_many(mixed(rng, 1500, {}, {"level": 9})[0])
    assert (len(twins.models), twins.pop_alerts()[0].kind) == (1, "merged")
    assert sorted(round(model.level[0]) for model in both.models.values()) == [4, 9]


def test_results_depend_on_neither_chunks_nor_saves(rng):
    x = np.concatenate([machine(rng, 500), mixed(rng, 300, {}, RUNNING)[0]])
    x[::7, 1], x[::11, 2, 5:9] = np.nan, np.nan
    windows = [each | {"key": f"m{at % 3}"} for at, each in enumerate(named(x))]
    whole, pieces = OnlineKARMA(refit_every=300), OnlineKARMA(refit_every=300)
    whole.learn_many(windows)
    for part in np.split(np.array(windows), np.sort(rng.integers(1, len(x), 12))):
        for window in part[:20]:
            pieces.learn_one(window)
        pieces.learn_many(list(part[20:]))
        pieces = OnlineKARMA.from_bytes(pieces.to_bytes())
    assert whole.pop_alerts() == pieces.pop_alerts() != []
    assert whole.assess(windows[:50]) == pieces.assess(windows[:50])


def test_a_long_window_is_stored_by_the_end_of_each_channel(rng):
    x, learner = machine(rng, 3, length=3000), OnlineKARMA(1, (1, 0, 0), warmup=3)
    learner.learn_many(x)
    clustering = model_of(learner).engine.clusterer.clustering
    z = (x - x.mean(axis=2, keepdims=True)) / x.std(axis=2, keepdims=True)
    stored = clustering.store.windows().samples[:, 6:].reshape(3, 3, -1)
    np.testing.assert_allclose(stored, z[..., -2048:], atol=1e-5)


def test_a_batch_fit_carries_on(rng):
    x, _ = mixed(rng, 200, {}, RUNNING)
    karma = KARMA(random_state=0).fit(x)
    learner = OnlineKARMA.from_batch(karma, x)
    learner.learn_many(mixed(rng, 500, {}, RUNNING)[0])
    assert (learner.predict_many(x) == karma.labels_).all() and learner.pop_alerts() == []


def test_each_channel_of_a_whole_window_is_watched(rng):
    learner = OnlineKARMA()
    learner.learn_many(named(np.r_[machine(rng, 150), machine(rng, 10, gain=4)], "pump"))
    (alert,) = learner.pop_alerts()
    assert (alert.kind, alert.evidence["keys"]) == ("amplitude", ["pump/x"]) and alert.index < 156


def ringing(rng, pitch, sharpness):
    poles = [1, -2 * sharpness * np.cos(2 * np.pi * pitch), sharpness**2]
    x = lfilter([1], poles, rng.standard_normal(512))
    return x / x.std()


def test_a_key_that_fits_no_cluster_pages_once_for_each_spell(rng):
    learner = OnlineKARMA(order=(4, 0, 0), pages_per_day=None)
    for turn in range(300):
        for key in range(5):
            odd = key == 2 and (100 <= turn < 160 or turn >= 240)
            pitch, sharpness = (rng.uniform(0.15, 0.47), 0.98) if odd else (0.05, 0.8)
            learner.learn_one({"series": ringing(rng, pitch, sharpness), "key": f"m{key}"})
    pages = [alert for alert in learner.pop_alerts() if alert.evidence["trigger"] == "misfit"]
    assert [(alert.evidence["keys"], alert.index // 250) for alert in pages] == [
        (["m2"], 2),
        (["m2"], 5),
    ]
    assert pages[0].message.startswith("m2 has fitted no cluster since about window 50")


@pytest.mark.parametrize("rate", [0.01, 0.03])
def test_rare_events_make_one_cluster(rate):
    for seed in range(10, 14):
        learner = OnlineKARMA()
        learner.process(np.random.default_rng(seed).poisson(rate, (2500, 100)).astype(float))
        assert len(learner.models) == 1


@pytest.mark.parametrize("channels", [False, True])
def test_losses_feed_a_river_classifier(rng, channels):
    x, y = mixed(rng, 500, {}, RUNNING) if channels else mix(rng, THREE[:2], 500)
    learner = OnlineKARMA()
    assert learner.transform_one(x[0]) == {}
    model = compose.Pipeline(
        learner, preprocessing.StandardScaler(), linear_model.LogisticRegression()
    )
    for window, label in zip(x[:400], y, strict=False):
        model.learn_one({"series": window}, bool(label))
    assert [model.predict_one({"series": window}) for window in x[400:]] == (y[400:] > 0).tolist()
    losses = learner.transform_one(x[0])
    assert learner.n_windows == 400 and min(losses, key=losses.get) == learner.predict_one(x[0])
    assert 0 <= min(losses.values()) < 30


@pytest.mark.parametrize("channels", [False, True])
def test_losses_of_many_windows_are_those_of_each(rng, channels):
    x, _ = mixed(rng, 300, {}, RUNNING) if channels else mix(rng, THREE[:2], 300)
    learner = OnlineKARMA()
    assert learner.transform_many(x[:5]).shape == (5, 0)
    learner.learn_many(x)
    each = [[learner.transform_one(window)[id] for id in learner.models] for window in x[:20]]
    assert set(np.argmin(each, axis=1)) == {0, 1}
    np.testing.assert_allclose(learner.transform_many(x[:20]), each, atol=1e-6)


def test_losses_of_a_frame_keep_its_index(rng):
    frame = pd.DataFrame(mix(rng, THREE, 300)[0], [f"pump {n}" for n in range(300)])
    learner = OnlineKARMA()
    learner.learn_many(frame)
    losses = learner.transform_many(frame)
    assert list(losses) == list(learner.models) and losses.index.equals(frame.index)
    assert losses.idxmin(axis=1).equals(learner.predict_many(frame))


def test_results_make_data_frames(rng):
    learner = OnlineKARMA(warmup=20)
    outcome = learner.process([*named(machine(rng, 20), "a"), [1.0]])
    frame = pd.DataFrame(outcome.assignments)
    assert frame[["index", "key", "cluster"]].iloc[3].tolist() == [3, "a", 0]
    assert pd.DataFrame(outcome.rejections)["position"].tolist() == [20]
    assert pd.DataFrame(learner.status())["windows"].tolist() == [20]


def test_a_windower_in_a_pipeline_points_to_the_watcher():
    with pytest.raises(SettingError, match=r"Watcher\(learner, window=64\)"):
        Windower(64) | OnlineKARMA()


@pytest.mark.parametrize("order", [(1, 3, 0), (64, 0, 0)])
def test_any_order_is_saved(rng, order):
    learner = OnlineKARMA(1, order, warmup=5)
    learner.learn_many(x := machine(rng, 5, length=200)[:, :2])
    assert OnlineKARMA.from_bytes(learner.to_bytes()).assess(x) == learner.assess(x)
