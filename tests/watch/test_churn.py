"""A fleet whose keys come and go, with bad times and values, does not depend on its chunks."""

import pickle
from itertools import pairwise

import numpy as np
import pandas as pd
import pytest

from karma_stream import OnlineKARMA, Watcher
from tests.watch.streams import START


def short_life(rng, key):
    first, length = rng.integers(3000), int(rng.choice([1, 40, 300, 1500]))
    times = START.timestamp() + 900.0 * (first + np.arange(length))
    values = rng.choice([0, 50, 1e9]) + rng.choice([0, 1, 1]) * rng.standard_normal(length)
    for start in rng.integers(length, size=3):
        stretch = values[start : start + rng.integers(1, 200)]
        stretch[:] = [stretch + 30, stretch[0], np.nan, np.abs(stretch).cumsum(), 1e25][start % 5]
    sent = np.where(rng.random(length) < 0.002, rng.choice([7.0, 4e9]), times)
    name = f"role{'ab'[key % 2]}-{key // 4}/m{key % 4 // 2}"
    return pd.DataFrame({"key": name, "time": sent, "value": values, "order": times})


@pytest.mark.parametrize("seed", range(3))
def test_chunks_and_restarts_change_no_alert_and_each_ends_at_most_once(seed):
    rng = np.random.default_rng(seed)
    lives = pd.concat([short_life(rng, key) for key in range(80)])
    table = lives.sort_values("order", kind="stable").drop(columns="order")
    whole, watcher = (Watcher(OnlineKARMA(warmup=10**6), window=64) for _ in range(2))
    whole.learn_many(table)
    for start, stop in pairwise([0, *np.sort(rng.integers(len(table), size=8)), len(table)]):
        watcher.learn_many(table[start:stop])
        watcher = pickle.loads(pickle.dumps(watcher))
    alerts = whole.pop_alerts()
    assert [(a.kind, a.time, a.message) for a in watcher.pop_alerts()] == [
        (a.kind, a.time, a.message) for a in alerts
    ]
    ends = [alert.evidence["resolves"] for alert in alerts if alert.kind == "resolved"]
    assert len(set(ends)) == len(ends) > 30
