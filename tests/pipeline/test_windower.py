import pickle
from datetime import datetime

import numpy as np
import pandas as pd
import pytest
from numpy.lib.stride_tricks import sliding_window_view

from karma_stream.errors import InputError, SettingError
from karma_stream.pipeline.intake import Intake
from karma_stream.pipeline.windower import Windower
from karma_stream.pipeline.windowing import Windowing
from karma_stream.windows.samples import Samples


def feed(windower, times, key="a"):
    """Add samples whose value is their time."""
    return [w for t in times for w in windower.add(key, t, t)]


def plain(windows):
    return [(w.key, w.time, np.nan_to_num(w.series, nan=-1).tolist()) for w in windows]


def messy_times(rng, n):
    times = np.cumsum(rng.choice([0, 1, 2, 100], n, p=[0.02, 0.93, 0.04, 0.01])).astype(float)
    times -= rng.choice([0, 3, 50], n, p=[0.95, 0.04, 0.01])
    times[n // 2 :] -= 500
    times[rng.random(n) < 0.005] = np.nan
    return times


@pytest.mark.parametrize("step", [None, 1, 3])
@pytest.mark.parametrize("timed", [True, False])
def test_windows_are_numpys_sliding_windows(rng, step, timed):
    values = rng.normal(size=53)
    windows = Windower(8, step).extend("a", np.arange(53) if timed else None, values)
    expected = sliding_window_view(values, 8)[:: step or 8]
    np.testing.assert_array_equal([w.series for w in windows], expected)
    assert windows[0].time == (7 if timed else None)


@pytest.mark.parametrize("seed", range(20))
def test_bulk_and_restored_state_match_one_at_a_time(seed):
    rng = np.random.default_rng(seed)
    settings = (12, int(rng.integers(1, 13)), int(rng.integers(0, 4)), None, 10, seed % 2)
    times, values = messy_times(rng, 600), rng.normal(2.5, size=600).cumsum()
    single = Windower(*settings)
    expected = [w for t, v in zip(times, values, strict=True) for w in single.add("a", t, v)]

    bulk, windows = Windower(*settings), []
    for part in np.split(np.arange(600), np.sort(rng.integers(0, 600, 5))):
        windows += bulk.extend("a", times[part], values[part])
        bulk = pickle.loads(pickle.dumps(bulk))
    assert plain(windows + bulk.flush()) == plain(expected + single.flush())
    assert bulk.set_aside == single.set_aside


@pytest.mark.parametrize("step", [12, 5])
def test_every_sample_is_in_a_window_or_counted(rng, step):
    windower = Windower(12, step, reorder=2)
    windows = windower.extend("a", messy_times(rng, 3000), np.arange(3000)) + windower.flush()
    used = {v for w in windows for v in w.series if not np.isnan(v)}
    assert len(used) + windower.set_aside.total() == 3000
    assert len(windower.set_aside) >= 4


def test_reorder_holds_a_window_open():
    times = [0, 1, 3, 4, 2, 5, 6, 7]
    patient, hasty = Windower(4, reorder=1), Windower(4)
    assert plain(feed(patient, times) + patient.flush()) == [
        ("a", 3, [0, 1, 2, 3]),
        ("a", 7, [4, 5, 6, 7]),
    ]
    assert plain(feed(hasty, times)) == [("a", 4, [0, 1, -1, 3, 4])]
    assert hasty.set_aside == {"late sample": 1}


def test_the_first_of_a_repeated_timestamp_is_kept():
    windower = Windower(3)
    assert plain(windower.extend("a", [0, 1, 1, 2], [5, 6, 9, 7])) == [("a", 2, [5, 6, 7])]
    assert windower.set_aside == {"repeated timestamp": 1}


def test_no_window_spans_an_outage():
    windower = Windower(10)
    assert plain(feed(windower, [*range(4), *range(100, 110)])) == [("a", 109, [*range(100, 110)])]
    assert windower.set_aside == {"cut off by a gap": 4}
    assert len(feed(Windower(10, max_gap=1000), [*range(4), *range(100, 106)])) == 1


def test_working_days_and_irregular_clocks_are_consecutive(rng):
    days = pd.bdate_range("2024-01-01", periods=200).to_julian_date()
    for times in (days, np.cumsum(rng.exponential(size=200))):
        assert [len(w.series) for w in feed(Windower(50), times)] == [50] * 4


def test_one_wild_timestamp_costs_no_window():
    windows = feed(Windower(10), [0, 1, 1e12, *range(2, 30)])
    assert [w.time for w in windows] == [9, 19, 29]


def test_a_key_recovers_from_a_clock_reset():
    windower = Windower(5)
    windows = feed(windower, [*range(100, 107), *range(10)])
    assert [w.time for w in windows] == [104, 9]
    assert windower.set_aside == {"late sample": 5, "cut off by a clock reset": 2}


def test_too_many_keys_do_not_starve_the_live_ones_and_idle_keys_give_way():
    windower = Windower(4, max_keys=2)
    windows = [w for t in range(4) for key in "abc" for w in windower.add(key, t, t)]
    assert [w.key for w in windows] == ["a", "b"]
    assert windower.set_aside == {"too many keys": 4}
    assert {w.key for w in feed(windower, range(40), "c")} == {"c"}
    assert windower.n_keys == 2


def test_left_over_and_drop():
    windower = Windower(4, 2)
    feed(windower, range(5))
    feed(windower, range(3), "b")
    assert windower.left_over() == {"a": 1, "b": 3}
    assert (windower.drop("b"), windower.drop("c")) == (3, 0)
    assert windower.left_over() == {"a": 1}


def test_push_takes_datetimes_and_missing_values():
    windower = Windower(2)
    windower.push({"time": datetime(1970, 1, 1, 0, 0, 1), "value": None})
    (x,) = windower.push({"time": np.datetime64(2, "s"), "value": "3"})
    assert (x["key"], x["time"]) == (None, 2)
    np.testing.assert_array_equal(x["series"], [np.nan, 3])
    with pytest.raises(InputError, match="numeric"):
        windower.push({"value": "high"})


@pytest.mark.parametrize("settings", [(1,), (2.5,), (4, 5), (4, 0), (4, 1, -1), (4, 1, 0, 0)])
def test_bad_settings(settings):
    with pytest.raises(SettingError):
        Windower(*settings)


@pytest.mark.parametrize("regular", [True, False])
@pytest.mark.parametrize("places", [[0], [7], [48], [49], [50], [99], [60, 70], [120, 121]])
@pytest.mark.parametrize("step", [50, 20])
def test_a_wild_timestamp_costs_that_sample_alone(regular, places, step, rng):
    times = 1.7e9 + (np.arange(300.0) if regular else rng.exponential(size=300).cumsum())
    values = rng.normal(size=300)
    expected = Windower(50, step).extend("a", times, values)
    times, values = np.insert(times, places, 4e9 + np.array(places)), np.insert(values, places, 99)
    windower = Windower(50, step)
    assert plain(windower.extend("a", times, values)) == plain(expected)
    assert windower.set_aside == {"wild timestamp": len(places)}


def test_a_window_that_ends_on_a_real_leap_closes_with_the_next_sample(rng):
    times = rng.exponential(size=60).cumsum() + 1e6 * (np.arange(60) >= 19)
    step = Intake(Windowing.checked(20), False).take(
        Samples(["a"], np.zeros(60, int), times, times)
    )
    placed = zip(step.windows.each(), step.closers, strict=True)
    assert [(at, w.time) for w, at in placed] == [(20, times[19]), (39, times[39]), (59, times[59])]
    waiting = Windower(20)
    assert feed(waiting, times[:20]) == []
    assert [w.time for w in waiting.flush()] == [times[19]]


@pytest.mark.parametrize("step", [40, 15])
def test_a_counter_s_windows_hold_its_rates(step, rng):
    times, totals = rng.uniform(5, 15, 200).cumsum(), rng.poisson(50, 200).cumsum().astype(float)
    totals[130:] -= totals[129]  # a restart
    rates = np.where(np.diff(totals) < 0, np.nan, np.diff(totals) / np.diff(times))
    windows = Windower(40, step, rates=True).extend("a", times, totals)
    np.testing.assert_allclose([w.series for w in windows], sliding_window_view(rates, 39)[::step])


def test_a_gauge_that_has_fallen_is_no_counter_when_it_rises_for_a_while():
    level = 50 + 20 * np.cos(np.arange(600) / 50)
    windows = Windower(40, rates=True).extend("a", None, level)
    np.testing.assert_array_equal([w.series for w in windows], level.reshape(-1, 40))


def test_every_method_takes_the_times_and_missing_values_of_pandas_and_numpy():
    dates = pd.date_range("2024-01-01", periods=4)
    holed = [np.ma.masked_equal([1, -9, 3, 4], -9), pd.array([1, None, 3, 4]), [1, pd.NA, 3, 4]]
    spellings = [dates, dates.to_numpy(), dates.date, dates.to_period(), dates.astype(str)]
    expected = [("a", dates[-1].timestamp(), [1, -1, 3, 4])]
    for times in [*spellings, pd.Series(dates.tz_localize("UTC").tz_convert("Asia/Tokyo"))]:
        for values in holed:
            assert plain(Windower(4).extend("a", times, values)) == expected
            one, other, samples = Windower(4), Windower(4), list(zip(times, values, strict=True))
            assert plain(w for t, v in samples for w in one.add("a", t, v)) == expected
            [x] = [x for t, v in samples for x in other.push({"time": t, "value": v})]
            assert x["time"] == expected[0][1]


@pytest.mark.parametrize("step", [20, 7])
def test_windows_cut_in_one_run_are_those_cut_one_by_one(rng, step):
    """A gauge becomes a counter, which restarts, misses values and skips a tick."""
    values = np.r_[rng.normal(size=30) - 5, rng.random(4000).cumsum()]
    values[3700:] -= values[3699]
    values[[3500, 3601, 3602]] = np.nan
    times = np.delete(1.7e9 + 60 * np.arange(len(values) + 1), 3800)
    together, singly = (Windower(20, step, rates=True) for _ in range(2))
    found = together.extend("a", times, values)
    expected = [w for sample in zip(times, values, strict=True) for w in singly.add("a", *sample)]
    assert [(w.time, w.interval) for w in found] == [(w.time, w.interval) for w in expected]
    assert [w.series.tobytes() for w in found] == [w.series.tobytes() for w in expected]
    assert len(found[0].series) == 20 and {len(w.series) for w in found[-50:]} - {20} == {19}
