"""Orders beyond AR(12): when they are chosen, and that they work in batch and online."""

import numpy as np
import pytest
from sklearn.metrics import adjusted_rand_score as ari

from karma_stream import KARMA, OnlineKARMA, grouped_ljung_box
from karma_stream.batch.choose import choose_order
from karma_stream.windows.preprocessing import Preprocessing
from tests.streams import THREE, engine_kinds, engines, mix, simulate


def order_of(x, loss="css", **options):
    rng = np.random.default_rng(0)
    return choose_order(x, Preprocessing(), 3, 32, 1, loss, rng, **options)[0]


def test_close_resonances_get_a_long_order(rng):
    x, y = engines(rng, engine_kinds(rng), 200)
    model = KARMA(random_state=0).fit(x)
    assert 30 <= model.order_[0] <= 40
    assert ari(y, model.labels_) > 0.95


def test_a_long_order_is_no_longer_than_it_need_be(rng):
    echo = ((0,) * 23 + (0.5,), ())
    assert order_of(simulate(rng, echo, 60, length=500)) == (24, 0, 0)


def test_short_windows_keep_a_usual_order(rng):
    x = engines(rng, engine_kinds(rng), 200)[0]
    assert order_of(x[:, :100])[0] <= 12
    assert order_of([*x, x[0, :25]])[0] <= 12


def test_slow_fits_keep_a_usual_order(rng):
    x = engines(rng, engine_kinds(rng), 200)[0]
    assert order_of(x, "lad")[0] <= 12
    assert order_of(x, room_for=(3, 2))[0] <= 12


@pytest.mark.parametrize("kind", ["gaussian", "heavy", "garch"])
def test_simple_processes_keep_their_order(rng, kind):
    assert order_of(mix(rng, THREE, 100, length=1024, kind=kind)[0]) == (2, 0, 0)


def test_a_small_gain_earns_no_long_order(rng):
    faint = ((0.5,) + (0,) * 22 + (0.12,), ())
    assert order_of(simulate(rng, faint, 100, length=500))[0] <= 12


def test_a_few_timers_earn_no_long_order(rng):
    timers = np.tile(rng.standard_normal((10, 30)), 20) + 0.01 * rng.standard_normal((10, 600))
    assert order_of(np.vstack([mix(rng, THREE, 190, length=600)[0], timers]))[0] <= 12


def test_one_series_keeps_degrees_of_freedom(rng):
    x = simulate(rng, THREE[0], 1, length=1000)
    model = KARMA(1, (40, 0, 0)).fit(x)
    total = model.diagnose(x).total
    assert total["df"].item() == grouped_ljung_box(x, model.models_[0]).df == 8
    assert total["ljung_box_pvalue"].item() > 0.001
    assert grouped_ljung_box(x[:, :61], model.models_[0], fitted=False).df == 20


def test_a_learner_with_a_long_order_is_quiet_until_a_change(rng):
    kinds = engine_kinds(rng)
    x, y = engines(rng, kinds, 1500)
    learner = OnlineKARMA(seed=0)
    learner.learn_many(x)
    assert all(model.order[0] >= 30 for model in learner.models.values())
    assert ari(y, learner.predict_many(x)) > 0.95
    assert not learner.pop_alerts()

    learner = OnlineKARMA.from_bytes(learner.to_bytes())
    kinds[0] *= 1.015
    learner.learn_many(engines(rng, kinds, 600)[0])
    moved = learner.predict_many(x[y == 0][:1])[0]
    assert [(alert.kind, alert.cluster) for alert in learner.pop_alerts()] == [("drift", moved)]
