"""The learner's contract: the same results however it is driven, and no harm from bad input."""

import copy
import json
import pickle
from datetime import datetime, timedelta
from itertools import pairwise

import numpy as np
import pandas as pd
import pytest
from river import checks, compose, evaluate, metrics
from sklearn.metrics import adjusted_rand_score

from karma_stream import KARMA, InvalidWindowError, OnlineKARMA, Window, fit_arma
from karma_stream import grouped_ljung_box as grouped
from karma_stream.errors import InputError, SettingError
from tests.online.scenarios import DEAF
from tests.streams import FAST, JITTERY, SLOW, THREE, mix, simulate


@pytest.fixture(scope="module")
def eventful():
    """Windows of mixed lengths with keys, times, gaps, a drift and a birth."""
    rng = np.random.default_rng(1)
    first, second = mix(rng, THREE, 900), mix(rng, [SLOW, JITTERY, ((0.55, -0.2), ()), FAST], 900)
    x, labels = np.vstack([first[0], second[0]]), np.r_[first[1], second[1]]
    x[::7, 50] = np.nan
    times = [datetime(2025, 1, 1) + timedelta(minutes=i) for i in range(len(x))]
    keys = [f"{label}-{rng.integers(12)}" for label in labels]
    lengths = [200 if i % 20 == 0 else 70 + i % 30 for i in range(len(x))]
    return [Window(x[i, : lengths[i]], keys[i], times[i]) for i in range(len(x))]


@pytest.mark.parametrize(
    "settings",
    [
        {},
        {"order": (1, 1, 1), "n_clusters": 3, "batch_size": 50, "refit_every": 300, "max_keys": 20},
        {"order": (2, 0, 0), "n_clusters": 2, "batch_size": 1, "loss": "lad", "warmup": 77},
    ],
    ids=str,
)
def test_chunks_and_restarts_change_nothing(eventful, rng, settings):
    whole = OnlineKARMA(**settings)
    expected = whole.process(eventful).assignments
    assert [a.index for a in expected] == list(range(len(eventful)))

    chunked, single, assignments = OnlineKARMA(**settings), OnlineKARMA(**settings), []
    cuts = [0, *sorted(rng.integers(0, len(eventful), 40)), len(eventful)]
    for start, stop in pairwise(cuts):
        assignments += chunked.process(eventful[start:stop]).assignments
        chunked = OnlineKARMA.from_bytes(chunked.to_bytes())
    for window in eventful:
        single.learn_one(window)
    assert assignments == expected
    alerts = whole.pop_alerts()
    assert alerts and chunked.pop_alerts() == alerts == single.pop_alerts()
    assert chunked.models == whole.models == single.models


def test_assignments_and_status_agree_with_plain_sums(rng):
    x = 40 + 3 * mix(rng, [((0.6,), (0.3,))], 208 + 64)[0]
    model = OnlineKARMA(1, (1, 0, 1), warmup=208)
    model.learn_many(x[:208])
    reference = model.models[0]
    first = model.process(x[208:]).assignments[0]
    assert first.mean == pytest.approx(x[208].mean())
    assert first.residual_std == pytest.approx(np.sqrt(reference.css(x[208]) / 199))
    (status,) = model.status()
    test = grouped(x[-50:], reference, fitted=False)
    assert (status.windows, status.outliers) == (272, 0)
    assert (status.ljung_box, status.ljung_box_df) == (pytest.approx(test.statistic), test.df)


def test_mini_batches_track_the_batch_fit(rng):
    x = simulate(rng, ((0.5, -0.3), (0.4,)), 2000)
    model = OnlineKARMA(1, (2, 0, 1), warmup=20, memory=10**6, refit_every=None)
    model.learn_many(x)
    online, batch = model.models[0], fit_arma(x, (2, 0, 1))
    assert np.r_[online.phi, online.theta] == pytest.approx(np.r_[batch.phi, batch.theta], abs=2e-3)


def test_least_absolute_deviations_resist_spikes_as_in_batch(rng):
    x = simulate(rng, ((0.8,), ()), 1500)
    x += (rng.random(x.shape) < 0.01) * rng.choice([-8, 8], x.shape)
    found = {}
    for loss in ("css", "lad"):
        model = OnlineKARMA(1, (1, 0, 0), warmup=5, loss=loss, refit_every=None, spawn=False)
        model.learn_many(x)
        found[loss] = model.models[0].phi[0]
    batch = KARMA(1, (1, 0, 0), loss="lad").fit(x).models_[0].phi[0]
    assert found["lad"] == pytest.approx(batch, abs=0.01)
    assert found["css"] + 0.05 < found["lad"] < 0.8


