"""Each thing that can happen to a key gets one page of its kind, which says so and is resolved."""

import numpy as np
import pytest

from karma_stream import OnlineKARMA, Watcher
from tests.watch import streams
from tests.watch.changes import AT, CHANGES, changed
from tests.watch.streams import DAY, alerts_of, frame, pages, row, steady

LATEST = {
    "level": 1500,
    "amplitude": 400,
    "spike": 5,
    "dynamics": 1500,
    "flatline": 30,
    "silence": 20,
}


@pytest.mark.parametrize("name", CHANGES)
def test_one_change_is_one_page_of_its_kind(rng, name):
    kind, _ = CHANGES[name]
    table, key = changed(rng, name, key=2, keys=6)
    (page,) = pages(alerts_of(table))
    assert (page.kind, page.evidence["keys"], page.evidence["sources"]) == (kind, [key], ["host-2"])
    assert 0 <= row(page) - AT <= LATEST[kind]


@pytest.mark.parametrize("moves", [[-5, -46, -4, -24], [5] * 200], ids=["outage", "leak"])
def test_a_move_over_several_samples_is_a_level_and_not_noise(rng, moves):
    values = 100 + rng.standard_normal((700, 1))
    values[500:, 0] += np.pad(moves, (0, 200 - len(moves))).cumsum()
    page = pages(alerts_of(frame(values)))[0]
    assert page.kind == "level" and page.evidence["value_before"] == pytest.approx(100, abs=2)
    assert 0.6 < (page.evidence["value_after"] - 100) / (values[row(page), 0] - 100) < 1.1


def test_a_leak_is_never_called_louder():
    for seed in range(8):
        values = 100 + np.random.default_rng(seed).standard_normal((700, 1))
        values[500:, 0] += 5 * np.arange(1, 201)
        assert pages(alerts_of(frame(values)))[0].kind == "level"


def test_noise_in_a_sibling_is_not_named_beside_a_large_move(rng):
    values = steady(rng, 3000, 200)
    for source in range(20):
        values[2000 + 40 * source :, 10 * source] += 60
    levels = [a for a in alerts_of(frame(values, metrics=10)) if a.kind == "level"]
    assert len(levels) == 20 and sum(len(alert.evidence["keys"]) for alert in levels) < 26


def test_a_page_says_what_moved_when_and_what_did_not(rng):
    values = 20 + rng.standard_normal((3000, 40)) / 10
    values[2900:, 4:8] += [65, 5, 5, 5]
    (page,) = pages(alerts_of(frame(values, metrics=4)))
    assert page.message == (
        "host-1: m0 rose from about 20 to 85 at 2025-03-13 01:40 UTC, and 3 of its other metrics "
        "moved with it. The other 9 sources like it did not."
    )
    assert (page.severity, page.cluster, page.evidence["peers"]) == ("critical", 0, 9)
    assert page.evidence["keys"][0] == "host-1/m0"
    assert page.evidence["onset_time"] == "2025-03-13T01:40:00+00:00"


@pytest.mark.parametrize("name", ["rises by 5 sd", "is three times as loud", "sticks", "stops"])
def test_an_alert_stays_open_until_the_key_is_back(rng, name):
    values, watcher = steady(rng, 3000, 3), Watcher()
    values[2000:2200, 1] = CHANGES[name][1](values[2000:2200, 1])
    (page,) = alerts_of(frame(values)[:2200], watcher)
    assert watcher.status("host-1/m0").open_alerts == (page.id,)
    (end,) = alerts_of(frame(values)[2200:], watcher)
    assert (end.kind, end.severity, end.evidence["resolves"]) == ("resolved", "info", page.id)
    assert end.evidence["how"] == "back" and row(end) < 2350
    assert watcher.status("host-1/m0").open_alerts == ()


def test_a_new_level_becomes_usual_and_is_watched_in_turn(rng):
    values = steady(rng, 5000, 3)
    values[2000:, 0] += 10
    values[4000:, 0] += 10
    alerts = alerts_of(frame(values))
    assert [alert.kind for alert in alerts] == ["level", "resolved"] * 2
    assert alerts[1].evidence["how"] == "accepted"


