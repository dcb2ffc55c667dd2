"""What is usual raises no page, once it has been seen."""

import numpy as np
import pandas as pd
import pytest

from karma_stream import Watcher
from tests.watch import streams
from tests.watch.streams import DAY, START, alerts_of, frame, pages, row, steady

LONG_TAILED = (streams.bursty, streams.spiky)


def pages_after(days, table):
    return [page.message for page in pages(alerts_of(table)) if row(page) >= days * DAY]


@pytest.mark.parametrize("metrics", [1, 6])
@pytest.mark.parametrize("make", streams.CALM)
def test_an_unchanging_fleet_is_quiet_after_its_first_week(rng, make, metrics):
    raised = pages_after(8, frame(make(rng, 28 * DAY, 18), metrics))
    assert len(raised) <= (12 if make in LONG_TAILED else 1), raised


def test_metrics_that_are_copies_of_one_another_do_not_add_up(rng):
    values = steady(rng, 20 * DAY, 1) + rng.standard_normal((20 * DAY, 24)) / 10
    assert len(pages_after(2, frame(values, metrics=24))) <= 1


def test_a_job_of_varying_size_is_learned_and_the_same_at_noon_is_not_excused(rng):
    hours, sizes = np.arange(21 * DAY) % DAY // 12, rng.uniform(15, 25, 21).repeat(DAY)
    values = steady(rng, 21 * DAY, 12) + (sizes * (hours == 2))[:, None]
    values[20 * DAY + 144 :][:12] += 25
    assert [row(page) // 12 for page in pages(alerts_of(frame(values, 12)))][-1] == 20 * 24 + 12
    assert len(pages_after(8, frame(values, 12)[: 20 * DAY])) <= 1


def test_irregular_clocks_of_different_rates_are_not_silences(rng):
    parts = [
        pd.DataFrame({"key": f"k{mean}", "time": times, "value": rng.standard_normal(len(times))})
        for mean in (1, 7, 60)
        for times in [1.7e9 + rng.exponential(mean, 30_000 // mean).cumsum()]
    ]
    samples = pd.concat(parts).sort_values("time")
    assert alerts_of(samples[samples["time"] < 1.7e9 + 25_000]) == []


def test_a_break_in_the_whole_stream_accuses_nobody(rng):
    table = frame(streams.walks(rng, 3000, 6))
    assert pages_after(2000 / DAY, pd.concat([table[:2000], table[2600:]])) == []


def test_a_clock_that_is_ahead_or_wild_accuses_nobody_and_costs_no_samples(rng):
    watcher, start = Watcher(), START.timestamp()
    for tick, values in enumerate(steady(rng, 600, 3)):
        offsets = [0, 7200, 1e9 * (tick == 300)]
        for key, (value, offset) in enumerate(zip(values, offsets, strict=True)):
            watcher.learn_one({"key": key, "time": start + 60 * tick + offset, "value": value})
    assert watcher.pop_alerts() == []
    assert [watcher.status(key).samples for key in range(3)] == [600] * 3


@pytest.mark.parametrize("seed", range(3))
def test_a_new_key_s_jump_pages_in_a_large_fleet_with_a_daily_cycle(seed):
    rng = np.random.default_rng(seed)
    values, new = streams.office_hours(rng, 11 * DAY, 40), range(35, 40)
    jumps = 10 * DAY + 12 * np.array([0, 4, 12, 16, 20])  # its first mornings pass for a daily job
    for key, jump in zip(new, jumps, strict=True):
        values[: jump - 700, key] = np.nan
        values[jump:, key] += 2000
    paged = pages(alerts_of(frame(values), Watcher(pages_per_day=None)))
    for key, jump in zip(new, jumps, strict=True):
        assert any(0 <= row(a) - jump < 6 for a in paged if f"host-{key}/m0" in a.evidence["keys"])
