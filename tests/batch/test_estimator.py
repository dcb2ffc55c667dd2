"""KARMA as a user meets it."""

import pickle
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from sklearn.metrics import adjusted_rand_score as ari

from karma_stream import ARMA, KARMA, InvalidWindowError, fit_arma, similarity
from karma_stream.errors import InputError, SettingError
from tests.streams import FAST, JITTERY, SLOW, THREE, mix, simulate


def coefficients(model):
    return np.r_[model.phi, model.theta]


@pytest.fixture
def fleet(rng):
    return mix(rng, THREE, 90)


@pytest.mark.parametrize("loss", ["css", "lad"])
@pytest.mark.parametrize("init", ["k-models++", "prototype", "partition"])
@pytest.mark.parametrize("order", [(2, 0, 0), (2, 0, 1)])
def test_finds_the_processes(fleet, order, init, loss):
    x, y = fleet
    model = KARMA(3, order, loss, init=init, n_init=4, random_state=0).fit(x)
    assert ari(y, model.labels_) > 0.95
    assert np.array_equal(model.predict(x), model.labels_)
    assert np.array_equal(model.transform(x).argmin(axis=1), model.labels_)


@pytest.mark.parametrize("scale", ["series", "shared"])
@pytest.mark.parametrize("order", [(3, 0, 0), (1, 1, 1)])
def test_ends_at_a_fixed_point_of_the_papers_algorithm(fleet, rng, order, scale):
    x = [
        row[:n] * rng.uniform(1, 5)
        for row, n in zip(fleet[0], rng.permutation(90) + 110, strict=True)
    ]
    model = KARMA(3, order, scale=scale, random_state=0).fit(x)
    css = np.array([[m.css(row) for m in model.models_] for row in x])
    assert np.array_equal(css.argmin(axis=1), model.labels_)
    for j, found in enumerate(model.models_):
        members = [x[i] for i in np.flatnonzero(model.labels_ == j)]
        alone = fit_arma(members, order, scale=scale)
        assert coefficients(found) == pytest.approx(coefficients(alone), abs=2e-3)
    n, least = np.array([len(row) - order[0] - order[1] for row in x]), css.min(axis=1)
    total = (n * np.log(least / n)).sum() if scale == "series" else least.sum()
    assert model.loss_ == pytest.approx(total)
    assert model.score(x) == pytest.approx(-total / n.sum())


def test_units_levels_and_row_order_do_not_matter(fleet, rng):
    x, shuffle = fleet[0], rng.permutation(90)
    plain = KARMA(3, (1, 0, 1), random_state=0).fit(x)
    scaled = (x + rng.uniform(-1e3, 1e3, (90, 1))) * 10 ** rng.uniform(-150, 150, (90, 1))
    other = KARMA(3, (1, 0, 1), random_state=1).fit(scaled[shuffle])
    assert ari(plain.labels_[shuffle], other.labels_) == 1
    assert np.isfinite(other.loss_)


def test_a_seed_repeats_and_a_pickle_predicts(fleet):
    one, two = (KARMA(5, (2, 0, 1), n_init=2, random_state=7).fit(fleet[0]) for _ in range(2))
    assert one.models_ == two.models_
    assert np.array_equal(pickle.loads(pickle.dumps(one)).predict(fleet[0]), one.labels_)
    assert (np.diff(np.bincount(one.labels_)) <= 0).all()


@pytest.mark.parametrize("scale", ["series", "shared"])
@pytest.mark.parametrize("loss", ["css", "lad"])
def test_a_weight_is_a_number_of_copies(fleet, rng, loss, scale):
    x, copies = fleet[0][:30], rng.integers(0, 4, 30)
    model = KARMA(init=[ARMA([0.6]), ARMA([-0.2])], loss=loss, scale=scale)
    weighted = [coefficients(m) for m in model.fit(x, sample_weight=copies).models_]
    repeated = [coefficients(m) for m in model.fit(x.repeat(copies, axis=0)).models_]
    assert np.array(weighted) == pytest.approx(np.array(repeated), abs=1e-4)


def test_weights_by_length_stop_a_long_series_from_owning_the_fit(rng):
    x = [*simulate(rng, ((0.6,), ()), 1, 20_000), *simulate(rng, ((-0.6,), ()), 1, 1_000)]
    assert KARMA(1, (1, 0, 0)).fit(x).models_[0].phi[0] > 0.5
    by_length = KARMA(1, (1, 0, 0), weights="length").fit(x).models_[0]
    by_hand = KARMA(1, (1, 0, 0)).fit(x, sample_weight=[1 / 19_999, 1 / 999]).models_[0]
    assert abs(by_length.phi[0]) < 0.15
    assert by_length.phi == pytest.approx(by_hand.phi)


def test_log_and_rolling_mean_are_as_by_hand(fleet):
    levels = np.exp(fleet[0].cumsum(axis=1) / 100)
    by_hand = np.log(pd.DataFrame(levels.T).rolling(3).mean().dropna().T)
    one = KARMA(3, (2, 1, 0), log=True, smooth=3, random_state=0).fit(levels)
    two = KARMA(3, (2, 1, 0), random_state=0).fit(by_hand)
    assert np.array_equal(one.labels_, two.labels_)
    assert one.loss_ == pytest.approx(two.loss_)


