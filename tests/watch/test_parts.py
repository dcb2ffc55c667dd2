"""The compiled parts, against plain numpy, pandas and scipy."""

import numba
import numpy as np
import pandas as pd
import pytest
from scipy.linalg import solve_toeplitz
from scipy.signal import lfilter

from karma_stream.compiled.vectors import write
from karma_stream.detect import baseline
from karma_stream.detect.local_time import local_hour, offsets_of
from karma_stream.detect.sample_detector import SampleDetector
from karma_stream.detect.shapes import best_box
from karma_stream.detect.signals import JUMP
from karma_stream.windows.key_names import metric_of, split_key
from karma_stream.windows.moments import moments
from karma_stream.windows.samples import Samples
from karma_stream.words.numbers import figures
from tests.watch.streams import DAY, START, office_hours, steady


def key_after(values, step=300):
    """What the scanner keeps of one key."""
    scanner, times = SampleDetector(1), START.timestamp() + step * np.arange(len(values))
    scanner.scan(Samples(["k"], np.zeros(len(values), np.int64), times, values.copy()))
    return scanner.tables.keys[0]


def running_mean(values, memory):
    """A plain mean of the first values, and then an exponential one."""
    means = np.cumsum(values[:memory]) / np.arange(1, memory + 1)
    rest = pd.Series([means[-1], *values[memory:]]).ewm(alpha=1 / memory, adjust=False).mean()
    return np.r_[means[:-1], rest]


def test_the_predictor_solves_the_yule_walker_equations_of_the_changes(rng):
    values = lfilter([1], [1, -1.1, 0.65], rng.uniform(-1, 1, 1024))
    changes, weights = np.diff(values, prepend=values[0]), (1 - 1 / 4000) ** np.arange(1024)[::-1]
    sums = np.array([(weights * changes)[lag:] @ changes[: 1024 - lag] for lag in range(9)])
    expected = solve_toeplitz(np.r_[1.001 * sums[0], sums[1:8]], sums[1:])
    assert key_after(values)["predictor"]["phi"] == pytest.approx(expected, abs=1e-9)


def test_the_blocks_hold_a_signal_s_extremes_and_spread(rng):
    values = rng.uniform(-1, 1, 384)
    signal, usual = running_mean(values, 4) - running_mean(values, 64), key_after(values)["usual"]
    blocks = signal.reshape(6, 64)[::-1]
    assert (usual["closed"], usual["length"]) == (6, 64)
    expected = blocks.max(axis=1), -blocks.min(axis=1), np.sqrt(np.square(blocks).mean(axis=1))
    for name, figures_ in zip(("highs", "lows", "spreads"), expected, strict=True):
        assert usual[name]["signals"][:6, JUMP] == pytest.approx(figures_, abs=1e-5)


def test_the_band_covers_a_middling_day_and_this_day_last_week(rng):
    values = office_hours(rng, 12 * DAY + 12 * 12 + 1, 1)[:, 0]  # noon on a Saturday
    key, both = key_after(values), np.array([values, running_mean(values, 4)])
    days = both[:, 5 * DAY : 12 * DAY].reshape(2, 7, 24, 12)
    highs = np.sort(days[:, :, 11:14].max(axis=(0, 2, 3)))
    floor, ceiling = (key["origin"] + key["bands"][end] for end in ("floor", "ceiling"))
    assert floor == pytest.approx(days[:, 0, 12].min(), rel=1e-5)
    assert highs[3] * 0.999 <= ceiling < 1.1 * highs[3]


@pytest.mark.parametrize(("start", "stop"), [(60, 64), (58, 59), (55, 62), (63, 64)])
def test_the_best_box_is_the_one_that_was_put_in(rng, start, stop):
    values, phi = steady(rng, 64, 1)[:, 0], np.r_[-0.3, np.zeros(7)]
    values[start:stop] += 30
    box = best_box(values, phi, 16)
    assert box.length == 64 - start and box.size > 20 * box.rest


@pytest.mark.parametrize("count", [6, 7, baseline.BLOCKS])
def test_ranks_are_those_of_a_sort(rng, count):
    @numba.njit
    def ranked(usual, count):
        least, middle, second = baseline.ranks(usual["highs"], count)
        write(usual["low"], least), write(usual["high"], middle), write(usual["squares"], second)
        return baseline.median(usual["errors"], count)

    usual = np.zeros(1, baseline.BASELINE)[0]
    usual["highs"]["signals"] = figures_ = rng.integers(0, 6, usual["highs"]["signals"].shape)
    usual["errors"] = rng.integers(0, 6, baseline.BLOCKS)
    assert ranked(usual, count) == np.median(usual["errors"][:count])
    expected = np.sort(figures_[:count], axis=0)[[0, count // 2, -2]]
    assert (np.array([usual["low"], usual["high"], usual["squares"]]) == expected).all()


@pytest.mark.parametrize("zone", ["UTC", "Europe/Berlin", "Asia/Kolkata", "Australia/Lord_Howe"])
def test_local_hours_are_those_of_pandas(rng, zone):
    times = np.r_[rng.integers(0, 2**31, 300), 1_774_746_000 + np.arange(-2, 3)]
    local = pd.to_datetime(times, unit="s", utc=True).tz_convert(zone).tz_localize(None)
    hours = [local_hour.py_func(offsets_of(zone), float(time))[0] for time in times]
    assert hours == (local.as_unit("s").astype(int) // 3600).tolist()


def test_moments_are_numpy_s_even_at_a_great_level(rng):
    rows = rng.standard_normal((5, 77))
    for given in (rows + 1e9, list(rows + 1e9)):
        assert moments(given)[:, 0] == pytest.approx(rows.mean(axis=1) + 1e9, abs=1e-6)
        assert moments(given)[:, 1] == pytest.approx(rows.std(axis=1), rel=1e-6)


@pytest.mark.parametrize(
    ("key", "label", "parts"),
    [
        ("flow (m3/h)", None, ("flow (m3/h)", "")),
        ("/var", None, ("/var", "")),
        (7, None, (7, "")),
        ("cpu,host=a idle", None, ("a", "cpu idle")),
        ("cpu,ghost=a idle", None, ("cpu,ghost=a idle", "")),
        ('up{instance="a:1",job="x"}', None, ("a:1", 'up{job="x"}')),
        ("cpu,host=a,rack=r1 idle", "rack", ("r1", "cpu,host=a idle")),
    ],
)
def test_a_key_names_its_source(key, label, parts):
    assert split_key(key, label) == parts


def test_a_metric_is_the_key_without_its_source():
    assert [metric_of(key, "web1") for key in ("web1.cpu", "web1", "s17")] == ["cpu", "", "s17"]


def test_figures_differ_wherever_their_values_do(rng):
    for size, share in 10.0 ** rng.uniform([-12, -9], [15, 2], (500, 2)):
        texts = " ".join(figures(size, size * (1 + share))).replace(",", "")
        before, after = map(
            float, texts.replace(" billion", "e9").replace(" trillion", "e12").split()
        )
        assert after - before == pytest.approx(size * share, rel=0.11)