BAD = [
    [3.0] * 200,
    [1.0, 2.0, 0.5],
    [np.inf] + [1.0, 2.0] * 99,
    ["a"] * 200,
    None,
    {"x": 1, "y": 2},
]


@pytest.mark.parametrize("learned", [0, 190, 205])
@pytest.mark.parametrize("bad", BAD, ids=range(len(BAD)))
def test_a_bad_window_changes_nothing(rng, learned, bad):
    x = mix(rng, THREE, 260)[0]
    model = OnlineKARMA(3, (2, 0, 0))
    model.learn_many(x[:learned])
    before = model.to_bytes()
    for call in (model.learn_one, model.predict_one, model.score_one):
        with pytest.raises(InvalidWindowError):
            call(bad)
    with pytest.raises(InvalidWindowError, match="window 40"):
        model.learn_many([*x[-40:], bad])
    assert model.to_bytes() == before

    outcome = model.process([bad, *x[learned:], bad])
    assert [r.position for r in outcome.rejections] == [0, 261 - learned]
    assert outcome.assignments[-1].index == 259


def test_degenerate_windows_leave_the_models_finite(rng):
    t = np.arange(200.0)
    odd = [np.sin(t), t, t**2, (-1) ** t, t == 0, t == 199, t > 100, 1.1**t, t % 7 == 0]
    for order in [(2, 0, 0), (2, 0, 2), (10, 0, 0), (0, 0, 3), "auto"]:
        x = [*mix(rng, THREE, 600)[0], *odd * 60]
        model = OnlineKARMA(order=order, refit_every=300)
        outcome = model.process([x[i] for i in rng.permutation(len(x))])
        assert np.isfinite([(a.score, a.residual_std) for a in outcome.assignments]).all()
        assert len(outcome.assignments) == len(x) and model.models


def test_predicting_changes_nothing_and_waits_for_warm_up(rng):
    x, truth = mix(rng, THREE, 300)
    model = OnlineKARMA(3, (2, 0, 0))
    model.learn_many(x[:199])
    assert (model.ready, model.predict_one(x[0]), model.models) == (False, -1, {})
    model.learn_many(x[199:])
    before = model.to_bytes()
    labels = model.predict_many(pd.DataFrame(x, index=range(5, 305)))
    assert labels.index[0] == 5 and adjusted_rand_score(truth, labels) > 0.98
    assert [model.predict_one(dict(enumerate(w))) for w in x] == labels.tolist()
    assert model.score_one(simulate(rng, FAST, 1)[0]) > 3.3 > model.score_one(x[0])
    assert model.to_bytes() == before


@pytest.mark.parametrize("count", [1, 2, 30])
@pytest.mark.parametrize("settings", [{}, {"n_clusters": 3, "order": (1, 0, 1)}], ids=str)
def test_a_stream_that_ends_in_warm_up_is_still_assigned(rng, count, settings):
    model = OnlineKARMA(**settings)
    assert model.process(mix(rng, THREE, count)[0]).assignments == []
    assert [a.index for a in model.flush()] == list(range(count))
    assert len(model.process(mix(rng, THREE, 700)[0]).assignments) == 700


def test_the_callers_buffer_may_be_reused(rng):
    x, buffer = mix(rng, THREE, 300)[0], np.empty(200)
    reusing, plain = OnlineKARMA(3, (2, 0, 0)), OnlineKARMA(3, (2, 0, 0))
    for window in x:
        buffer[:] = window
        reusing.learn_one(buffer)
    plain.learn_many(x)
    assert reusing.models == plain.models


def test_drift_detected_is_true_for_the_call_that_alerts(eventful):
    model, flagged = OnlineKARMA(3, (2, 0, 0)), []
    for i, window in enumerate(eventful):
        model.learn_one(window)
        flagged += [i] * model.drift_detected
    changes = {
        a.index for a in model.pop_alerts() if a.kind in ("drift", "new_cluster", "mix_shift")
    }
    assert flagged == sorted(changes) != []


