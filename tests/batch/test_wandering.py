"""A fleet is differenced only if most of it wanders."""

import numpy as np
import pytest

from karma_stream import KARMA, OnlineKARMA
from karma_stream.batch.choose import choose
from karma_stream.windows.preprocessing import Preprocessing
from tests.streams import FAST, JITTERY, RINGING, SLOW, simulate

KEYS = 40
WANDERERS = {
    "walk": lambda rng, n: rng.standard_normal(n).cumsum(),
    "trend": lambda rng, n: 0.2 * np.arange(n) + rng.standard_normal(n),
    "counter": lambda rng, n: rng.poisson(20, n).cumsum(),
    "disk": lambda rng, n: (rng.exponential(1, n) * (rng.random(n) < 0.3)).cumsum(),
}
QUICK = [JITTERY, RINGING, FAST]
SLUGGISH = [((0.9,), ()), ((0.95,), ()), SLOW]


def fleet(rng, processes, kind, wandering, length, rounds=5):
    """Windows in time order, and their keys. The first keys wander."""
    n = length * rounds
    series = [WANDERERS[kind](rng, n) for _ in range(wandering)]
    series += [simulate(rng, processes[key % 3], 1, n)[0] for key in range(wandering, KEYS)]
    windows = np.reshape(series, (KEYS, rounds, length)).swapaxes(0, 1).reshape(-1, length)
    return windows, np.tile(np.arange(KEYS), rounds)


def differences(x):
    return choose(x, Preprocessing(), 3, "auto").order[1]


@pytest.mark.parametrize("kind", WANDERERS)
@pytest.mark.parametrize("length", [64, 128])
def test_a_few_wandering_keys_leave_a_slow_fleet_undifferenced(rng, kind, length):
    assert differences(fleet(rng, SLUGGISH, kind, 10, length)[0]) == 0


@pytest.mark.parametrize("kind", WANDERERS)
@pytest.mark.parametrize(("wandering", "d"), [(14, 0), (28, 1), (40, 1)])
def test_the_majority_decides(rng, kind, wandering, d):
    assert differences(fleet(rng, QUICK, kind, wandering, 256)[0]) == d


@pytest.mark.parametrize("kind", WANDERERS)
def test_the_few_get_clusters_of_their_own_and_raise_no_run_of_alerts(rng, kind):
    x, keys = fleet(rng, QUICK, kind, 3, 128, rounds=100)
    batch, learner = KARMA(random_state=0).fit(x[:400]), OnlineKARMA(seed=0)
    learner.learn_many(x, keys.tolist())
    assert batch.order_[1] == next(iter(learner.models.values())).order[1] == 0
    for labels in (batch.predict(x), np.asarray(learner.predict_many(x))):
        assert np.isin(labels[keys < 3], labels[keys >= 3]).mean() < 0.05
    assert len(learner.pop_alerts()) <= 2
