"""A new model's windows divide the day where the samples have a daily cycle."""

import numpy as np
import pandas as pd
import pytest

from karma_stream import OnlineKARMA
from karma_stream.cli.window_plan import choose_windowing
from karma_stream.sources.files import Reader

DAY, START = 86_400, 1_767_225_600
DAILY = "Windows of 72 samples, chosen to divide the day"
USUAL = "Windows of 64 samples, chosen to suit the input"
QUICK = ["--order", "1,0,0", "--clusters", "1", "--out", "out"]


def clock(days=10, interval=300):
    return np.arange(0, days * DAY, interval)


def cycle(seconds, rng, period=DAY):
    return np.sin(2 * np.pi * seconds / period) + rng.normal(size=len(seconds))


@pytest.fixture
def save(tmp_path):
    def save(seconds, *series, start=START):
        frame = pd.DataFrame({f"host-{at}": each for at, each in enumerate(series)})
        frame.assign(time=start + seconds).to_csv(path := tmp_path / "load.csv", index=False)
        return path

    return save


def size_for(path, step=None):
    with Reader([path]) as reader:
        return choose_windowing(reader, None, step, {}).size


@pytest.mark.parametrize("command", ["run", "fit"])
def test_each_day_has_windows_at_the_same_hours(command, cli, save, rng):
    assert DAILY in cli(command, save(clock(), cycle(clock(), rng)), *QUICK).out
    ends = pd.read_csv("out/assignments.csv").time.str[11:16]
    assert ends.tolist() == ["05:55", "11:55", "17:55", "23:55"] * 10


@pytest.mark.parametrize(
    ("days", "interval", "size"),
    [(10, 60, 60), (40, 60, 120), (10, 900, 48), (10, 420, 64), (10, 3_600, 64), (3, 300, 64)],
)
def test_the_size_stays_near_the_usual_one(days, interval, size, save, rng):
    seconds = clock(days, interval)
    assert (
        size_for(save(seconds, 9 * np.sin(2 * np.pi * seconds / DAY) + cycle(seconds, rng))) == size
    )


def test_a_cycle_shows_through_a_trend_spikes_gaps_and_jitter(save, rng):
    seconds = np.delete(clock(), np.r_[100:130, 900:1_100])
    values = cycle(seconds, rng) + seconds / DAY * 5
    values[[500, 2_000]] = 1e4
    assert size_for(save(seconds + rng.uniform(-9, 9, len(seconds)), values)) == 72


@pytest.mark.parametrize(
    "make",
    [
        lambda t, rng: rng.normal(size=len(t)),
        lambda t, rng: rng.normal(size=len(t)).cumsum(),
        lambda t, rng: t / 1_000 + rng.normal(size=len(t)),
        lambda t, rng: 0.37 * t,
        lambda t, rng: cycle(t, rng, period=17 * 3_600),
    ],
    ids=["noise", "walk", "trend", "steady counter", "17 hours"],
)
def test_other_movement_is_no_daily_cycle(make, save, rng):
    assert size_for(save(clock(), make(clock(), rng))) == 64


@pytest.mark.parametrize(("cyclic", "size"), [(1, 64), (2, 72)])
def test_half_of_the_series_that_vary_must_have_the_cycle(cyclic, size, save, rng):
    seconds = clock()
    series = [cycle(seconds, rng) for _ in range(cyclic)]
    series += [*rng.normal(size=(2, len(seconds))), np.ones(len(seconds))]
    assert size_for(save(seconds, *series)) == size


def test_times_that_are_no_dates_keep_the_usual_size(save, rng):
    assert size_for(save(clock(), cycle(clock(), rng), start=0)) == 64


def test_a_given_step_keeps_the_usual_size(save, rng):
    assert size_for(save(clock(), cycle(clock(), rng)), step=32) == 64


def test_a_saved_model_without_a_window_keeps_the_usual_size(cli, save, rng, tmp_path):
    OnlineKARMA(order=(1, 0, 0), n_clusters=1).save(model := tmp_path / "blank.karma")
    path = save(clock(), cycle(clock(), rng))
    assert USUAL in cli("run", path, "--model", model, "--out", "out").out
