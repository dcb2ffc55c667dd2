"""Take the samples that need no decision: each is next in time, and any window it fills is even."""

import math
from collections.abc import Callable, Sequence
from functools import cache
from itertools import repeat
from typing import Any, NamedTuple

import numpy as np

from karma_stream.compiled.jit import inlined, inner, kernel, without_dispatch
from karma_stream.detect.counters import follow_windows, window_rates
from karma_stream.pipeline.buffer_table import HEAD, NO_TIME
from karma_stream.pipeline.cuts import Cuts
from karma_stream.pipeline.gaps import interval_between, is_even
from karma_stream.windows.collection import Windows
from karma_stream.windows.samples import LEAST_TIME
from karma_stream.windows.window import Key


class Closed(NamedTuple):
    """Room for the windows that `take_usual` closes."""

    rows: np.ndarray
    ends: np.ndarray  # the first and last time of each
    closers: np.ndarray
    are_rates: np.ndarray
    filled: np.ndarray  # one number: how many have closed

    @classmethod
    def empty(cls, most: int, size: int) -> "Closed":
        labels = np.empty((most, 2)), np.empty(most, np.int64), np.zeros(most, bool)
        return cls(np.empty((most, size)), *labels, np.zeros(1, np.int64))

    def add_to(self, cuts: Cuts, names: Sequence[Key], codes: np.ndarray) -> None:
        if not (count := self.filled.item()):
            return
        rows, closers = self.rows[:count], self.closers[:count]
        keys = [names[code] for code in codes[closers].tolist()]
        firsts, lasts = self.ends[:count].T.tolist()
        intervals = list(map(interval_between, firsts, lasts, repeat(rows.shape[1] - 1)))
        counters = np.flatnonzero(self.are_rates).tolist()
        series: Any = list(rows) if counters else rows
        for place in counters:
            series[place], cuts.counters[keys[place]] = series[place][1:], None
        ends = [None if time == NO_TIME else time for time in lasts]
        cuts.add(Windows(series, keys, ends, intervals), closers.tolist())


@cache
def appender() -> Callable[..., bool]:
    """`_append_one`. Finding the types of its arguments takes longer than its work."""
    return without_dispatch(_append_one, np.zeros(1, HEAD), np.zeros((2, 1)), 0, 0.0, 0.0, 0)


@kernel
def _append_one(
    heads: np.ndarray, pool: np.ndarray, slot: int, time: float, value: float, seen: int
) -> bool:
    """Take a usual sample that fills no window, or else return false."""
    head = heads[slot]
    if head["length"] + 1 >= head["due"] or not _write(head, pool, time, value):
        return False
    _accept(head, pool, seen)
    return True


@kernel
def take_usual(
    heads: np.ndarray,
    pool: np.ndarray,
    columns: tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray],
    rules: tuple[int, int, int, float, bool, bool],
    room: tuple[np.ndarray, ...],
    start: int,
    seen: int,
) -> tuple[int, int]:
    """Take samples up to one that is not usual. Return its position, and the new `seen`.

    `room` holds the fields of `Closed`, as numba is slow to find the type of a named tuple.
    """
    (slots, codes, times, values), closed = columns, Closed(*room)
    size, step, full, max_gap, rates, keeps_nulls = rules
    for at in range(start, len(codes)):
        if math.isnan(values[at]) and not keeps_nulls:
            continue
        head = heads[slots[codes[at]]]
        if head["code"] != codes[at] or not _write(head, pool, times[at], values[at]):
            return at, seen
        fills = head["length"] + 1 >= head["due"]
        if fills and not _can_close(head, pool, size, full, max_gap, closed):
            return at, seen
        seen += 1
        _accept(head, pool, seen)
        if fills:
            _close(head, pool, step, rates, closed, at)
    return len(codes), seen


@inlined
def _write(head: np.void, pool: np.ndarray, time: float, value: float) -> bool:
    """Put a sample that is next in time after its key's last. It counts once it is accepted."""
    if head["length"] == head["room"] or time <= head["latest"]:
        return False
    end = head["start"] + head["length"]
    pool[0, end], pool[1, end] = head["latest"] if math.isnan(time) else time, value
    return True


@inlined
def _accept(head: np.void, pool: np.ndarray, seen: int) -> None:
    head["latest"] = pool[0, head["start"] + head["length"]]
    head["length"] += 1
    head["late_run"], head["last_seen"] = 0, seen


@inner
def _can_close(
    head: np.void, pool: np.ndarray, size: int, full: int, max_gap: float, closed: Closed
) -> bool:
    if head["length"] + 1 != full or closed.filled[0] == len(closed.rows):
        return False
    times = pool[0, head["start"] : head["start"] + full]
    return is_even(times[:size], max_gap if times[-1] > LEAST_TIME else math.inf)


@inner
def _close(
    head: np.void, pool: np.ndarray, step: int, rates: bool, closed: Closed, at: int
) -> None:
    place, size, own = closed.filled[0], closed.rows.shape[1], slice(head["start"], None)
    times, values, row = pool[0, own], pool[1, own], closed.rows[place]
    for each in range(size):
        row[each] = values[each]
    if rates:
        rows, flags = closed.rows[place : place + 1], closed.are_rates[place : place + 1]
        head["credit"] = follow_windows(
            head["credit"], rows, head["used"], step, head["counter"], flags
        )
        if flags[0]:
            window_rates(times, values[:size], row)
    closed.ends[place, 0], closed.ends[place, 1] = times[0], times[size - 1]
    closed.closers[place], closed.filled[0] = at, place + 1
    head["used"], head["closed_at"] = size - step, times[size - 1]
    head["length"] -= step
    for each in range(head["length"]):
        times[each], values[each] = times[each + step], values[each + step]
