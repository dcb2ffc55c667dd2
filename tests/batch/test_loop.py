"""The loop, its starts, and KModels."""

from itertools import product

import numpy as np
import pytest
from sklearn.base import clone
from sklearn.cluster import KMeans
from sklearn.metrics import adjusted_rand_score as ari

from karma_stream import KARMA, KModels
from karma_stream.batch.objective import Objective
from karma_stream.batch.products import ProductProblem
from karma_stream.batch.search import cluster_panel
from karma_stream.batch.series import SeriesProblem
from karma_stream.errors import InputError, SettingError
from karma_stream.windows.preprocessing import Preprocessing
from tests.streams import THREE, mix, simulate


class Means:
    def fit(self, items):
        return np.mean(items, axis=0)

    def loss(self, item, model):
        return np.square(item - model).sum()


def never_rises(history):
    return (np.diff(history) <= 1e-8 * np.abs(history[1:]) + 1e-8).all()


def continuum(rng, count, length):
    pairs = rng.uniform(-0.9, 0.9, (count, 2))
    return [simulate(rng, ((a,), (b,)), 1, length, "heavy")[0] for a, b in pairs]


@pytest.mark.parametrize("seed", range(60))
def test_the_loss_never_rises(seed):
    rng = np.random.default_rng(seed)
    x = [row[: rng.integers(20, 80)] * 10 ** rng.uniform(-1, 1) for row in continuum(rng, 40, 80)]
    model = KARMA(
        int(rng.integers(2, 9)),
        [(1, 0, 0), (4, 0, 0), (0, 0, 2), (1, 1, 1), (2, 0, 2)][seed % 5],
        loss=str(rng.choice(["css", "lad"])),
        scale=str(rng.choice(["series", "shared"])),
        init=str(rng.choice(["k-models++", "prototype", "partition"])),
        empty_clusters=str(rng.choice(["vanish", "reseed"])),
        n_init=1,
        random_state=seed,
    ).fit(x, sample_weight=rng.uniform(0.1, 3, 40))
    assert never_rises(model.loss_history_)
    assert model.loss_ == model.loss_history_[-1]


@pytest.mark.parametrize("seed", range(10))
def test_the_loss_never_rises_for_a_users_family(seed):
    points = np.random.default_rng(seed).standard_normal((60, 3))
    model = KModels(Means(), 6, init="partition", n_init=1, random_state=seed).fit(points)
    assert model.n_iter_ > 1
    assert never_rises(model.loss_history_)


def test_a_family_of_means_is_k_means(rng):
    points = rng.standard_normal((90, 2)) + 4 * rng.standard_normal((3, 2)).repeat(30, axis=0)
    ours = clone(KModels(Means(), 3, n_init=3, random_state=0)).fit(points)
    theirs = KMeans(3, n_init=20, random_state=0).fit(points)
    assert ours.loss_ == pytest.approx(theirs.inertia_)
    assert ari(ours.predict(points), theirs.labels_) == 1
    assert ours.score(points) == pytest.approx(-theirs.inertia_ / 90)


def test_a_faulty_family_is_named():
    with pytest.raises(SettingError, match="family needs"):
        KModels(object()).fit([1, 2])
    with pytest.raises(InputError, match="must be finite"):
        KModels(Means()).fit([1.0, np.nan, 3.0])


@pytest.mark.parametrize("seed", range(8))
def test_the_search_finds_the_best_of_all_partitions(seed):
    x = np.array(continuum(np.random.default_rng(seed), 9, 60))
    lagged, target = np.stack([x[:, 1:-1], x[:, :-2]], axis=2), x[:, 2:]

    def css(members):
        a, b = lagged[members].reshape(-1, 2), target[members].ravel()
        return np.square(b - a @ np.linalg.lstsq(a, b)[0]).sum()

    sides = (np.array([True, *rest]) for rest in product([True, False], repeat=8))
    least = min(css(side) + css(~side) for side in sides)
    model = KARMA(2, (2, 0, 0), scale="shared", center=False, random_state=seed).fit(x)
    assert model.loss_ == pytest.approx(least)


def test_twenty_five_kinds_are_found_from_every_seed(rng):
    steps = np.linspace(-0.7, 0.7, 5)
    x, y = mix(rng, [((a * (1 - b), b), ()) for a in steps for b in steps], 250, length=2000)
    for seed in range(5):
        assert ari(y, KARMA(25, (2, 0, 0), random_state=seed).fit_predict(x)) == 1


@pytest.mark.parametrize("per_series", [True, False])
def test_lagged_products_give_what_the_samples_give(rng, per_series):
    panel = Preprocessing().panel([row[: rng.integers(30, 90)] for row in continuum(rng, 600, 90)])
    how = panel, Objective(3, 0, per_series=per_series), rng.uniform(0.5, 2, 600)
    slow, quick = SeriesProblem(*how), ProductProblem(*how)
    models, labels = rng.uniform(-0.5, 0.5, (4, 3)), rng.integers(0, 4, 600)
    assert quick.losses(models) == pytest.approx(slow.losses(models))
    assert quick.fit(labels, 4) == pytest.approx(slow.fit(labels, 4), abs=1e-4)
    assert quick.own[1] == pytest.approx(slow.own[1])


def test_a_refit_keeps_every_model_in_its_place(rng):
    x, y = mix(rng, THREE, 150)
    start = np.array([[0.6, 0.2], [9.0, 9.0], [-0.2, 0.1], [0.3, -0.1]])
    models, labels = cluster_panel(Preprocessing().panel(x), 4, Objective(2, 0), start=start)
    assert np.mean(labels == np.array([0, 2, 3])[y]) > 0.98
    assert models[1].tolist() == [9.0, 9.0]
    assert models[[0, 2, 3]] == pytest.approx(np.array([phi for phi, _ in THREE]), abs=0.04)
