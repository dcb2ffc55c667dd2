"""Each key's unfinished window. This decides which keys are live and which samples are late."""

from __future__ import annotations

import math
from array import array
from bisect import bisect_left
from collections.abc import Iterable, Iterator, Sequence
from copy import copy, deepcopy
from typing import Any

import numpy as np
from msgspec.structs import replace

from karma_stream.detect.counters import follow_windows, window_rates
from karma_stream.pipeline import dropped
from karma_stream.pipeline.buffer_table import NO_SLOT, NO_TIME, BufferTable, KeyBuffer
from karma_stream.pipeline.cuts import Cuts
from karma_stream.pipeline.gaps import inspect_gaps, interval_of, leaps, spread
from karma_stream.pipeline.usual_samples import Closed, appender, take_usual
from karma_stream.pipeline.windowing import Windowing
from karma_stream.windows.collection import Windows
from karma_stream.windows.samples import IDLE_ROUNDS, LEAST_TIME, Samples
from karma_stream.windows.window import Key

# If more than this share of a window lies beyond a leap in time, the leap was real.
_MOST_WILD = 0.1
# What a row of `dump` takes, beyond its samples.
_ROW_BYTES = 80


class Buffers:
    """Cuts windows by the rules that `Windower` describes, and leaves all results in `cuts`.

    A kernel takes the usual samples, and the rest are decided here one at a time.
    """

    def __init__(self, windowing: Windowing) -> None:
        self.size, self.step, self.reorder, self.max_gap, self.max_keys, self.rates, _ = windowing
        self.live = BufferTable(self.size + self.reorder)
        self.seen = 0
        self.cuts = Cuts()

    def __deepcopy__(self, memo: Any) -> Buffers:
        twin = copy(self)
        twin.live, twin.cuts = deepcopy(self.live), Cuts()
        return twin

    def add(self, key: Key, time: float | None, value: float, at: int = 0) -> None:
        """Take one sample, whose position in its call is `at`."""
        self.seen += 1
        live, time = self.live, math.nan if time is None else time
        slot = live.slots.get(key) or self._admit(key, at)
        if slot and not appender()(live.heads, live.pool, slot, time, value, self.seen):
            head = live.heads[slot]
            head["last_seen"] = self.seen
            if self._insert(key, head, time, value, at):
                self._close(key, head, self.reorder, at)

    def take(self, samples: Samples, keeps_nulls: bool = False) -> None:
        """Do what `add` would for each sample that has a value, or for all, but fast."""
        keys, live = samples.keys, self.live
        slots, codes = live.slots_of(keys), _for_kernel(samples.codes, np.int64)
        times, values = _for_kernel(samples.times, float), _for_kernel(samples.values, float)
        lengths = live.heads["length"][slots] + np.bincount(codes, minlength=len(keys))
        closed = Closed.empty(
            np.maximum((lengths - live.full) // self.step + 1, 0).sum(), self.size
        )
        max_gap = float(self.max_gap or math.inf)
        rules = self.size, self.step, live.full, max_gap, self.rates, keeps_nulls
        given, at = ((slots, codes, times, values), rules, tuple(closed)), 0
        while True:
            at, self.seen = take_usual(live.heads, live.pool, *given, at, self.seen)
            if at == len(codes):
                break
            key = keys[code := codes.item(at)]
            self.add(key, times.item(at), values.item(at), at)
            slots[code] = slot = live.slots.get(key, NO_SLOT)  # it may be new, or have been dropped
            live.heads["code"][slot], at = code, at + 1
        closed.add_to(self.cuts, keys, codes)

    def latest(self, key: Key) -> float:
        """The time of a key's latest sample, or minus infinity."""
        return float(self.live.heads["latest"][self.live.slots.get(key, NO_SLOT)])

    def latest_of(self, keys: Sequence[Key]) -> np.ndarray:
        """`latest` for each of many keys."""
        return self.live.heads["latest"][self.live.slots_of(keys)]

    def has_seen(self, key: Key, time: float) -> bool:
        """Whether a sample repeats input from before the model was loaded.

        None does once the key has had a newer sample. Nor does one within the key's longest gap:
        it may come from a clock that had jumped ahead and has been corrected.
        """
        head = self.live.heads[self.live.slots.get(key, NO_SLOT)]
        if head["resumed_at"] != head["latest"]:
            return False
        is_past = time <= head["closed_at"] or time in self.live.samples(head)[0]
        return bool(is_past and not head["gap_start"] < time < head["gap_end"])

    def drop(self, key: Key) -> int:
        """Forget a key, and return how many of its samples had reached no window."""
        buffer = self.live.pop(key, None)
        return len(buffer.values) - buffer.used if buffer else 0

    def left_over(self) -> dict[Key, int]:
        waiting = (self.live.heads["length"] - self.live.heads["used"]).tolist()
        return {key: count for key in self.live if (count := waiting[self.live.slots[key]])}

    def flush(self) -> None:
        """End the input: close the windows held open by `reorder`, and set the rest aside."""
        for key in self.live:
            self._close(key, self.live.heads[self.live.slots[key]], 0, 0, ended=True)
            self.cuts.drop(0, key, dropped.LEFT_OVER, self.drop(key))

    def resume(self, key: Key, latest: float = NO_TIME) -> None:
        """Until the key has a later sample, take its late ones for seen, not for a clock reset.

        A key without a buffer gets one that closed at `latest`.
        """
        if key not in self.live:
            self.live[key] = KeyBuffer(array("d"), array("d"), 0, latest)
        head = self.live.heads[self.live.slots[key]]
        # A key that was saved amid late samples may be in a clock reset, so those go on counting.
        head["resumed_at"] = math.nan if head["late_run"] else head["latest"]

    def adopt(self, key: Key, other: Buffers) -> None:
        """Copy a new key's buffer from another's, if that has one."""
        if key in other.live:
            self.live[key] = replace(other.live[key], last_seen=self.seen)

    def dump(self) -> Iterator[tuple[Any, ...]]:
        """Yield each key's state as plain values, the longest silent first."""
        for key, b in self.live.items():
            rest = b.used, b.closed_at, b.late_run, self.seen - b.last_seen
            later = b.credit, b.gap_start, b.gap_end, b.resumed_at
            yield key, b.times.tobytes(), b.values.tobytes(), *rest, *later

    def dump_parts(self, most: int) -> Iterator[list[tuple[Any, ...]]]:
        """The rows of `dump` in lists of about this many bytes. The last may be empty."""
        rows, size = [], 0
        for row in self.dump():
            rows.append(row)
            size += 2 * len(row[1]) + _ROW_BYTES
            if size >= most:
                yield rows
                rows, size = [], 0
        yield rows

    def load(self, rows: Iterable[Any]) -> None:
        """Take back rows from `dump`, in their order. Older ones lack the last fields."""
        for key, times, values, used, closed_at, late_run, age, *later in rows:
            rest = used, closed_at, late_run, self.seen - age, *later
            self.live[key] = KeyBuffer(array("d", times), array("d", values), *rest)

    def has_room(self, keys: Sequence[Key]) -> bool:
        return len(self.live) + sum(key not in self.live for key in keys) <= self.max_keys

    def _admit(self, key: Key, at: int) -> int:
        if len(self.live) < self.max_keys or self._evict(at):
            return self.live.admit(key)
        self.cuts.drop(at, key, dropped.TOO_MANY_KEYS)
        return NO_SLOT

    def _evict(self, at: int) -> bool:
        # Evicting a busy key would starve every key of a rotation just over the limit.
        last_seen, key = self.live.longest_silent()
        idle = self.seen - last_seen > IDLE_ROUNDS * self.max_keys
        if idle:
            self.cuts.evict(at, key)
            self.cuts.drop(at, key, dropped.IDLE, self.drop(key))
        return idle

    def _insert(self, key: Key, head: np.void, time: float, value: float, at: int) -> bool:
        """Give a sample its place by time. Return false if no window may close on it."""
        times = self.live.samples(head)[0].data
        if time <= head["latest"]:
            place = bisect_left(times, time)
            repeats = time == head["closed_at"] or time in times[place : place + 1]
            if repeats or time < head["closed_at"]:
                self._pass_over(key, head, time, dropped.REPEATED if repeats else dropped.LATE, at)
                return False
        else:
            place, time = len(times), head["latest"] if math.isnan(time) else time
            head["latest"] = time
        own = self.live.lengthen(head, 1)
        if ahead := len(times) - place:
            own[:, place + 1 :] = own[:, place:-1]
        own[0, place], own[1, place] = time, value
        head["late_run"], head["due"] = 0, self.live.full
        few_ahead = 0 < ahead <= max(1, _MOST_WILD * self.size)
        if not (few_ahead and leaps(own[0].data, 0, place + 1)):
            return True
        if filled := place + 1 >= self.live.full:
            head["length"], head["latest"] = place + 1, time
            self.cuts.drop(at, key, dropped.WILD, ahead)
        return filled

    def _pass_over(self, key: Key, head: np.void, time: float, reason: str, at: int) -> None:
        if self.has_seen(key, time):
            reason, head["late_run"] = dropped.SEEN, 0
        self.cuts.drop(at, key, reason)
        if reason == dropped.LATE:
            head["late_run"] += 1
        if head["late_run"] >= self.size:
            self.cuts.drop(at, key, dropped.CLOCK_RESET, self.drop(key))

    def _close(self, key: Key, head: np.void, reorder: int, at: int, ended: bool = False) -> None:
        """Cut the windows that are complete."""
        last_start = int(head["length"]) - self.size - reorder
        if last_start < 0:
            return
        own, start = self.live.samples(head), 0
        times = own[0]
        max_gap = self.max_gap if times[-1] > LEAST_TIME else None  # positions are no seconds
        while start <= last_start:
            cut, slots = inspect_gaps(times[start : start + self.size], max_gap)
            # Believe a gap only once a window's worth follows it: one wild timestamp must
            # not cost the samples before it.
            if cut and start + cut > last_start:
                head["due"] += cut if max_gap == self.max_gap else 0
                break
            if cut:
                lost, start = start + cut - max(start, int(head["used"])), start + cut
                self.cuts.drop(at, key, dropped.GAP, lost)
                _note_gap(head, *times[start - 1 : start + 1].tolist())
                continue
            may_wait = start == last_start and not (ended or reorder)
            if may_wait and leaps(times.data, start, start + self.size - 1):
                break
            self.cuts.add(self._cut(key, head, start, slots), [at])
            start += self.step
        own[:, : len(times) - start] = own[:, start:]
        head["length"], head["used"] = len(times) - start, max(0, head["used"] - start)

    def _cut(self, key: Key, head: np.void, start: int, slots: np.ndarray | None) -> Windows:
        """Close the window that begins at `start`."""
        times, values = self.live.samples(head)[:, start : start + self.size]
        if self.rates and self._is_counter(head, values, start):
            rates, self.cuts.counters[key] = np.empty(self.size), None
            window_rates(times, values, rates)
            series = spread(rates, slots)[1:]
        else:
            series = spread(values, slots)
        head["used"], head["closed_at"] = start + self.size, times[-1]
        end = None if times[-1] == NO_TIME else times.item(-1)
        return Windows([series], [key], [end], [interval_of(times, slots)])

    def _is_counter(self, head: np.void, values: np.ndarray, start: int) -> bool:
        """Whether the key is one at the end of the window that begins at `start`."""
        flags, fresh = np.empty(1, bool), head["used"] - start
        head["credit"] = follow_windows(
            head["credit"], values[None], fresh, self.step, head["counter"], flags
        )
        return bool(flags[0])


def _for_kernel(column: np.ndarray, kind: type) -> np.ndarray:
    """Contiguous and writable, as any other would cost a compilation. `np.require` is slower."""
    return np.asarray(column, kind, "C") if column.flags.writeable else np.array(column, kind)


def _note_gap(head: np.void, start: float, end: float) -> None:
    if end - start > head["gap_end"] - head["gap_start"]:
        head["gap_start"], head["gap_end"] = start, end
