"""Make each source's keys the channels of one window.

The first key to have a window's samples sets the window's ticks. The window closes once the other
keys have reached its end, or once any key is a further window ahead. That is worked out from the
order of arrival, so it does not depend on how the samples are chunked.
"""

from __future__ import annotations

import math
from bisect import bisect_right
from collections import defaultdict
from collections.abc import Iterable, KeysView
from copy import copy
from typing import Any

import numpy as np

from karma_stream.detect.counters import follow_windows, window_rates
from karma_stream.detect.declared_counters import DeclaredCounters
from karma_stream.pipeline import dropped
from karma_stream.pipeline.cuts import Cuts
from karma_stream.pipeline.gaps import ascends, inspect_gaps, interval_of
from karma_stream.pipeline.grouping import Group, by_key
from karma_stream.pipeline.resampling import on_ticks
from karma_stream.pipeline.source_buffer import ChannelBuffer, SourceBuffer
from karma_stream.pipeline.windowing import Windowing
from karma_stream.windows.collection import Windows
from karma_stream.windows.key_names import channel_names
from karma_stream.windows.samples import LEAST_TIME, Samples
from karma_stream.windows.window import Channels, Key

# With fewer samples a key, they are quicker to add one at a time.
_FEW = 8
# Each window that closes moves all the samples that wait, so only this many are added at a time.
_WINDOWS_AT_ONCE = 16


