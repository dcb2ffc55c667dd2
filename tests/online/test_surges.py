"""New kinds that arrive together get their clusters, and other surges of outliers get an alert."""

import numpy as np
import pytest
from sklearn.metrics import adjusted_rand_score

from karma_stream import OnlineKARMA
from tests.online.scenarios import DEAF, in_rotation, scattered_outliers
from tests.streams import THREE, mix, simulate


def tones(rng, count):
    """Processes that ring at evenly spaced frequencies, in a random order."""
    return [((1.8 * np.cos(w), -0.81), ()) for w in rng.permutation(np.linspace(0.3, 2.9, count))]


def joined(rng, new, count, shares=None, **settings):
    """A learner that knew two kinds when `new` more arrived, and what it made of them."""
    kinds, model = tones(rng, 2 + new), OnlineKARMA(false_alarm_every=10**6, **settings)
    first = mix(rng, kinds[:2], 2500)[0]
    model.learn_many(first)
    labels, (x, truth) = model.predict_many(first), mix(rng, kinds, count, shares)
    odd = np.mean([each.outlier for each in model.process(x).assignments[-500:]])
    assert (model.predict_many(first) == labels).mean() > 0.98
    return model, adjusted_rand_score(truth, model.predict_many(x)), odd


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("new", [3, 6, 10])
def test_kinds_that_arrive_together_each_get_a_cluster(seed, new):
    model, agreement, odd = joined(np.random.default_rng(seed), new, 3000)
    assert (len(model.models), agreement > 0.95, odd < 0.02) == (2 + new, True, True)
    assert [(a.kind, a.evidence["created"]) for a in model.pop_alerts()] == [
        ("new_cluster", True)
    ] * new


def test_rare_kinds_that_arrive_together_each_get_a_cluster(rng):
    model, agreement, _ = joined(rng, 5, 6000, [0.45] * 2 + [0.02] * 5)
    assert len(model.models) == 7 and agreement > 0.95


def test_kinds_need_not_fit_in_the_pool_together(rng):
    model, agreement, _ = joined(rng, 4, 4000, min_cluster_size=100)
    assert len(model.models) == 6 and agreement > 0.95


def test_kinds_that_are_refused_a_cluster_are_no_surge(rng):
    model, _, odd = joined(rng, 6, 3000, spawn=False)
    assert odd > 0.5
    alerts = model.pop_alerts()
    assert {alert.evidence["trigger"] for alert in alerts} == {"outliers"}
    assert len({a.id for a in alerts}) == len(alerts) > len({(a.index, a.cluster) for a in alerts})


def test_a_surge_is_not_lost_at_the_limit_of_clusters(rng):
    kinds, model = tones(rng, 6), OnlineKARMA(max_clusters=2, false_alarm_every=10**6)
    for count, shares in ((1000, [0.5, 0.5]), (3000, [0.49, 0.49, 0.02]), (2000, [1 / 6] * 6)):
        model.learn_many(mix(rng, kinds[: len(shares)], count, shares)[0])
    declined, surge = model.pop_alerts()
    assert declined.index < 4000 < surge.index and surge.evidence["trigger"] == "surge"
    assert "max_clusters=2 is reached" in surge.message


def surges(rng, *phases):
    """The alerts of surges over steady windows, then phases of (windows, share of odd ones)."""
    model = OnlineKARMA(3, (2, 0, 0), thresholds=DEAF)
    model.learn_many(mix(rng, THREE, 1000)[0])
    for count, share in phases:
        model.learn_many(
            scattered_outliers(rng, count, share).windows, keys=["a", "b"] * (count // 2)
        )
    assert len(model.models) == 3
    return [alert for alert in model.pop_alerts() if alert.evidence["trigger"] == "surge"]


@pytest.mark.parametrize("share", [0.1, 0.4])
def test_a_lasting_surge_of_unrelated_outliers_is_one_alert(rng, share):
    (alert,) = surges(rng, (4000, share))
    evidence = alert.evidence
    assert (alert.kind, evidence["created"], evidence["parent"]) == (
        "new_cluster",
        False,
        alert.cluster,
    )
    assert alert.index < 2100 and abs(evidence["onset"] - 1000) < 300
    assert evidence["threshold"] <= evidence["statistic"] == pytest.approx(0.8 * share, rel=0.35)
    assert (
        f"{evidence['statistic']:.0%} of the latest" in alert.message and "Check" in alert.message
    )


def test_a_short_burst_is_no_surge(rng):
    assert surges(rng, (200, 0.6), (2000, 0), (200, 0.6), (1000, 0)) == []


def test_a_surge_alerts_again_when_it_returns_or_grows(rng):
    assert len(surges(rng, (1000, 0.15), (3000, 0), (1200, 0.15), (1200, 0.7))) == 3


def test_a_surge_in_one_part_of_a_large_fleet_is_one_alert(rng):
    sources = [simulate(rng, THREE[i % 3], 6) for i in range(2000)]
    for source in sources[700:900]:
        source[1:] = scattered_outliers(rng, 5, share=1).windows
    _, alerts = in_rotation(sources).play(thresholds=DEAF)
    (alert,) = [alert for alert in alerts if alert.evidence["trigger"] == "surge"]
    assert all(700 <= int(key.split("-")[1]) < 900 for key in alert.evidence["keys"][:3])
