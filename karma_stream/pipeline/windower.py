"""Keyed samples in, windows out."""

from __future__ import annotations

import math
from array import array
from bisect import bisect_left
from collections import Counter, OrderedDict
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from numbers import Integral
from typing import Any

import msgspec
import numpy as np

from karma_stream.detect.counters import follow_windows, window_rates
from karma_stream.errors import InputError, SettingError
from karma_stream.pipeline.cuts import Cut, windows_of
from karma_stream.pipeline.gaps import (
    ascends,
    count_even,
    inspect_gaps,
    intervals_between,
    leaps,
    spread,
)
from karma_stream.pipeline.given import all_seconds, as_seconds, as_value, as_values
from karma_stream.pipeline.grouping import Group, by_code
from karma_stream.windows.window import Key, Window

MAX_SIZE = 100_000

REPEATED = "repeated timestamp"
LATE = "late sample"
GAP = "cut off by a gap"
CLOCK_RESET = "cut off by a clock reset"
IDLE = "idle key"
TOO_MANY_KEYS = "too many keys"
LEFT_OVER = "unfinished window"
WILD = "wild timestamp"

_NO_TIME = -math.inf
# A key is idle once every other possible key could have sent this many samples without it.
_IDLE_ROUNDS = 10
# If more than this share of a window lies beyond a leap in time, the leap was real.
_MOST_WILD = 0.1
# With fewer samples a key, as in one scrape of a fleet, they are quicker to add one at a time.
_FEW = 5


class _Buffer(msgspec.Struct, gc=False):
    """One key's samples in time order. The first `used` are in a window that has closed."""

    times: array[float]
    values: array[float]
    used: int = 0
    closed_at: float = _NO_TIME
    late_run: int = 0
    last_seen: int = 0
    credit: float = 0.0  # the evidence that the key is a counter