def test_state_is_bounded_however_many_keys_pass(rng):
    model, sizes = OnlineKARMA(3, (2, 0, 0), max_keys=500, spawn=False), []
    for turn in range(10, 16):
        model.learn_many(
            mix(rng, THREE, 5120, length=40)[0], range(turn * 10**4, turn * 10**4 + 5120)
        )
        model.pop_alerts()
        sizes.append(len(model.to_bytes()))
    assert max(sizes) < 1.02 * sizes[0]


def test_a_batch_fit_carries_on(rng):
    x = mix(rng, THREE, 300)[0]
    karma = KARMA(3, (2, 0, 0), random_state=0).fit(x)
    model = OnlineKARMA.from_batch(karma, x, false_alarm_every=10**5)
    assert list(model.models.values()) == karma.models_
    assert [a.cluster for a in model.assess(x).assignments] == karma.labels_.tolist()
    model.learn_many(mix(rng, [*THREE, FAST], 300)[0])
    assert [(a.kind, a.cluster) for a in model.pop_alerts()] == [("new_cluster", 3)]


def test_river_checks():
    checks.check_estimator(OnlineKARMA())
    assert OnlineKARMA(order=(1, 0, 1)).clone({"seed": 4}).order == (1, 0, 1)


def test_one_window_repeated_makes_one_quiet_cluster(rng):
    """River's `check_learn_one_constant`, with a window in place of its row."""
    window, model = mix(rng, THREE, 1)[0][0], OnlineKARMA()
    for _ in range(1024):
        model.learn_one({"series": window})
    assert (model.n_windows, len(model.models), model.pop_alerts()) == (1024, 1, [])


def test_a_river_pipeline_takes_mini_batches(rng):
    x, truth = mix(rng, THREE, 300)
    frame = pd.DataFrame(x).add_prefix("t")
    pipeline = compose.Select(*frame) | OnlineKARMA(3, (2, 0, 0), warmup=50)
    for start in range(0, 300, 30):  # the first batch leaves it warming up
        pipeline.learn_many(frame[start : start + 30].assign(host="a"))
    assert pipeline[-1].n_windows == 300
    assert adjusted_rand_score(truth, pipeline.predict_many(frame.assign(host="a"))) > 0.9


def test_river_pipelines_and_evaluation(rng):
    x, truth = mix(rng, THREE, 700)
    names = [f"t{t}" for t in range(200)]
    stream = [
        ({"host": "a", **dict(zip(names, w, strict=True))}, y)
        for w, y in zip(x, truth, strict=True)
    ]
    pipeline = compose.Select(*names) | OnlineKARMA(3, (2, 0, 0), warmup=50)
    assert evaluate.progressive_val_score(stream, pipeline, metrics.AdjustedRand()).get() > 0.85
    for twin in (pickle.loads(pickle.dumps(pipeline)), copy.deepcopy(pipeline)):
        assert twin[-1].models == pipeline[-1].models != {}
    assert not pipeline.clone()[-1].ready


@pytest.mark.parametrize(
    "settings",
    [
        {"n_clusters": 0},
        {"n_clusters": 40},
        {"n_clusters": "many"},
        {"order": (0, 1, 0)},
        {"batch_size": 2.5},
        {"false_alarm_every": float("nan")},
        {"calibration": "exact"},
        {"thresholds": {"drift": 3}},
        {"seed": -1},
    ],
    ids=str,
)
def test_a_bad_setting_is_named(settings):
    with pytest.raises(SettingError, match=next(iter(settings))):
        OnlineKARMA(**settings)


def test_keys_must_match_the_windows(rng):
    with pytest.raises(InputError, match="2 keys for 5 windows"):
        OnlineKARMA().learn_many(mix(rng, THREE, 5)[0], keys="ab")


def test_a_fit_of_a_few_long_series_is_a_baseline_for_short_windows(rng):
    whole = [Window(simulate(rng, THREE[i % 3], 1, 12_000)[0], i) for i in range(24)]
    karma = KARMA(3, (2, 0, 0), random_state=0).fit(whole)
    model = OnlineKARMA.from_batch(karma, whole, false_alarm_every=10**5)
    assert not any(a.outlier for a in model.assess(whole).assignments)
    model.learn_many(mix(rng, [SLOW, JITTERY, ((0.6, -0.2), ())], 600, length=128)[0])
    assert [alert.kind for alert in model.pop_alerts()] == ["drift"]


