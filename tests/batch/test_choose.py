"""Automatic k and order."""

import numpy as np
import pandas as pd
import pytest
from sklearn.metrics import adjusted_rand_score as ari

from karma_stream import KARMA
from karma_stream.batch.choose import choose
from karma_stream.windows.preprocessing import Preprocessing
from tests.streams import FAST, JITTERY, SLOW, THREE, mix, simulate


def auto(x, **options):
    return KARMA(random_state=0, **options).fit(x)


def anywhere(rng, count, length=200):
    """Series from all over the stationary AR(2) triangle."""
    pairs = rng.uniform(-0.9, 0.9, (count, 2))
    return np.vstack([simulate(rng, ((a * (1 - b), b), ()), 1, length) for a, b in pairs])


@pytest.mark.parametrize("kind", ["gaussian", "heavy", "garch", "season"])
@pytest.mark.parametrize("count", [1, 30, 600])
def test_one_process_is_one_cluster(rng, kind, count):
    assert auto(simulate(rng, SLOW, count, kind=kind)).n_clusters_ == 1


@pytest.mark.parametrize(
    ("processes", "order"),
    [
        ([*THREE, FAST], (2, 0, 0)),
        ([((0.8,), ()), ((-0.1,), ())], (1, 0, 0)),
        ([((), (0.7,)), ((), (-0.7,))], (0, 0, 1)),
        ([((0.7,), (0.5,)), ((-0.5,), (-0.4,))], (1, 0, 1)),
        ([JITTERY, ((0, 0, 0, 0, 0.6), ())], (5, 0, 0)),
    ],
)
@pytest.mark.parametrize("d", [0, 1, 2])
def test_finds_the_kinds_and_their_order(rng, processes, order, d):
    x, y = mix(rng, processes, 120, length=500)
    for _ in range(d):
        x = x.cumsum(axis=1)
    model = auto(x)
    assert model.order_ == (order[0], d, order[2])
    assert ari(y, model.labels_) == 1
    assert model.choice_.startswith(f"Chose {len(processes)} clusters, as gaps")


def test_says_only_what_it_chose(rng):
    x = mix(rng, THREE, 60)[0]
    assert auto(x, n_clusters=3, order=(2, 0, 0)).choice_ == ""
    assert auto(x, n_clusters=3).choice_.startswith("Chose order (2,0,0), ")
    assert "order" not in auto(x, order=(2, 0, 1), loss="lad").choice_
    assert auto(x, order=(2, 0, 0), max_clusters=2).choice_.endswith("that is the limit.")


def test_a_small_kind_is_a_cluster_and_strays_are_not(rng):
    x = np.vstack([mix(rng, THREE, 182)[0], simulate(rng, FAST, 10), anywhere(rng, 8)])
    choice = choose(list(x), Preprocessing(), "auto", "auto")
    assert len(choice.models) == 4
    assert len(set(choice.labels[182:192])) == 1
    assert "stray" in choice.reason


def test_a_continuum_gets_a_few_clusters_however_much_data(rng):
    sizes = [(100, 200), (1500, 200), (300, 2000)]
    assert all(3 <= auto(anywhere(rng, *size)).n_clusters_ <= 7 for size in sizes)


def test_no_choice_makes_a_window_unusable(rng):
    walks = list(mix(rng, THREE, 50, length=300)[0].cumsum(axis=1))
    assert choose(walks, Preprocessing(), "auto", "auto").order[1] == 1
    assert choose([*walks, np.arange(300.0)], Preprocessing(), "auto", "auto").order[1] == 0
    for length in range(4, 10):
        p, d, q = choose([*walks, walks[0][:length]], Preprocessing(), 3, "auto").order
        assert length >= max(p + d + 3, 2 * p + q + d + 1)


def test_real_bearings(data):
    recordings = [x for name, x in np.load(data / "cwru.npz").items() if "loaded" not in name]
    groups = [x[: len(x) // 512 * 512].reshape(-1, 512) for x in recordings]
    x, y = np.vstack(groups), np.repeat(range(10), [len(group) for group in groups])
    assert ari(y, auto(x).labels_) >= 0.8
    assert ari(y, auto(x, n_clusters=10, order=(10, 0, 0)).labels_) >= 0.9


def test_real_eeg_keeps_a_few_clusters(data, rng):
    eeg = np.load(data / "bonn_eeg.npz")
    assert ari(eeg["y"], auto(eeg["X"], n_clusters=5, order=(10, 0, 0)).labels_) >= 0.47
    windows = eeg["X"][:, :4096].reshape(-1, 512)
    for count in (200, 200, 1000):
        assert 3 <= auto(rng.permutation(windows)[:count]).n_clusters_ <= 6


def test_real_growth_curves_are_differenced(data):
    incomes = pd.read_csv(data / "exports" / "income_rows.csv", index_col=[0, 1])
    assert KARMA(random_state=0).fit(incomes.to_numpy()).order_[1] >= 1