def test_an_empty_cluster_vanishes_or_is_reseeded(fleet):
    x, y = fleet
    start = [ARMA([0.7, 0.2]), ARMA([-0.3, 0.2]), ARMA([-5.0, 4.0])]
    assert KARMA(init=start, empty_clusters="vanish").fit(x).n_clusters_ == 2
    assert ari(y, KARMA(init=start).fit_predict(x)) > 0.95


@pytest.mark.parametrize("order", [(2, 0, 0), (1, 0, 1), "auto"])
@pytest.mark.parametrize("n_clusters", [3, "auto"])
def test_copies_tones_ramps_and_tiny_series_give_sound_models(rng, n_clusters, order):
    t = np.arange(80.0)
    for x in (
        np.tile(rng.standard_normal(80), (6, 1)),
        [np.sin(w * t) for w in (0.3, 0.3, 0.3, 1.1, 1.1, 2.0)],
        [t, 2 * t, t**2, t % 2, (t == 40) * 1.0, (t == 0) * 1.0, (t == 79) * 1.0],
        rng.standard_normal((40, 5)),
        np.eye(6).repeat([1, 5, 2, 1, 3, 4], axis=0).cumsum(axis=1)[1:],
    ):
        model = KARMA(n_clusters, order, n_init=2, random_state=0).fit(x)
        assert all(np.isfinite(coefficients(m)).all() for m in model.models_)
        assert set(model.labels_) == set(range(model.n_clusters_))
        assert np.array_equal(model.predict(x), model.labels_)


@pytest.mark.parametrize(
    "options", [{"order": (3, 0, 2)}, {"order": (3, 0, 2), "scale": "shared"}, {}]
)
def test_each_cluster_can_have_its_own_order(rng, options):
    processes = [((0.7,), ()), ((), (-0.6,)), ((0.3, -0.6), ()), ((0.8,), (0.6,))]
    x, y = mix(rng, processes, 120, length=400)
    model = KARMA(4, mixed_orders=True, random_state=0, **options).fit(x)
    assert ari(y, model.labels_) == 1
    for label, (phi, theta) in enumerate(processes):
        found = model.models_[model.labels_[y == label][0]]
        assert found.order == (len(phi), 0, len(theta))
        assert coefficients(found) == pytest.approx(np.r_[phi, theta], abs=0.04)
    assert np.array_equal(model.predict(x), model.labels_)
    assert model.diagnose(x).total["df"].item() == 120 * 20 - 6


def test_a_kind_too_rare_for_the_sample_is_found(rng):
    x = np.vstack([simulate(rng, p, n) for p, n in [(SLOW, 3000), (JITTERY, 3000)]])
    x = np.vstack([x, simulate(rng, ((0.0, -0.99), ()), 5)])
    for seed in range(3):
        model = KARMA(3, (2, 0, 1), random_state=seed).fit(x)
        assert np.bincount(model.labels_).tolist() == [3000, 3000, 5]


@pytest.mark.parametrize(
    "bad",
    [
        {"n_clusters": 0},
        {"n_clusters": 2.5},
        {"n_clusters": "many"},
        {"order": (1, 0)},
        {"order": "best"},
        {"loss": "l2"},
        {"scale": None},
        {"center": "no"},
        {"init": "random"},
        {"init": [ARMA([0.1])], "n_clusters": 2},
        {"init": [ARMA([0.1, 0.2])], "order": (1, 0, 0)},
        {"n_init": 0},
        {"smooth": 0},
        {"weights": [1, 2]},
        {"empty_clusters": "stay"},
        {"random_state": -1},
    ],
    ids=str,
)
def test_a_bad_setting_is_named(fleet, bad):
    with pytest.raises(SettingError, match=next(iter(bad))):
        KARMA(**bad).fit(fleet[0])


def test_bad_input_is_placed_and_leaves_the_fit_as_it_was(fleet, rng):
    x = fleet[0]
    model = KARMA(3, (2, 0, 0), random_state=0).fit(x)
    before = model.models_
    with pytest.raises(InvalidWindowError, match="window 1: value 3 is infinite"):
        model.fit([x[0], [1, 2, 3, np.inf, 5, 6], x[1]])
    with pytest.raises(InputError, match="no series"):
        model.fit([])
    with pytest.raises(SettingError, match="3 clusters"):
        model.fit(x[:2])
    with pytest.raises(SettingError, match="not negative"):
        model.fit(x, sample_weight=-np.ones(90))
    assert model.models_ is before
    assert len(model.predict(simulate(rng, FAST, 4, 57))) == 4


def test_similarity_is_the_papers_for_its_income_clusters():
    truth = [0] * 17 + [1] * 8
    assert similarity(truth, [0] * 21 + [1] * 4) == pytest.approx(0.78, abs=0.005)
    assert similarity(truth, [0] * 19 + [1] * 6) == pytest.approx(0.90, abs=0.005)
    with pytest.raises(InputError, match="same length"):
        similarity(truth, [0])


def test_what_the_online_learner_uses_imports_nothing_heavy():
    code = "import sys, karma_stream.batch.choose; print({'sklearn', 'pandas'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"
