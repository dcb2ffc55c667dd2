"""Counters are told from gauges that climb, and their faults of reading are no events."""

import numpy as np
import pytest

from karma_stream import Watcher
from tests.watch.streams import DAY, alerts_of, frame, pages, row, steady


@pytest.mark.parametrize("increment", [3e6, 4e8, 3e9])
def test_a_32_bit_counter_that_wraps_is_watched_as_a_rate(rng, increment):
    rises = increment * steady(rng, 4000, 1) / 50
    rises[3800:] /= 5
    (page,) = pages(alerts_of(frame(rises.cumsum(axis=0).round() % 2**32)))
    assert row(page) - 3800 < 6
    assert page.evidence["value_after"] == pytest.approx(increment / 1500, rel=0.1)


@pytest.mark.parametrize("bad", [0.0, 1e5])
def test_one_low_reading_of_a_counter_is_no_event(rng, bad):
    totals = 1e6 + steady(rng, 3000, 1).cumsum(axis=0)
    totals[[700, 1900]] = bad
    assert alerts_of(frame(totals)) == []


@pytest.mark.parametrize(("foot", "rise"), [(60, 0.02), (20, 0.15)])
def test_a_disk_that_is_cleared_daily_is_a_gauge_and_pages_when_that_stops(rng, foot, rise):
    watcher, climbs = Watcher(), rise * rng.uniform(0.5, 1.5, 22 * DAY)
    parts = np.split(climbs, range(DAY, 19 * DAY + 1, DAY))
    values = foot + np.concatenate([part.cumsum() for part in parts])
    late = [row(a) // DAY for a in pages(alerts_of(frame(values[:, None]), watcher))]
    assert next(day for day in late if day > 8) == 20
    assert not watcher.status("host-0/m0").counter


def test_a_count_of_restarts_pages_when_a_crash_loop_begins_and_not_when_it_ends():
    rises = np.zeros((9000, 1))
    rises[[1000, 2700]] = rises[6000:6600:4] = 1
    rows = [row(page, 60) for page in pages(alerts_of(frame(rises.cumsum(axis=0), step=60)))]
    assert any(6000 <= at < 6030 for at in rows) and max(rows) < 6600
