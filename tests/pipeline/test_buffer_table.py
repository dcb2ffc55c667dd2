"""The table of buffers and its kernel, against lists that are kept for each key."""

from collections import defaultdict
from copy import deepcopy

import numpy as np
import pytest

from karma_stream.pipeline.buffers import Buffers
from karma_stream.pipeline.cuts import Cuts
from karma_stream.pipeline.intake import Intake
from karma_stream.pipeline.windowing import Windowing
from karma_stream.windows.samples import IDLE_ROUNDS, Samples


def row_of(keys, time, values):
    times = np.full(len(keys), float(time))
    return Samples(keys, np.arange(len(keys)), times, values, in_rows=True)


@pytest.mark.parametrize(("size", "step"), [(5, 5), (12, 1), (300, 170)])
def test_a_fleet_whose_keys_come_and_go_has_the_windows_of_plain_lists(size, step, rng):
    intake, lists = Intake(Windowing.checked(size, step), False), defaultdict(list)
    keys, closed = list(range(20)), 0
    for time in range(900):
        if time % 50 == 20:  # it starts afresh at once, under the same list of keys
            gone = keys[rng.integers(len(keys))]
            intake.drop(gone)
            del lists[gone]
        if time % 70 == 30:  # a new key gets the slot of an old one
            intake.drop(keys[0])
            del lists[keys[0]]
            keys = [*rng.permutation(keys[1:]).tolist(), 100 + time]
        if time % 110 == 60:
            intake = deepcopy(intake)
        values, expected = rng.standard_normal(len(keys)), []
        for key, value in zip(keys, values, strict=True):
            lists[key].append(value)
            if len(lists[key]) == size:
                expected.append((key, time, lists[key]))
                lists[key] = lists[key][step:]
        windows = intake.take(row_of(keys, time, values)).windows.each()
        assert [(each.key, each.time, each.series.tolist()) for each in windows] == expected
        closed += len(expected)
    assert {key: each.values.tolist() for key, each in intake.buffers.live.items()} == lists
    assert closed


@pytest.mark.parametrize("calls", [1, 60])
def test_the_longest_silent_key_gives_way_once_it_is_idle(calls, rng):
    most, count = 4, 3000
    codes = rng.integers(3, size=count) + np.arange(count) // 60 % 9
    last_seen, expected = {}, []
    for at, code in enumerate(codes.tolist()):
        if code not in last_seen and len(last_seen) == most:
            oldest = min(last_seen, key=last_seen.get)
            if at - last_seen[oldest] <= IDLE_ROUNDS * most:
                continue
            expected.append((at, oldest))
            del last_seen[oldest]
        last_seen[code] = at

    buffers, evicted = Buffers(Windowing.checked(8, max_keys=most)), []
    for part in np.array_split(np.arange(count), calls):
        buffers.take(Samples(range(11), codes[part], part * 1.0, np.ones(len(part))))
        evicted += [(part[at], key) for at, key in buffers.cuts.evicted]
        buffers.cuts = Cuts()
    assert evicted == expected != []
    assert list(buffers.live) == sorted(last_seen, key=last_seen.get)


def test_a_copy_shares_nothing_with_its_original():
    buffers = Buffers(Windowing.checked(4))
    buffers.take(row_of(["a", "b"], 0, np.ones(2)))
    twin, before = deepcopy(buffers), list(buffers.dump())
    buffers.drop("a")
    for time in range(1, 7):
        buffers.take(row_of(["c", "b"], time, np.zeros(2)))
    assert list(twin.dump()) == before


def test_memory_follows_the_samples_of_the_live_keys():
    buffers = Buffers(Windowing.checked(100_000))
    for key in range(2000):
        buffers.add(key, 0.0, 1.0)
        buffers.drop(key - 10)
    assert buffers.live.heads.nbytes + buffers.live.pool.nbytes < 100_000