class Windower:
    """Cut the samples of each key into windows of `size` samples, one every `step` samples.

    A window's time is that of its last sample. Samples without a time are taken as they come.

    - A sample takes its place by time while its window is open, and a window stays open until
      `reorder` further samples have come. After that the sample is late, and is set aside.
      `size` late samples in a row mean that the clock was reset, and the key starts afresh.
    - Of two samples with one timestamp, the first is kept.
    - On a regular clock, skipped ticks become NaN, unless they would be over a fifth of the window.
    - No window spans a gap longer than `max_gap`, in the unit of the times. The default is the
      length of a window on a regular clock, and no limit on an irregular one.
    - A sample far ahead in time is set aside once a window has filled before it. So a window whose
      last sample leaps ahead waits for one more.
    - With `rates`, the windows of a cumulative counter hold its `size - 1` rates of increase.
    - With `max_keys` keys live, a new key can only take the place of an idle one.

    `set_aside` counts, by reason, the samples that reached no window.

    Examples
    --------
    >>> windower = Windower(size=3, step=2)
    >>> for time in [0, 2, 1, 2, 3, 4, 5]:
    ...     for x in windower.push({"key": "pump", "time": time, "value": 10 * time}):
    ...         print(x)
    {'series': array([ 0., 10., 20.]), 'key': 'pump', 'time': 2.0}
    {'series': array([20., 30., 40.]), 'key': 'pump', 'time': 4.0}
    >>> windower.flush(), dict(windower.set_aside)
    ([], {'repeated timestamp': 1, 'unfinished window': 1})
    """

    def __init__(
        self,
        size: int,
        step: int | None = None,
        reorder: int = 0,
        max_gap: float | None = None,
        max_keys: int = 100_000,
        rates: bool = False,
    ) -> None:
        self.size = _whole("the window size", size, 2, MAX_SIZE)
        self.step = self.size if step is None else _whole("step", step, 1, self.size)
        self.reorder = _whole("reorder", reorder, 0, MAX_SIZE)
        self.max_keys = _whole("max_keys", max_keys, 1, 10**9)
        if max_gap is not None and not max_gap > 0:
            raise SettingError(f"max_gap must be above 0, not {max_gap!r}")
        self.max_gap, self.rates = max_gap, bool(rates)
        self.set_aside: Counter[str] = Counter()
        self._on_set_aside: Callable[[Key, str, int], None] | None = None
        self._on_counter: Callable[[Key], object] | None = None
        self._buffers: OrderedDict[Key, _Buffer] = OrderedDict()
        self._seen = 0

    @property
    def n_keys(self) -> int:
        """The number of live keys."""
        return len(self._buffers)

    def push(self, sample: Mapping[str, Any]) -> list[dict[str, Any]]:
        """Take `{"key", "time", "value"}` and return finished windows, as `learn_one` takes them.

        Key and time are optional. The time is a number or a date; None is a missing value.
        """
        try:
            value, time = as_value(sample["value"]), as_seconds(sample.get("time"))
        except (KeyError, TypeError, ValueError):
            raise InputError(
                f'a sample needs a numeric "value", and any "time" must be a number or a '
                f"datetime: {sample!r:.200}"
            ) from None
        windows = self.add(sample.get("key"), time, value)
        return [{"series": w.series, "key": w.key, "time": w.time} for w in windows]

    def add(self, key: Key, time: float | None, value: float) -> list[Window]:
        """Take one sample and return the windows that it finishes."""
        if type(value) is not float or (type(time) is not float and time is not None):
            time, value = as_seconds(time), as_value(value)
        buffer = self._touch(key, 1)
        if buffer is None:
            return []
        times = buffer.times
        last = times[-1] if times else buffer.closed_at
        if time is not None and time > last:
            times.append(time)
            buffer.values.append(value)
        elif time is None or math.isnan(time):
            times.append(last)
            buffer.values.append(value)
        elif not self._insert(key, buffer, time, value):
            return []
        buffer.late_run = 0
        if len(times) < self.size + self.reorder:
            return []
        return windows_of(self._close(key, buffer, self.reorder))

    def extend(self, key: Key, times: Any, values: Any) -> list[Window]:
        """Do what `add` would for each of a key's samples, but fast. `times` may be None."""
        values = as_values(values)
        if times is None:
            return windows_of(self._append(key, None, values))
        times = all_seconds(times)
        if times.shape != values.shape:
            raise InputError(f"key {key!r} has {times.size} times for {values.size} values")
        windows = []
        breaks = (np.flatnonzero(~(times[1:] > times[:-1])) + 1).tolist()
        for start, stop in zip([0, *breaks], [*breaks, len(times)], strict=True):
            while start < stop and not times[start] > self._latest(key):
                windows += self.add(key, float(times[start]), float(values[start]))
                start += 1
            windows += windows_of(self._append(key, times[start:stop], values[start:stop]))
        return windows

    def _extend_all(
        self,
        keys: Sequence[Key],
        codes: np.ndarray,
        times: np.ndarray,
        values: np.ndarray,
        groups: Iterable[Group] | None = None,
    ) -> tuple[list[Cut], list[int]]:
        """Do what `add` would for each sample in turn, but fast. `codes` are places in `keys`.

        Also return the position of the sample that finished each window. `reorder` must be 0.
        `groups` may hold the same samples by key.
        """
        cuts: list[Cut] = []
        positions: list[int] = []
        if len(codes) < _FEW * len(keys) or not self._has_room(keys):
            samples = zip(codes.tolist(), times.tolist(), values.tolist(), strict=True)
            for at, (code, time, value) in enumerate(samples):
                if finished := self.add(keys[code], time, value):
                    cuts += map(Cut.of, finished)
                    positions += [at] * len(finished)
            return cuts, positions
        seen = self._seen
        groups = groups or by_code(codes, times, values)
        for code, places, own_times, own_values in sorted(groups, key=lambda each: each.places[-1]):
            closers: list[int] = []
            cuts += self._extend_one(keys[code], own_times, own_values, closers)
            positions += map(places.__getitem__, closers)
            if buffer := self._buffers.get(keys[code]):
                buffer.last_seen = seen + int(places[-1]) + 1
        return cuts, positions

    def _has_room(self, keys: Sequence[Key]) -> bool:
        return self.n_keys + sum(key not in self._buffers for key in keys) <= self.max_keys

    def _extend_one(
        self, key: Key, times: np.ndarray, values: np.ndarray, closers: list[int]
    ) -> list[Cut]:
        """`closers` gets the place of the sample that finished each window."""
        if times[0] > self._latest(key) and ascends(times):
            return self._append(key, times, values, closers)
        windows, at, timed = [], 0, not np.isnan(times).all()
        while at < len(values):  # in pieces that can finish a window only with their last sample
            buffer = self._buffers.get(key)
            piece = slice(at, at + max(self.size - (len(buffer.values) if buffer else 0), 1))
            at = min(piece.stop, len(values))
            windows += self.extend(key, times[piece] if timed else None, values[piece])
            closers += [at - 1] * (len(windows) - len(closers))
        return list(map(Cut.of, windows))

    def drop(self, key: Key) -> int:
        """Forget a key, and return how many of its samples had reached no window."""
        buffer = self._buffers.pop(key, None)
        return len(buffer.values) - buffer.used if buffer else 0

    def left_over(self) -> dict[Key, int]:
        """Return, for each key that has any, how many samples are still waiting for a window."""
        waiting = ((key, len(b.values) - b.used) for key, b in self._buffers.items())
        return {key: count for key, count in waiting if count}

    def flush(self) -> list[Window]:
        """End the input: return the windows held open by `reorder`, and set the rest aside."""
        windows = []
        for key, buffer in list(self._buffers.items()):
            windows += windows_of(self._close(key, buffer, 0, ended=True))
            self._count(key, LEFT_OVER, self.drop(key))
        return windows

    def _count(self, key: Key, reason: str, samples: int) -> None:
        if samples:
            self.set_aside[reason] += samples
            if self._on_set_aside:
                self._on_set_aside(key, reason, samples)

    def _latest(self, key: Key) -> float:
        buffer = self._buffers.get(key)
        if buffer is None:
            return _NO_TIME
        return buffer.times[-1] if buffer.times else buffer.closed_at

    def _touch(self, key: Key, samples: int) -> _Buffer | None:
        self._seen += samples
        buffer = self._buffers.get(key)
        if buffer is not None:
            self._buffers.move_to_end(key)
        elif len(self._buffers) < self.max_keys or self._evict():
            buffer = self._buffers[key] = _Buffer(array("d"), array("d"))
        else:
            self._count(key, TOO_MANY_KEYS, samples)
            return None
        buffer.last_seen = self._seen
        return buffer

    def _evict(self) -> bool:
        # Evicting a busy key would starve every key of a rotation just over the limit.
        key, buffer = next(iter(self._buffers.items()))
        idle = self._seen - buffer.last_seen > _IDLE_ROUNDS * self.max_keys
        if idle:
            self._count(key, IDLE, self.drop(key))
        return idle

    def _append(
        self,
        key: Key,
        times: np.ndarray | None,
        values: np.ndarray,
        closers: list[int] | None = None,
    ) -> list[Cut]:
        buffer = self._touch(key, len(values)) if len(values) else None
        if buffer is None:
            return []
        if times is None:
            times = np.full(len(values), self._latest(key))
        buffer.times.frombytes(_as_bytes(times))
        buffer.values.frombytes(_as_bytes(values))
        buffer.late_run = 0
        return self._close(key, buffer, self.reorder, closers)

    def _insert(self, key: Key, buffer: _Buffer, time: float, value: float) -> bool:
        """Place a sample that is not the latest. Return false if no window may close on it."""
        at = bisect_left(buffer.times, time)
        if time == buffer.closed_at or (at < len(buffer.times) and buffer.times[at] == time):
            self._count(key, REPEATED, 1)
            return False
        if time < buffer.closed_at:
            buffer.late_run += 1
            self._count(key, LATE, 1)
            if buffer.late_run >= self.size:
                self._count(key, CLOCK_RESET, self.drop(key))
            return False
        buffer.times.insert(at, time)
        buffer.values.insert(at, value)
        buffer.late_run, ahead = 0, len(buffer.times) - at - 1
        if not (0 < ahead <= max(1, _MOST_WILD * self.size) and leaps(buffer.times, 0, at + 1)):
            return True
        if filled := at + 1 >= self.size + self.reorder:
            del buffer.times[at + 1 :], buffer.values[at + 1 :]
            self._count(key, WILD, ahead)
        return filled

    def _close(
        self,
        key: Key,
        buffer: _Buffer,
        reorder: int,
        closers: list[int] | None = None,
        ended: bool = False,
    ) -> list[Cut]:
        """`closers` gets the place, from the end, of the sample on which each window closed."""
        last_start = len(buffer.times) - self.size - reorder
        if last_start < 0:
            return []
        times = np.array(buffer.times)
        cuts, start, limit = [], 0, float(self.max_gap or math.inf)
        while start <= last_start:
            most = (last_start - start) // self.step + 1
            count = count_even(times[start:], self.size, self.step, most, limit)
            slots, waits = None, False
            if not count:
                cut, slots = inspect_gaps(times[start : start + self.size], self.max_gap)
                # Believe a gap only once a window's worth follows it: one wild timestamp must
                # not cost the samples before it.
                if cut and start + cut > last_start:
                    break
                if cut:
                    self._count(key, GAP, max(0, start + cut - max(start, buffer.used)))
                    start += cut
                    continue
                waits = not (ended or reorder) and leaps(buffer.times, start, start + self.size - 1)
                if waits and start == last_start:
                    break
            starts = range(start, start + max(count, 1) * self.step, self.step)
            cuts.append(self._cut(key, buffer, times, starts, slots))
            if closers is not None:
                end = self.size - 1 + waits - len(times)
                closers += range(start + end, starts.stop + end, self.step)
            start = starts.stop
        del buffer.times[:start], buffer.values[:start]
        buffer.used = max(0, buffer.used - start)
        return cuts

    def _cut(
        self, key: Key, buffer: _Buffer, times: np.ndarray, starts: range, slots: np.ndarray | None
    ) -> Cut:
        """Close the windows that begin at `starts`. Only a lone one may have `slots`."""
        size, stamps, stop = self.size, buffer.times, starts[-1] + self.size
        rows = _rows(buffer.values, starts, size)
        counters = self._counters(buffer, rows, starts) if self.rates else []
        series: Any = rows if slots is None else [spread(rows[0], slots)]
        series = list(series) if counters else series
        for place in counters:
            rates = np.empty(size)
            window_rates(times[starts[place] :], rows[place], rates)
            series[place] = spread(rates, slots)[1:]
            if self._on_counter:
                self._on_counter(key)
        buffer.used, buffer.closed_at = stop, stamps[stop - 1]
        ticks = size - 1 if slots is None else int(slots[-1])
        firsts = tuple(stamps[starts.start : starts.stop : self.step])
        lasts = tuple(stamps[starts.start + size - 1 : stop : self.step])
        ends = lasts if lasts[0] > _NO_TIME else [None if t == _NO_TIME else t for t in lasts]
        return Cut(key, series, ends, intervals_between(firsts, lasts, ticks))

    def _counters(self, buffer: _Buffer, rows: np.ndarray, starts: range) -> list[int]:
        """The places of the windows at whose end the key is a counter."""
        flags, fresh = np.empty(len(rows), bool), buffer.used - starts.start
        buffer.credit = follow_windows(buffer.credit, rows, fresh, self.step, flags)
        return flags.nonzero()[0].tolist()

    def _dump(self) -> Iterator[tuple[Any, ...]]:
        """Yield each key's state as plain values, the longest silent first."""
        for key, b in self._buffers.items():
            rest = b.used, b.closed_at, b.late_run, self._seen - b.last_seen, b.credit
            yield key, b.times.tobytes(), b.values.tobytes(), *rest

    def _load(self, rows: list[Any]) -> None:
        """Take back rows from `_dump`, in their order. Those of older formats have no credit."""
        for key, times, values, used, closed_at, late_run, age, *credit in rows:
            rest = used, closed_at, late_run, self._seen - age, *credit
            self._buffers[key] = _Buffer(array("d", times), array("d", values), *rest)


def _rows(values: array[float], starts: range, size: int) -> np.ndarray:
    """A copy of the values in each window."""
    item = values.itemsize
    strides = starts.step * item, item
    return np.ndarray((len(starts), size), float, values, starts.start * item, strides).copy()


def _as_bytes(values: np.ndarray) -> memoryview:
    return np.ascontiguousarray(values).data.cast("B")


def _whole(name: str, value: Any, least: int, most: int) -> int:
    if not isinstance(value, Integral) or not least <= int(value) <= most:
        raise SettingError(f"{name} must be a whole number from {least} to {most:,}, not {value!r}")
    return int(value)
