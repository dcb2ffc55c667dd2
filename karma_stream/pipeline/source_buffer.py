"""The samples of one source's keys that wait to become the channels of a window."""

from __future__ import annotations

import math
from array import array
from bisect import bisect_left, bisect_right

import msgspec
import numpy as np

from karma_stream.windows.window import Key

# Samples from before the next window, which show a channel's rate and give a slow one its start.
_HISTORY = 8


class ChannelBuffer(msgspec.Struct, gc=False):
    """One key's samples in time order. A sample's turn is its place in all keys' arrivals."""

    times: array[float]
    values: array[float]
    turns: array[float]
    first: int = 0  # the place of the first sample that is for the next window
    awaited: bool = True  # false once a window has had to close without it
    credit: float = 0.0  # the evidence that the key is a counter
    back_run: int = 0  # late samples in a row that are before its own latest

    @classmethod
    def empty(cls) -> ChannelBuffer:
        return cls(array("d"), array("d"), array("d"))

    def __copy__(self) -> ChannelBuffer:
        columns = {name: getattr(self, name)[:] for name in ("times", "values", "turns")}
        return msgspec.structs.replace(self, **columns)

    @property
    def latest(self) -> float:
        return self.times[-1] if self.times else -math.inf

    def turn_of(self, count: int) -> float:
        """When the last of its next `count` samples came, or infinity."""
        at = self.first + count - 1
        return self.turns[at] if at < len(self.turns) else math.inf

    def turn_at(self, time: float) -> float:
        """When it passed a time, or infinity."""
        at = bisect_right(self.times, time)
        return self.turns[at] if at < len(self.turns) else math.inf

    def insert(self, time: float, value: float, turn: float) -> None:
        at = bisect_right(self.times, time)
        for column, number in ((self.times, time), (self.values, value), (self.turns, turn)):
            column.insert(at, number)
        self.back_run = 0

    def extend(self, *columns: np.ndarray) -> None:
        """Take the times, values and turns of samples that follow its latest."""
        for own, given in zip((self.times, self.values, self.turns), columns, strict=True):
            own.frombytes(np.asarray(given, float).tobytes())
        self.back_run = 0

    def known_by(self, turn: float, end: float) -> tuple[np.ndarray, np.ndarray]:
        """The times and values that had come by a turn, up to the first from `end` on."""
        some = slice(bisect_left(self.times, end) + 1)
        known = np.array(self.turns[some]) <= turn
        return np.array(self.times[some])[known], np.array(self.values[some])[known]

    def advance(self, edge: float, turn: float) -> array[float]:
        """Move on past a time. Return the turns of its samples that came after this turn."""
        stop = start = bisect_right(self.times, edge)
        while start > self.first and self.turns[start - 1] > turn:
            start -= 1
        late = self.turns[start:stop]
        self.remove(slice(start, stop))
        self.remove(slice(max(start - _HISTORY, 0)))
        self.first = min(start, _HISTORY)
        return late

    def drop_overtaken(self, beyond: float) -> None:
        """Forget the samples dated after `beyond`, if earlier-dated ones have arrived since.

        The key has gone on at the present time, so those dates were wrong.
        """
        at = bisect_right(self.times, beyond)
        if self.first < at < len(self.turns) and self.turns[-1] < self.turns[at - 1]:
            self.remove(slice(at, None))

    def remove(self, some: slice) -> None:
        del self.times[some], self.values[some], self.turns[some]


class SourceBuffer(msgspec.Struct, gc=False):
    """Its set of channels is fixed by its first window."""

    channels: dict[Key, ChannelBuffer]
    edge: float = -math.inf  # the next window has the samples after this time
    turn: float = -1.0  # no further window closes before this
    fixed: bool = False
    full: bool = False  # some channel has the samples for a window

    def __copy__(self) -> SourceBuffer:
        channels = {key: each.__copy__() for key, each in self.channels.items()}
        return msgspec.structs.replace(self, channels=channels)
