"""Over weeks, past trouble does not become the yardstick, and habits are learned."""

import numpy as np
import pandas as pd
import pytest

from karma_stream import Watcher
from tests.watch.streams import DAY, START, alerts_of, frame, pages, row, steady


def days_paged(table, step=300, **settings):
    alerts = alerts_of(table, Watcher(**settings))
    return [int(row(page, step) * step // 86_400) for page in pages(alerts)]


@pytest.mark.parametrize("first", [20, 150])
def test_a_dreadful_first_day_hides_no_later_incident(rng, first):
    values = steady(rng, 20 * DAY, 1)
    values[first : first + 15] = 9000
    for day in (3, 6, 10, 19):
        values[day * DAY + 13 * day :][:20] += 30
    assert [day for day in days_paged(frame(values)) if day] == [3, 6, 10, 19]


def test_storms_at_odd_hours_keep_paging_and_clear_within_hours(rng):
    values, starts = rng.poisson(20, (900, 1)).astype(float), range(200, 850, 107)
    for start in starts:
        values[start : start + 9] = rng.uniform(900, 1100, (9, 1))
    alerts = alerts_of(frame(values, step=3600))
    assert [row(page, 3600) - 3 for page in pages(alerts)] == list(starts)
    ends = [row(alert, 3600) for alert in alerts if alert.kind == "resolved"]
    assert np.subtract(ends, starts).max() <= 9 + 6


def test_an_outage_is_not_usual_within_a_day_and_plain_noise_after_it_is_quiet(rng):
    values = steady(rng, 8000, 1)
    values[3000:] += 5000
    page, end = alerts_of(frame(values, step=30))
    assert end.evidence["how"] == "accepted" and 2880 <= row(end, 30) - row(page, 30) < 3000


@pytest.mark.parametrize("outage", [np.nan, 50.0], ids=["silence", "flatline"])
def test_a_second_outage_pages_as_fast_as_the_first(rng, outage):
    values = steady(rng, 30 * DAY, 2)
    values[3 * DAY : 6 * DAY, 0] = values[25 * DAY : 27 * DAY, 0] = outage
    first, second = map(row, pages(alerts_of(frame(values))))
    assert 0 < first - 3 * DAY < 25 and 0 < second - 25 * DAY < 25


@pytest.mark.parametrize("idle", [np.nan, 0.0], ids=["sends nothing", "reads 0"])
def test_a_machine_that_works_shifts_pages_only_if_it_stops_in_one(rng, idle):
    values, hours = steady(rng, 24 * DAY, 2), np.arange(24 * DAY) / 12
    values[(hours % 24 < 7) | (hours % 24 > 16.5) | (hours // 24 % 7 > 4), 0] = idle
    values[23 * DAY + 120 :, 0] = np.nan if np.isnan(idle) else 50.0
    late = [row(page) for page in pages(alerts_of(frame(values))) if row(page) > 15 * DAY]
    assert len(late) == 1 and 0 < late[0] - (23 * DAY + 120) < 60


@pytest.mark.parametrize(("at", "time"), [(0, 5.0), (700, 4e9)])
def test_one_wild_time_does_not_end_the_watch_for_silence(rng, at, time):
    values, times = steady(rng, 3000, 3), START.timestamp() + 60.0 * np.arange(3000)
    values[2900:, 0], times[at] = np.nan, time
    samples = {"key": ["a", "b", "c"] * 3000, "time": times.repeat(3), "value": values.ravel()}
    (page,) = pages(alerts_of(pd.DataFrame(samples)))
    assert page.kind == "silence" and page.time - times[2900] < 30 * 60


def test_dead_keys_delay_no_silence_and_are_forgotten(rng):
    watcher, values = Watcher(), steady(rng, 10 * DAY, 3)
    jobs = [f"job-{n}/cpu" for n in range(500)]
    watcher.learn_many(pd.DataFrame({"key": jobs, "time": START, "value": 1.0}))
    values[2 * DAY :, 0] = np.nan
    (page,) = pages(alerts_of(frame(values), watcher))
    assert row(page) - 2 * DAY < 16
    assert watcher.status("job-7/cpu") is None and watcher.status("host-1/m0").watched


def test_a_weekly_job_pages_twice_and_the_same_on_another_day_pages(rng):
    values = steady(rng, 45 * DAY, 1)
    values[np.isin(np.arange(45 * DAY) % (7 * DAY), range(5 * DAY + 40, 5 * DAY + 70))] += 40
    values[44 * DAY + 40 :][:30] += 40
    assert days_paged(frame(values)) == [5, 12, 44]


def test_habits_follow_the_local_clock(rng):
    table = frame(steady(rng, 35 * DAY, 1))  # summer time begins on day 27
    table += 30 * table.index.tz_convert("Europe/Paris").hour.isin(range(8, 18))[:, None]
    assert max(days_paged(table, timezone="Europe/Paris")) < 8 and max(days_paged(table)) >= 27


@pytest.mark.parametrize(("sensitivity", "days"), [(0.4, [12]), (1, [9, 12]), (2, [6, 9, 12])])
def test_a_higher_sensitivity_pages_for_smaller_events(rng, sensitivity, days):
    values = 50 + rng.uniform(-1.7, 1.7, (14 * DAY, 1))
    values[[6 * DAY + 50, 9 * DAY + 100, 12 * DAY + 150], 0] = 50 + np.array([4.2, 9, 30])
    assert [d for d in days_paged(frame(values), sensitivity=sensitivity) if d > 3] == days


@pytest.mark.parametrize(
    ("before", "after", "severity"),
    [(100, 99.2, "page"), (1, 0.993, "page"), (640, 635, "info"), (0.7, 0.7 + 1e-16, None)],
)
def test_the_size_of_a_move_is_judged_from_0_or_from_the_top_of_a_share(before, after, severity):
    alerts = alerts_of(frame(np.repeat([[before], [after]], [900, 50], axis=0)))
    found = ["info" if alert.severity == "info" else "page" for alert in alerts]
    assert found == ([severity] if severity else [])


def test_a_step_that_is_clear_but_tiny_beside_the_level_is_info(rng):
    values = 8e8 + steady(rng, 1000, 1)
    values[900:] += 1e5
    (alert,) = alerts_of(frame(values))
    assert alert.evidence["info_because"] == "slight"
