"""The intake's rules, against a `Windower` that is given one sample at a time."""

import numpy as np
import pytest

from karma_stream import Windower
from karma_stream.pipeline.intake import Intake
from karma_stream.pipeline.windowing import Windowing
from karma_stream.windows.samples import Samples, encode


def intake_of(*options, watches=False, **named):
    return Intake(Windowing.checked(*options, **named), watches)


def one_key(values, times=None, sources=None):
    times = np.full(len(values), np.nan) if times is None else np.array(times, float)
    named, codes = encode(list(sources or [None] * len(values)))
    return Samples(["a"] * len(named), codes, times, np.array(values, float), named)


@pytest.mark.parametrize("calls", [4, 37])
@pytest.mark.parametrize("seed", range(24))
def test_many_keys_at_once_equal_each_sample_in_turn(seed, calls):
    rng = np.random.default_rng(seed)
    codes, values = rng.integers(5, size=900), rng.standard_normal(900)
    steps = [1, 0, -3, 200] if seed % 2 else [1, 1, 1, 200]
    times = rng.choice(steps, 900, p=[0.94, 0.02, 0.03, 0.01]).cumsum().astype(float)
    times[600:] -= 5000 * (seed % 5 == 0)
    values[rng.random(900) < 0.1 * (seed % 3)] = np.nan
    codes[300:] = np.maximum(codes[300:], seed % 3)
    options = 12, 5, seed // 8, [50, None][seed % 4 > 1], 4 + seed % 4
    intake, found, lost = intake_of(*options), [], []
    for part in np.array_split(np.arange(900), calls):
        step = intake.take(Samples("abcde", codes[part], times[part], values[part]))
        found += zip(part[list(step.closers)], step.windows.each(), strict=True)
        lost += [(part[each.position], each.reason, each.samples) for each in step.dropped]

    singly, expected, counted = Windower(*options), [], []
    for at in np.flatnonzero(~np.isnan(values)):
        expected += [(at, w) for w in singly.add("abcde"[codes[at]], times[at], values[at])]
        counted += [(at, *each) for each in singly.set_aside.items()]
        singly.set_aside.clear()

    def plain(windows):
        return [(at, w.key, w.time, w.series.tobytes()) for at, w in windows]

    assert plain(found) == plain(expected) != []
    assert lost == counted
    assert list(intake.buffers.dump()) == list(singly._buffers.dump())


@pytest.mark.parametrize("timed", [True, False])
def test_a_few_nulls_are_gaps_and_many_are_a_slower_clock(timed):
    def first_window(values):
        step = intake_of(20).take(one_key(values, np.arange(1, 201) if timed else None))
        return step.windows.each()[0]

    values = np.arange(200.0)
    gappy = first_window(np.where(np.isin(values, [3, 9]), np.nan, values))
    np.testing.assert_array_equal(np.flatnonzero(np.isnan(gappy.series)), [3, 9])
    assert (len(gappy.series), gappy.time) == (22, 22)
    slow = first_window(np.where(values % 5, np.nan, values))
    np.testing.assert_array_equal(slow.series, values[:100:5])


@pytest.mark.parametrize("chunk", [1, 7, 1000])
@pytest.mark.parametrize(
    ("hosts", "kept"),
    [
        ("ab" * 50, "a" * 50),
        ("aaaaabbbbb" * 10, "a" * 50),
        ("a" * 40 + "b" * 40 + "a" * 5, "a" * 40 + "b" * 40 + "a" * 5),  # it moves, and back
        ("a" * 40 + "ba" * 20, "a" * 40 + "b" * 20),
        ("ab" * 5 + "b" * 40, "a" * 5 + "b" * 9),  # its first source has stopped
    ],
)
def test_a_key_has_one_source_at_a_time(hosts, kept, chunk):
    intake, lost = intake_of(200), 0
    for at in range(0, len(hosts), chunk):
        some = hosts[at : at + chunk]
        step = intake.take(one_key([*map(ord, some)], range(at, at + len(some)), some))
        lost += len(step.dropped)
    assert "".join(chr(int(value)) for value in intake.buffers.live["a"].values) == kept
    assert lost == len(hosts) - len(kept)


@pytest.mark.parametrize("chunk", [1, 25, 1000])
@pytest.mark.parametrize("lag", [0, 0.5])
def test_two_hosts_that_send_the_same_hours_in_batches_are_not_mixed(lag, chunk):
    hosts = ("a" * 50 + "b" * 50) * 3
    times = [50 * (at // 100) + at % 50 + lag * (host == "b") for at, host in enumerate(hosts)]
    intake, lost = intake_of(200), []
    for at in range(0, len(hosts), chunk):
        some = slice(at, at + chunk)
        lost += intake.take(one_key([*map(ord, hosts[some])], times[some], hosts[some])).dropped
    assert intake.buffers.live["a"].values.tolist() == [ord("a")] * 150
    assert [each.reason for each in lost] == ["key of another source"] * 150


def test_without_times_a_second_host_is_noticed_before_it_gets_the_key():
    step = intake_of(200).take(one_key(np.zeros(100), None, "a" * 50 + "b" * 50))
    assert [each.position for each in step.dropped] == list(range(50, 82))


def test_keys_without_times_keep_their_positions_while_others_come_and_go():
    def windows(calls):
        codes, intake = np.arange(2400) // 200, intake_of(16, max_keys=1)
        parts = np.array_split(np.arange(2400), calls)
        samples = Samples(list("abcdefghijkl"), codes, np.full(2400, np.nan), np.arange(2400.0))
        found = [intake.take(samples.only(part)).windows.each() for part in parts]
        return [(w.key, w.series.tolist()) for part in found for w in part]

    assert windows(1) == windows(37) != []


def test_a_retry_is_not_watched_twice_and_a_clock_reset_is_followed(rng):
    def samples_watched(times):
        intake = intake_of(100, watches=True)
        intake.take(one_key(rng.normal(size=len(times)), times))
        return intake.detector.standing("a").samples

    assert samples_watched([*range(300), *range(240, 400)]) == 400
    assert samples_watched([*range(5000, 5300), *range(150)]) == 350


def test_the_detector_has_the_same_keys_as_the_buffers(rng):
    intake, codes = intake_of(8, max_keys=2, watches=True), np.r_[[0, 1, 2] * 5, [1, 2] * 20, 0]
    for part in np.array_split(np.arange(len(codes)), 4):
        intake.take(Samples("abc", codes[part], part * 1.0, rng.normal(size=len(part))))
        assert set(intake.detector.coverage().keys) == set(intake.buffers.live)
    assert set(intake.buffers.live) == {"b", "c"}


def test_a_window_has_its_last_sample_s_time_though_a_late_one_completes_it():
    times = [0, 1, 2, 4, 3]
    assert intake_of(5).take(one_key(times, times)).windows.times == [4]
