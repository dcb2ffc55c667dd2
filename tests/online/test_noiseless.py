"""Counters, timers and clean tones are quiet while they stay the same, and alert when not."""

import numpy as np
import pytest

from karma_stream import KARMA, OnlineKARMA
from karma_stream.batch.objective import Objective
from karma_stream.batch.products import ProductProblem
from karma_stream.windows.preprocessing import Preprocessing

CLOCK = np.arange(4000 * 200)
SOURCES = {
    "counter": 15.0 * CLOCK,
    "counter with rounding": 0.1 * CLOCK,
    "timer": CLOCK % 24 < 12,
    "sawtooth": CLOCK % 50,
    "slow sawtooth": CLOCK % 1000,
    "tone": np.sin(0.3 * CLOCK),
    "two tones": np.sin(0.3 * CLOCK) + np.sin(1.1 * CLOCK) / 2,
    "one window, repeated": np.sin(0.3 * (CLOCK % 200)),
}


@pytest.mark.parametrize("settings", [{}, {"order": (3, 0, 0), "loss": "lad"}], ids=str)
@pytest.mark.parametrize("name", SOURCES)
def test_a_source_without_noise_does_not_drift(name, settings):
    model = OnlineKARMA(**settings)
    model.learn_many(SOURCES[name].reshape(-1, 200))
    assert model.pop_alerts() == []


def test_rounding_in_lagged_products_prefers_no_model():
    """Each of these fits a tone exactly, whatever its third root."""
    panel = Preprocessing(center=False).panel(SOURCES["tone"][:40_000].reshape(-1, 200))
    roots = np.exp([0.3j, -0.3j]).tolist()
    models = -np.array([np.poly([*roots, third]).real[1:] for third in np.linspace(0.9, 1, 9)])
    sums = ProductProblem(panel, Objective(3, 0)).sums(models * (1 + 1e-9))
    assert (sums == sums[:, :1]).all()


@pytest.mark.parametrize(
    ("name", "later"),
    [
        ("tone", np.sin(0.301 * CLOCK)),
        ("timer", CLOCK % 20 < 10),
        ("sawtooth", CLOCK % 40),
        ("counter", 15.0 * CLOCK + 3 * (CLOCK % 7)),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_change_in_a_source_without_noise_is_found(name, later):
    model = OnlineKARMA()
    model.learn_many(np.r_[SOURCES[name][:200_000], later[200_000:300_000]].reshape(-1, 200))
    alert = model.pop_alerts()[0]
    assert alert.kind in ("drift", "new_cluster") and 1000 < alert.index < 1100


def tones(rng, periods, count, length, noise):
    """Windows that start at random phases, and which tone each is."""
    truth = rng.integers(len(periods), size=count)
    cycles = np.arange(length) / np.array(periods)[truth, None] + rng.random((count, 1))
    return 5 + np.sin(2 * np.pi * cycles) + noise * rng.standard_normal(cycles.shape), truth


@pytest.mark.parametrize("noise", [0.01, 0.001])
@pytest.mark.parametrize("periods", [[23], [61], [23, 9], [23, 26, 61]], ids=str)
def test_the_phase_of_a_clean_tone_makes_no_cluster(rng, periods, noise):
    x, truth = tones(rng, periods, 2000, 200, noise)
    batch, online = KARMA(random_state=0).fit(x[:300]), OnlineKARMA()
    online.learn_many(x)
    assert batch.n_clusters_ == len(online.models) == len(periods)
    assert len({*zip(truth, online.predict_many(x), strict=True)}) == len(periods)
    assert online.pop_alerts() == []


@pytest.mark.parametrize(
    ("order", "length", "seed"),
    [((6, 0, 0), 200, 0), ((4, 0, 1), 1000, 38)],
    ids=["birth", "split"],
)
def test_a_cluster_is_not_divided_by_phase_later(order, length, seed):
    model = OnlineKARMA(order=order)
    model.learn_many(tones(np.random.default_rng(seed), [23], 3000, length, 0.001)[0])
    assert (len(model.models), model.pop_alerts()) == (1, [])