def test_a_far_worse_turn_pages_during_an_open_alert(rng):
    values = steady(rng, 2400, 1)
    values[2000:] += 6
    values[2200:] += 100
    assert [row(page) // 100 for page in pages(alerts_of(frame(values)))] == [20, 22]


def test_a_lone_key_is_watched_long_before_any_cluster(rng):
    values, watcher = steady(rng, 160, 1), Watcher()
    values[150:] += 20
    (page,) = alerts_of(frame(values), watcher)
    assert (page.kind, page.cluster, watcher.learner.ready) == ("level", -1, False)


def test_traffic_that_never_comes_is_noticed_though_its_level_is_usual_at_night(rng):
    values, dawn = streams.office_hours(rng, 24 * DAY, 3), 23 * DAY + DAY // 4
    values[dawn:, 1] = rng.poisson(15, len(values) - dawn)
    (page,) = (page for page in pages(alerts_of(frame(values))) if row(page) > 8 * DAY)
    assert row(page) - dawn <= 40 and "usual for the hour" in page.message


def test_a_counter_is_watched_as_a_rate(rng):
    rates, watcher = 30 * steady(rng, 3000, 1), Watcher()
    rates[2900:] /= 2
    totals = rates.cumsum(axis=0)
    totals[1500:] -= totals[1500]
    (page,) = alerts_of(frame(totals), watcher)
    before, after = (page.evidence[f"value_{side}"] for side in ("before", "after"))
    assert (before, after) == pytest.approx((5, 2.5), rel=0.05) and " a second" in page.message
    assert watcher.status("host-0/m0").counter


@pytest.mark.parametrize(("after", "severity"), [(1000.5, "info"), (0, "warning")])
def test_a_constant_that_changes_pages_unless_the_change_is_tiny(after, severity):
    (alert,) = alerts_of(frame(np.repeat([[1000.0], [after]], [900, 100], axis=0)))
    assert (alert.kind, alert.severity) == ("level", severity)


@pytest.mark.parametrize("unit", [1e-9, 1e12])
def test_units_and_offsets_change_nothing(rng, unit):
    table, _ = changed(rng, "is three times as loud", key=0, keys=3)
    plain, scaled = (alerts_of(each) for each in (table, (table + 1e5) * unit))
    assert [(a.id, a.time) for a in scaled] == [(a.id, a.time) for a in plain] != []


def test_a_muted_kind_is_never_raised_and_others_are(rng):
    values = steady(rng, 3000, 3)
    values[2000, 0] += 30
    values[2500:2600, 1] += 10
    alerts = alerts_of(frame(values), Watcher(OnlineKARMA(mute=["spike", "resolved"])))
    assert [alert.kind for alert in alerts] == ["level"]


def test_flush_raises_what_was_waiting_for_more_samples(rng):
    values, watcher = steady(rng, 500, 1), Watcher()
    values[-1] += 40
    assert alerts_of(frame(values), watcher) == []
    watcher.flush()
    assert len(pages(watcher.pop_alerts())) == 1


def test_one_incident_does_not_excuse_another_at_that_hour_next_day(rng):
    values = steady(rng, 16_000, 1)
    values[12_200:12_260] += 40
    values[13_640:13_700] += 40
    assert [row(page, 60) for page in pages(alerts_of(frame(values, step=60)))] == [12_203, 13_643]


def test_a_count_of_rare_events_is_not_stuck_at_zero(rng):
    values = np.zeros((4000, 1))
    values[:2500:25] = rng.integers(1, 9, (100, 1))
    kinds = [[each.kind for each in alerts_of(frame(values + rest, step=60))] for rest in (0, 5)]
    assert ["flatline" in each for each in kinds] == [False, True]


@pytest.mark.parametrize("gap", [7, 12])
def test_a_key_that_is_soon_back_on_its_daily_cycle_does_not_page(rng, gap):
    values = steady(rng, 11 * DAY, 24) + 30 * np.sin(2 * np.pi * np.arange(11 * DAY) / DAY)[:, None]
    for key in range(0, 24, 2):
        values[9 * DAY + 12 * key :][:gap, key : key + 2] = np.nan
    assert [each for each in pages(alerts_of(frame(values, 2))) if row(each) > 8 * DAY] == []


def test_a_short_outage_of_a_constant_pages_and_a_blip_does_not():
    values = np.ones((4000, 1))
    values[2000], values[3000:3010] = 0, 0
    assert [row(page) // 10 for page in pages(alerts_of(frame(values)))] == [300]


def test_a_leak_is_one_page_that_stays_open_while_it_goes_on(rng):
    values = steady(rng, 4000, 1) + 0.3 * np.clip(np.arange(4000) - 2000, 0, None)[:, None]
    assert [alert.kind for alert in alerts_of(frame(values))] == ["level"]


@pytest.mark.parametrize("name", ["sticks", "stops"])
def test_an_outage_is_usual_after_a_week(rng, name):
    values = steady(rng, 12 * DAY, 2)
    values[DAY:, 0] = CHANGES[name][1](values[DAY:, 0])
    page, end = alerts_of(frame(values))
    assert (end.evidence["resolves"], row(end) // DAY) == (page.id, 8)


def test_a_key_that_returns_at_another_level_is_not_back_to_usual(rng):
    values = steady(rng, 2500, 2)
    values[2000:2300, 0], values[2300:, 0] = np.nan, values[2300:, 0] + 40
    assert [alert.kind for alert in alerts_of(frame(values))] == ["silence", "level"]


def test_a_dip_in_a_daily_cycle_is_resolved_when_it_ends(rng):
    values = steady(rng, 22 * DAY, 1) + 30 * np.sin(2 * np.pi * np.arange(22 * DAY) / DAY)[:, None]
    values[5800:5860] -= 50
    _, end = (alert for alert in alerts_of(frame(values)) if row(alert) > 5000)
    assert 5860 < row(end) < 5960