class Joiner:
    """Takes the samples that their keys' own buffers have accepted, each with its source."""

    def __init__(self, windowing: Windowing) -> None:
        self.windowing = windowing
        self.sources: dict[Key, SourceBuffer] = {}
        self.declared = DeclaredCounters()
        self.turns = 0  # the samples so far
        self._cuts = Cuts()  # of the call in hand

    def __deepcopy__(self, memo: Any) -> Joiner:
        twin = copy(self)
        twin.sources = {name: copy(source) for name, source in self.sources.items()}
        return twin

    def take(self, samples: Samples, cuts: Cuts) -> None:
        """Add the windows that close, and the samples that reach none, to `cuts`."""
        self._cuts, keys, names = cuts, samples.keys, samples.sources or ()
        usable = np.isfinite(samples.times + samples.values)
        if len(samples.codes) < _FEW * len(keys):
            self._take_singly(samples, np.flatnonzero(usable))
        else:
            if not usable.all():
                samples = samples._replace(values=np.where(usable, samples.values, np.nan))
            groups: dict[Key, list[Group]] = defaultdict(list)
            for group in by_key(samples):
                groups[names[group.code]].append(group)
            for name, own in groups.items():
                self._take_source(name, own, samples)
        self.turns, self._cuts = self.turns + len(samples.codes), Cuts()

    def finish(self, cuts: Cuts) -> None:
        """End the input: close each window that one key has filled, without waiting for others."""
        self._cuts = cuts
        for name, source in self.sources.items():
            self._close_all(name, source, ended=True)
        self.sources, self._cuts = {}, Cuts()

    def forget_dead(self, live: KeysView[Key], among: Iterable[Key] | None = None) -> None:
        """Forget the sources, of all or of some, that have no key that is live."""
        for name in list(self.sources if among is None else among):
            if name in self.sources and live.isdisjoint(self.sources[name].channels):
                del self.sources[name]

    def adopt(self, name: Key, other: Joiner) -> None:
        """Take over the unfinished window of a source, if that is new here."""
        if name in other.sources and name not in self.sources:
            own = self.sources[name] = copy(other.sources[name])
            own.turn += self.turns - other.turns
            for channel in own.channels.values():
                np.frombuffer(channel.turns)[:] += self.turns - other.turns

    def _take_singly(self, samples: Samples, places: np.ndarray) -> None:
        columns = (column[places].tolist() for column in samples[1:4])
        keys, names = samples.keys, samples.sources or ()
        for at, code, time, value in zip(places.tolist(), *columns, strict=True):
            self._add(names[code], keys[code], time, value, at)

    def _take_source(self, name: Key, groups: list[Group], samples: Samples) -> None:
        """Samples are added a key at a time where they are plainly next in their channels."""
        while groups:
            settled = name in self.sources and self.sources[name].fixed
            most = self.windowing.window * (_WINDOWS_AT_ONCE if settled else 1)
            heads, groups = _split(groups, most)
            if not self._follow_on(name, heads, samples):
                places = np.concatenate([np.asarray(each.places) for each in heads])
                self._take_singly(samples, np.sort(places))
                continue
            for code, own, times, values in heads:
                channel = self.sources[name].channels[samples.keys[code]]
                channel.extend(times, values, self.turns + np.asarray(own))
            self._close_all(name, self.sources[name])

    def _follow_on(self, name: Key, groups: list[Group], samples: Samples) -> bool:
        if (source := self.sources.get(name)) is None or not source.fixed:
            return False
        for group in groups:
            channel = source.channels.get(samples.keys[group.code])
            if channel is None or group.times[0] <= max(channel.latest, source.edge):
                return False
        return all(ascends(group.times) for group in groups)

    def _add(self, name: Key, key: Key, time: float, value: float, at: int) -> None:
        source = self.sources.get(name) or self.sources.setdefault(name, SourceBuffer({}))
        if (channel := source.channels.get(key)) is None:
            if source.fixed:
                self._cuts.drop(at, key, dropped.NEW_CHANNEL, detail=_too_new(key, name))
                return
            channel = source.channels[key] = ChannelBuffer.empty()
        if time <= source.edge:
            self._pass_over(name, key, channel, time, at)
            return
        channel.insert(time, value, self.turns + at)
        if source.full or len(channel.times) - channel.first >= self.windowing.window:
            source.turn = self.turns + at
            self._close_all(name, source)

    def _pass_over(self, name: Key, key: Key, channel: ChannelBuffer, time: float, at: int) -> None:
        """Set a late sample aside. After a window of backdated ones, assume a clock reset."""
        self._cuts.drop(at, key, dropped.BEHIND, detail=_behind(key))
        channel.back_run += time < channel.latest
        if channel.back_run >= self.windowing.window:
            self.sources[name] = SourceBuffer({})

    def _close_all(self, name: Key, source: SourceBuffer, ended: bool = False) -> None:
        while self._close(name, source, ended):
            pass

    def _close(self, name: Key, source: SourceBuffer, ended: bool) -> bool:
        """Close the next window, or skip to the end of a gap. False if that must wait."""
        size, step, _, max_gap = self.windowing[:4]
        clock = min(source.channels.values(), key=lambda each: each.turn_of(size))
        source.full = clock.turn_of(size) < math.inf
        if not source.full:
            return False
        times = clock.times[clock.first : clock.first + size]
        reached = times[-1] - (times[-1] - times[0]) / (size - 1) / 2
        turn, overdue = self._turns_to_close(source, clock, reached)
        last = self.turns if ended else math.inf
        if (turn := min(turn, overdue, last)) == math.inf:
            return False
        cut, slots = inspect_gaps(np.array(times), max_gap if times[-1] > LEAST_TIME else None)
        if cut and (turn := min(overdue, last)) == math.inf:  # one wild time must not make a gap
            return False
        turn = max(turn, source.turn, self.turns)
        if not cut:
            self._cut(name, source, np.array(times), slots, turn)
            for channel in source.channels.values():
                channel.awaited = channel.turn_at(reached) <= turn
                channel.drop_overtaken(2 * times[-1] - times[0])
        self._advance(source, times[(cut or step) - 1] + np.diff(times).min().item() / 2, turn)
        return True

    def _turns_to_close(
        self, source: SourceBuffer, clock: ChannelBuffer, end: float
    ) -> tuple[float, float]:
        """When every awaited key had reached the window's end, and when it was overdue."""
        size, reorder, channels = self.windowing.window, self.windowing.reorder, source.channels
        overdue = min(each.turn_of(2 * size + reorder) for each in channels.values())
        filled = clock.turn_of(size + reorder)
        # With one key so far, the first window waits: others may follow, a whole window at a time.
        if not source.fixed and sum(c.turn_of(1) <= filled for c in channels.values()) < 2:
            return math.inf, overdue
        return max([filled, *(c.turn_at(end) for c in channels.values() if c.awaited)]), overdue

    def _cut(
        self, name: Key, source: SourceBuffer, times: np.ndarray, slots: Any, turn: float
    ) -> None:
        ticks = times - times[0]
        if slots is not None:
            ticks = np.interp(np.arange(slots[-1] + 1), slots, ticks)
        rows = []
        for key, channel in source.channels.items():
            own, values = channel.known_by(turn, times[-1])
            if self.windowing.rates and len(own) > 1:
                own, values = self._as_rates(key, channel, own, values, source.fixed)
            same = slots is None and np.array_equal(own[-len(times) :], times)
            rows.append(values[-len(times) :] if same else on_ticks(ticks, own - times[0], values))
        names = channel_names(source.channels, name)
        series = Channels(np.array(rows), names) if len(rows) > 1 else rows[0]
        window = Windows([series], [name], [float(times[-1])], [interval_of(times, slots)])
        self._cuts.add(window, [int(turn) - self.turns])
        source.fixed = True

    def _as_rates(
        self, key: Key, channel: ChannelBuffer, times: np.ndarray, values: np.ndarray, later: bool
    ) -> tuple[np.ndarray, np.ndarray]:
        """A counter's rates, or a gauge as it is. `later` is false for a source's first window."""
        size, step, is_counter = self.windowing.window, self.windowing.step, np.empty(1, bool)
        fresh = min(channel.first + (size - step) * later, len(values) - 1)
        declared = self.declared.of(key)
        channel.credit = follow_windows(
            channel.credit, values[None], fresh, step, declared, is_counter
        )
        if not is_counter[0]:
            return times, values
        self._cuts.counters[key], rates = None, np.empty(len(values))
        window_rates(times, values, rates)
        return times[~np.isnan(rates)], rates[~np.isnan(rates)]

    def _advance(self, source: SourceBuffer, edge: float, turn: float) -> None:
        source.edge, source.turn = edge, turn
        for key, channel in source.channels.items():
            for late in channel.advance(edge, turn):
                self._cuts.drop(int(late) - self.turns, key, dropped.BEHIND, detail=_behind(key))


def _behind(key: Key) -> str:
    return (
        f"samples of {key!r:.100} came after their source's window had closed. Send a source's "
        "keys in turn, less than a window of each at a time"
    )


def _too_new(key: Key, source: Key) -> str:
    return (
        f"{key!r:.100} began after the first window of {source!r:.100}, which fixed its channels. "
        "It is watched, and is in no window"
    )


def _split(groups: list[Group], most: int) -> tuple[list[Group], list[Group]]:
    """The samples until some key has had so many, and the rest."""
    ends = [each.places[most - 1] for each in groups if len(each.places) > most]
    if not ends:
        return groups, []
    heads, rests = [], []
    for code, places, times, values in groups:
        at = bisect_right(places, min(ends))
        heads += [Group(code, places[:at], times[:at], values[:at])] * (at > 0)
        rests += [Group(code, places[at:], times[at:], values[at:])] * (at < len(places))
    return heads, rests
