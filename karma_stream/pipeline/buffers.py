"""Each key's unfinished window. This decides which keys are live and which samples are late."""

from __future__ import annotations

import math
from array import array
from bisect import bisect_left
from collections import OrderedDict
from collections.abc import Iterable, Iterator, Sequence
from copy import copy
from typing import Any

import msgspec
import numpy as np

from karma_stream.detect.counters import follow_windows, window_rates
from karma_stream.pipeline import dropped
from karma_stream.pipeline.cuts import Cuts
from karma_stream.pipeline.gaps import (
    ascends,
    count_even,
    inspect_gaps,
    intervals_between,
    leaps,
    spread,
)
from karma_stream.pipeline.grouping import by_key
from karma_stream.pipeline.windowing import Windowing
from karma_stream.windows.collection import Windows
from karma_stream.windows.samples import IDLE_ROUNDS, LEAST_TIME, Samples
from karma_stream.windows.window import Key

_NO_TIME = -math.inf
# If more than this share of a window lies beyond a leap in time, the leap was real.
_MOST_WILD = 0.1
# With fewer samples a key, as in one scrape of a fleet, they are quicker to add one at a time.
_FEW = 5


class KeyBuffer(msgspec.Struct, gc=False):
    """One key's samples in time order. The first `used` are in a window that has closed."""

    times: array[float]
    values: array[float]
    used: int = 0
    closed_at: float = _NO_TIME
    late_run: int = 0  # late samples in a row
    last_seen: int = 0
    credit: float = 0.0  # the evidence that the key is a counter
    # The times on both sides of the longest gap that has cut a window short.
    gap_start: float = 0.0
    gap_end: float = 0.0
    resumed_at: float | None = None  # its latest time when it was loaded from a model file

    @property
    def latest(self) -> float:
        return self.times[-1] if self.times else self.closed_at

    def note_gap(self, start: float, end: float) -> None:
        if end - start > self.gap_end - self.gap_start:
            self.gap_start, self.gap_end = start, end

    def __copy__(self) -> KeyBuffer:
        return msgspec.structs.replace(self, times=self.times[:], values=self.values[:])


