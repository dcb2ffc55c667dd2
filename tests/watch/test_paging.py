"""One event is one page, and a day has no more pages than a person can read."""

import numpy as np
import pytest

from karma_stream import OnlineKARMA, Watcher
from karma_stream.alerts.budget import DAY as SECONDS
from karma_stream.alerts.budget import Budget
from karma_stream.detect.key_slots import PANEL_SIZE
from tests.watch.streams import RHYTHMS, alerts_of, frame, pages, row, shaped, steady


@pytest.mark.parametrize(("keys", "metrics"), [(24, 1), (24, 6), (PANEL_SIZE + 9, 100), (300, 1)])
def test_keys_that_move_together_share_a_page(rng, keys, metrics):
    values = steady(rng, 1100, keys)
    values[1000:] += 12
    alerts = [alert for alert in alerts_of(frame(values, metrics)) if 1000 <= row(alert) < 1020]
    (page,) = pages(alerts)
    assert len({key for alert in alerts for key in alert.evidence["keys"]}) == keys
    assert all(alert.evidence["part_of"] == page.id for alert in alerts if alert is not page)


def test_a_page_stays_open_for_the_keys_that_joined_it_later(rng):
    values = steady(rng, 1600, 2)
    values[1000:1100, 0] += 12
    values[1010:1250, 1] += 12
    alerts = alerts_of(frame(values, metrics=2))
    (page,) = pages(alerts)
    (end,) = (alert for alert in alerts if alert.evidence.get("resolves") == page.id)
    assert row(end) > 1250


def test_unrelated_events_at_one_moment_page_apart(rng):
    values = steady(rng, 1100, 4)
    values[1000:, 0] += 12
    values[1000:, 3] -= 12
    found = [page.evidence["keys"][:1] for page in pages(alerts_of(frame(values, metrics=2)))]
    assert sorted(found) == [["host-0/m0"], ["host-1/m1"]]


def test_a_source_is_paged_for_a_stir_that_no_one_metric_shows(rng):
    values = steady(rng, 4000, 12)
    values[3900] += 3.2 * rng.choice([-1, 1], 12)
    assert pages(alerts_of(frame(values, metrics=1)[lambda x: x.columns[1::3]])) == []
    (page,) = pages(alerts_of(frame(values, metrics=12)))
    assert len(page.evidence["keys"]) >= 4


def test_a_drift_and_its_keys_page_once(rng):
    values = steady(rng, 7000, 18)
    values[5000:, 2::3] = 50 + shaped(rng.standard_normal((2000, 6)), [(0.85, RHYTHMS[2][1])])
    alerts = alerts_of(frame(values))
    kinds = {alert.kind for alert in alerts}
    assert kinds & {"drift", "new_cluster"} and kinds & {"dynamics", "amplitude"}
    assert 1 <= sum("follows" not in page.evidence for page in pages(alerts)) <= 2
    assert len(pages(alerts)) <= 3


@pytest.mark.parametrize("limit", [1, 3])
def test_the_budget_holds_and_a_far_greater_event_still_pages(rng, limit):
    values = steady(rng, 3000, 60)
    for key in range(59):
        values[1500 + 20 * key, key] += rng.uniform(14, 18)
    values[2900:, 59] += 300
    alerts = alerts_of(frame(values, step=30), Watcher(pages_per_day=limit))
    *spikes, last = pages(alerts)
    assert len(spikes) == limit and last.evidence["keys"] == ["host-59/m0"]
    assert sum(alert.evidence.get("info_because") == "budget" for alert in alerts) > 50


def test_an_open_event_that_becomes_the_day_s_strongest_pages_beyond_the_budget():
    budget = Budget()
    assert [budget.allows(2, hour * 3600, 1.2) for hour in range(3)] == [True, True, False]
    assert not budget.allows(2, 4 * 3600, 1.9)
    assert not budget.allows(2, 5 * 3600, 1.8, worse=True)
    assert budget.allows(2, 6 * 3600, 2.0, worse=True)


def test_a_sample_rate_gives_samples_without_times_a_real_day(rng):
    values = steady(rng, 12_000, 5)
    for key in range(5):
        values[2000 * (key + 1), key] += 16
    learners = OnlineKARMA(pages_per_day=2), OnlineKARMA(pages_per_day=2, sample_rate=100)
    table = frame(values).reset_index(drop=True)
    assert [len(pages(alerts_of(table, Watcher(each)))) for each in learners] == [5, 2]


def test_a_flood_spends_the_pages_on_its_strongest(rng):
    budget, times = Budget(), np.sort(rng.uniform(0, 20 * SECONDS, 10_000))
    strengths = rng.uniform(1, 2, len(times))
    paged = np.array([budget.allows(10, *event) for event in zip(times, strengths, strict=True)])
    assert (np.diff(times[paged][::10]) >= SECONDS).all() and paged.sum() > 150
    assert np.median(strengths[paged & (times > 2 * SECONDS)]) > 1.95
    assert len(budget.events) <= 160


def test_every_alert_on_keys_is_resolved_exactly_once(rng):
    values = steady(rng, 7000, 12)
    for _ in range(40):
        start, key = rng.integers(500, 4000), rng.integers(12)
        stretch = values[start : start + rng.integers(1, 300), key]
        stretch[:] = [stretch + 15, stretch * 4 - 150, stretch[0], np.nan][rng.integers(4)]
    alerts = alerts_of(frame(values, metrics=3), Watcher(OnlineKARMA(warmup=10**6)))
    opened = [alert.id for alert in alerts if alert.kind != "resolved"]
    ended = [alert.evidence["resolves"] for alert in alerts if alert.kind == "resolved"]
    assert sorted(ended) == sorted(opened) and len(set(opened)) == len(opened) > 20