def test_a_frame_of_records_and_alerts_as_json(eventful):
    frame = pd.DataFrame({n: [getattr(w, n) for w in eventful] for n in ("series", "key", "time")})
    model = OnlineKARMA(3, (2, 0, 0))
    model.learn_many(frame)
    alert = json.loads(json.dumps(model.pop_alerts()[0].to_dict()))
    assert alert["time"] == eventful[alert["index"]].time.isoformat() and alert["evidence"]["keys"]
    assert model.predict_one(iter(eventful[1].series)) == model.predict_one(eventful[1])


def test_a_refit_gives_the_batch_fit_of_the_stored_windows(rng):
    x = simulate(rng, SLOW, 256)
    model = OnlineKARMA(1, (2, 0, 0), warmup=16, memory=2, thresholds=DEAF | {"outlier": 99})
    model.learn_many(x)
    batch = pytest.approx(fit_arma(x, (2, 0, 0)).phi, abs=1e-3)
    assert model.models[0].phi != batch
    model.refit()
    assert model.models[0].phi == batch


@pytest.mark.parametrize(("memory", "phi"), [(100, 0.58), (10**6, 0.53)])
def test_a_model_forgets_over_its_memory(rng, memory, phi):
    model = OnlineKARMA(
        1,
        (1, 0, 0),
        memory=memory,
        refit_every=None,
        spawn=False,
        thresholds=DEAF | {"outlier": 99},
    )
    model.learn_many(
        np.vstack([simulate(rng, ((0.5,), ()), 1000), simulate(rng, ((0.59,), ()), 600)])
    )
    assert model.models[0].phi[0] == pytest.approx(phi, abs=0.012)


def test_mini_batches_keep_the_ma_part_invertible(rng):
    """Each window is a difference of noise that starts from 0, so its best theta is -1."""
    x = np.diff(rng.standard_normal((1000, 60)), prepend=0)
    model, thetas = OnlineKARMA(1, (0, 0, 1), warmup=16, center=False, memory=20), []
    for start in range(0, len(x), 16):
        model.learn_many(x[start : start + 16])
        thetas.append(model.models[0].theta[0])
    assert -1 < min(thetas) < -0.99


def random_calls(rng, windows):
    """Cut a stream into calls of every kind. Each is (name, its windows)."""
    cuts = [0, *sorted(rng.integers(0, len(windows), 45)), len(windows)]
    names = ["learn_one", "learn_many", "process", "refused", "refit", "bytes", "pickle", "pop"]
    return [(rng.choice(names), windows[start:stop]) for start, stop in pairwise(cuts)]


@pytest.mark.parametrize("seed", range(8))
def test_any_interleaving_of_calls_gives_the_plain_result(eventful, seed):
    rng = np.random.default_rng(seed)
    choices = {
        "order": ["auto", (2, 0, 0), (1, 0, 1)],
        "n_clusters": ["auto", 2, 6],
        "batch_size": [1, 16, 50],
        "warmup": [30, 200],
        "refit_every": [None, 300],
        "max_keys": [20, 1000],
        "loss": ["css", "css", "lad"],
        "spawn": [True, True, False],
    }
    settings = {name: options[rng.integers(len(options))] for name, options in choices.items()}
    model, plain, alerts = OnlineKARMA(**settings), OnlineKARMA(**settings), []
    for name, windows in random_calls(rng, eventful):
        at = rng.integers(len(windows) + 1)
        spoiled = [*windows[:at], BAD[rng.integers(len(BAD))], *windows[at:]]
        if name == "refused":
            with pytest.raises(InvalidWindowError, match=f"window {at}:"):
                model.learn_many(spoiled)
        elif name == "refit":
            model.refit()
            plain.refit()
        elif name == "bytes":
            model = OnlineKARMA.from_bytes(model.to_bytes())
        elif name == "pickle":
            model = pickle.loads(pickle.dumps(model))
        elif name == "pop":
            alerts += model.pop_alerts()
        if name == "learn_one":
            [*map(model.learn_one, windows)]
        elif name == "process":
            assert [each.position for each in model.process(spoiled).rejections] == [at]
        else:
            model.learn_many(windows)
        plain.learn_many(windows)
        assert (model.n_windows, model.status()) == (plain.n_windows, plain.status())
    assert alerts + model.pop_alerts() == plain.pop_alerts() != []
    model.learn_many([])
    plain.learn_many([])
    assert model.to_bytes() == plain.to_bytes()