class Buffers:
    """Cuts windows by the rules that `Windower` describes, and leaves all results in `cuts`."""

    def __init__(self, windowing: Windowing) -> None:
        self.size, self.step, self.reorder, self.max_gap, self.max_keys, self.rates, _ = windowing
        self.live: OrderedDict[Key, KeyBuffer] = OrderedDict()  # the longest silent first
        self.seen = 0
        self.cuts = Cuts()

    def __deepcopy__(self, memo: Any) -> Buffers:
        twin = copy(self)
        twin.live, twin.cuts = (
            OrderedDict(zip(self.live, map(copy, self.live.values()), strict=True)),
            Cuts(),
        )
        return twin

    def add(self, key: Key, time: float | None, value: float, at: int = 0) -> None:
        """Take one sample, whose position in its call is `at`."""
        self.seen += 1
        if (buffer := self.live.get(key) or self._admit(key, 1, at)) is None:
            return
        self.live.move_to_end(key)
        buffer.last_seen = self.seen
        times = buffer.times
        last = times[-1] if times else buffer.closed_at
        if time is not None and time > last:
            times.append(time)
        elif time is None or math.isnan(time):
            times.append(last)
        else:
            if self._insert(key, buffer, time, value, at):
                self._close(key, buffer, self.reorder, [at])
            return
        buffer.values.append(value)
        buffer.late_run = 0
        if len(times) >= self.size + self.reorder:
            self._close(key, buffer, self.reorder, [at])

    def take(self, samples: Samples) -> None:
        """Do what `add` would for each sample that has a value, but fast."""
        keys = samples.keys
        if len(samples.codes) < _FEW * len(keys) or not self.has_room(keys):
            self._take_singly(samples)
            return
        seen = self.seen
        for code, places, times, values, turn in sorted(by_key(samples), key=lambda g: g.last):
            self.extend(keys[code], times, values, places)
            if buffer := self.live.get(keys[code]):
                buffer.last_seen = seen + turn + 1

    def _take_singly(self, samples: Samples) -> None:
        """The usual sample is next in time and fills no window, and is spared the call of `add`."""
        keys, live, room = samples.keys, self.live, self.size + self.reorder - 1
        codes, times, values = (column.tolist() for column in samples[1:4])
        find, touch, seen = live.get, live.move_to_end, self.seen
        for at, code, time, value in zip(range(len(codes)), codes, times, values, strict=True):
            if value != value:
                continue
            buffer, seen = find(key := keys[code]), seen + 1
            if buffer and 0 < len(own := buffer.times) < room and time > own[-1]:
                own.append(time)
                buffer.values.append(value)
                buffer.late_run, buffer.last_seen = 0, seen
                touch(key)
            else:
                self.seen = seen - 1
                self.add(key, time, value, at)
        self.seen = seen

    def extend(self, key: Key, times: np.ndarray, values: np.ndarray, places: Any) -> None:
        """Do what `add` would for each of one key's samples, whose positions are `places`."""
        if np.isnan(times[:1]).all() and np.isnan(times).all():
            self._append(key, np.full(len(values), self.latest(key)), values, places)
            return
        breaks = [] if ascends(times) else (np.flatnonzero(~(times[1:] > times[:-1])) + 1).tolist()
        for start, stop in zip([0, *breaks], [*breaks, len(times)], strict=True):
            while start < stop and not times[start] > self.latest(key):
                self.add(key, float(times[start]), float(values[start]), int(places[start]))
                start += 1
            self._append(key, times[start:stop], values[start:stop], places[start:stop])

    def latest(self, key: Key) -> float:
        """The time of a key's latest sample, or minus infinity."""
        buffer = self.live.get(key)
        return _NO_TIME if buffer is None else buffer.latest

    def has_seen(self, key: Key, time: float) -> bool:
        """Whether a sample repeats input from before the model was loaded.

        None does once the key has had a newer sample. Nor does one within the key's longest gap:
        it may come from a clock that had jumped ahead and has been corrected.
        """
        buffer = self.live.get(key)
        if buffer is None or buffer.resumed_at != buffer.latest:
            return False
        is_past = time <= buffer.closed_at or time in buffer.times
        return is_past and not buffer.gap_start < time < buffer.gap_end

    def drop(self, key: Key) -> int:
        """Forget a key, and return how many of its samples had reached no window."""
        buffer = self.live.pop(key, None)
        return len(buffer.values) - buffer.used if buffer else 0

    def left_over(self) -> dict[Key, int]:
        waiting = ((key, len(b.values) - b.used) for key, b in self.live.items())
        return {key: count for key, count in waiting if count}

    def flush(self) -> None:
        """End the input: close the windows held open by `reorder`, and set the rest aside."""
        for key, buffer in list(self.live.items()):
            self._close(key, buffer, 0, [0], ended=True)
            self.cuts.drop(0, key, dropped.LEFT_OVER, self.drop(key))

    def resume(self, key: Key, latest: float = _NO_TIME) -> None:
        """Until the key has a later sample, take its late ones for seen, not for a clock reset.

        A key without a buffer gets one that closed at `latest`.
        """
        buffer = self.live.setdefault(key, KeyBuffer(array("d"), array("d"), 0, latest))
        # A key that was saved amid late samples may be in a clock reset, so those go on counting.
        buffer.resumed_at = None if buffer.late_run else buffer.latest

    def adopt(self, key: Key, other: Buffers) -> None:
        """Copy a new key's buffer from another's, if that has one."""
        if key in other.live:
            self.live[key] = msgspec.structs.replace(copy(other.live[key]), last_seen=self.seen)

    def dump(self) -> Iterator[tuple[Any, ...]]:
        """Yield each key's state as plain values, the longest silent first."""
        for key, b in self.live.items():
            rest = b.used, b.closed_at, b.late_run, self.seen - b.last_seen
            later = b.credit, b.gap_start, b.gap_end, b.resumed_at
            yield key, b.times.tobytes(), b.values.tobytes(), *rest, *later

    def load(self, rows: Iterable[Any]) -> None:
        """Take back rows from `dump`, in their order. Older ones lack the last fields."""
        for key, times, values, used, closed_at, late_run, age, *later in rows:
            rest = used, closed_at, late_run, self.seen - age, *later
            self.live[key] = KeyBuffer(array("d", times), array("d", values), *rest)

    def has_room(self, keys: Sequence[Key]) -> bool:
        return len(self.live) + sum(key not in self.live for key in keys) <= self.max_keys

    def _admit(self, key: Key, samples: int, at: int) -> KeyBuffer | None:
        if len(self.live) < self.max_keys or self._evict(at):
            return self.live.setdefault(key, KeyBuffer(array("d"), array("d")))
        self.cuts.drop(at, key, dropped.TOO_MANY_KEYS, samples)
        return None

    def _evict(self, at: int) -> bool:
        # Evicting a busy key would starve every key of a rotation just over the limit.
        key, buffer = next(iter(self.live.items()))
        idle = self.seen - buffer.last_seen > IDLE_ROUNDS * self.max_keys
        if idle:
            self.cuts.evict(at, key)
            self.cuts.drop(at, key, dropped.IDLE, self.drop(key))
        return idle

    def _append(self, key: Key, times: np.ndarray, values: np.ndarray, places: Any) -> None:
        self.seen += (count := len(values))
        if count and (buffer := self.live.get(key) or self._admit(key, count, int(places[0]))):
            self.live.move_to_end(key)
            buffer.last_seen = self.seen
            buffer.times.frombytes(_as_bytes(times))
            buffer.values.frombytes(_as_bytes(values))
            buffer.late_run = 0
            self._close(key, buffer, self.reorder, places)

    def _insert(self, key: Key, buffer: KeyBuffer, time: float, value: float, at: int) -> bool:
        """Place a sample that is not the latest. Return false if no window may close on it."""
        place = bisect_left(buffer.times, time)
        repeats = time == buffer.closed_at or time in buffer.times[place : place + 1]
        if repeats or time < buffer.closed_at:
            self._pass_over(key, buffer, time, dropped.REPEATED if repeats else dropped.LATE, at)
            return False
        buffer.times.insert(place, time)
        buffer.values.insert(place, value)
        buffer.late_run, ahead = 0, len(buffer.times) - place - 1
        few_ahead = 0 < ahead <= max(1, _MOST_WILD * self.size)
        if not (few_ahead and leaps(buffer.times, 0, place + 1)):
            return True
        if filled := place + 1 >= self.size + self.reorder:
            del buffer.times[place + 1 :], buffer.values[place + 1 :]
            self.cuts.drop(at, key, dropped.WILD, ahead)
        return filled

    def _pass_over(self, key: Key, buffer: KeyBuffer, time: float, reason: str, at: int) -> None:
        if self.has_seen(key, time):
            reason, buffer.late_run = dropped.SEEN, 0
        self.cuts.drop(at, key, reason)
        buffer.late_run += reason == dropped.LATE
        if buffer.late_run >= self.size:
            self.cuts.drop(at, key, dropped.CLOCK_RESET, self.drop(key))

    def _close(
        self, key: Key, buffer: KeyBuffer, reorder: int, places: Any, ended: bool = False
    ) -> None:
        """Cut the windows that are complete. `places` are those of the latest samples."""
        last_start = len(buffer.times) - self.size - reorder
        if last_start < 0:
            return
        times, start = np.array(buffer.times), 0
        max_gap = self.max_gap if times[-1] > LEAST_TIME else None  # positions are no seconds
        lag = len(places) - 1 - last_start  # from a window's start to the place that completes it
        while start <= last_start:
            most = (last_start - start) // self.step + 1
            count = count_even(
                times[start:], self.size, self.step, most, float(max_gap or math.inf)
            )
            slots, waits = None, False
            if not count:
                cut, slots = inspect_gaps(times[start : start + self.size], max_gap)
                # Believe a gap only once a window's worth follows it: one wild timestamp must
                # not cost the samples before it.
                if cut and start + cut > last_start:
                    break
                if cut:
                    lost, start = start + cut - max(start, buffer.used), start + cut
                    self.cuts.drop(int(places[max(start + lag, 0)]), key, dropped.GAP, lost)
                    buffer.note_gap(*buffer.times[start - 1 : start + 1])
                    continue
                waits = not (ended or reorder) and leaps(buffer.times, start, start + self.size - 1)
                if waits and start == last_start:
                    break
            starts = range(start, start + max(count, 1) * self.step, self.step)
            closers = [places[max(each + lag + waits, 0)] for each in starts]
            self.cuts.add(self._cut(key, buffer, times, starts, slots), closers)
            start = starts.stop
        del buffer.times[:start], buffer.values[:start]
        buffer.used = max(0, buffer.used - start)

    def _cut(
        self,
        key: Key,
        buffer: KeyBuffer,
        times: np.ndarray,
        starts: range,
        slots: np.ndarray | None,
    ) -> Windows:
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
            self.cuts.counters[key] = None
        buffer.used, buffer.closed_at = stop, stamps[stop - 1]
        ticks = size - 1 if slots is None else int(slots[-1])
        firsts = tuple(stamps[starts.start : starts.stop : self.step])
        lasts = tuple(stamps[starts.start + size - 1 : stop : self.step])
        ends = [None if time == _NO_TIME else time for time in lasts]
        intervals = list(intervals_between(firsts, lasts, ticks))
        return Windows(series, [key] * len(ends), ends, intervals)

    def _counters(self, buffer: KeyBuffer, rows: np.ndarray, starts: range) -> list[int]:
        """The places of the windows at whose end the key is a counter."""
        flags, fresh = np.empty(len(rows), bool), buffer.used - starts.start
        buffer.credit = follow_windows(buffer.credit, rows, fresh, self.step, flags)
        return flags.nonzero()[0].tolist()


def _rows(values: array[float], starts: range, size: int) -> np.ndarray:
    """A copy of the values in each window."""
    item = values.itemsize
    strides = starts.step * item, item
    return np.ndarray((len(starts), size), float, values, starts.start * item, strides).copy()


def _as_bytes(values: np.ndarray) -> memoryview:
    return np.ascontiguousarray(values).data.cast("B")
