"""Where the unfinished windows of all keys are stored, in arrays that a kernel can write."""

from __future__ import annotations

import math
from array import array
from collections.abc import Iterable, Iterator, MutableMapping, Sequence
from itertools import repeat
from typing import Any

import msgspec
import numpy as np

from karma_stream.detect.declared_counters import DeclaredCounters
from karma_stream.windows.window import Key

NO_TIME = -math.inf
# The slot of every key that is not in the table. It has no room, so nothing is written to it.
NO_SLOT = 0
# A key's first room is at most this many samples, so that long windows take memory as they fill.
_FIRST_ROOM = 128
# Rooms have a cache line to spare. At a power of two apart, they would all share a few cache sets.
_SPARE = 8

HEAD = np.dtype(
    [
        ("code", "i8"),  # the key's place among those last given to `slots_of`, or -1
        ("start", "i8"),  # of its room in the pool
        ("room", "i8"),
        ("length", "i8"),
        ("due", "i8"),  # no window can close while it is shorter than this
        ("latest", "f8"),
        ("counter", "i8"),  # see `KeyRules.declared_counter`
        # The rest are those of `KeyBuffer`, with NaN for None.
        ("used", "i8"),
        ("closed_at", "f8"),
        ("late_run", "i8"),
        ("last_seen", "i8"),
        ("credit", "f8"),
        ("gap_start", "f8"),
        ("gap_end", "f8"),
        ("resumed_at", "f8"),
    ]
)


class KeyBuffer(msgspec.Struct, gc=False):
    """A copy of one key's samples in time order. The first `used` are in a closed window."""

    times: array[float]
    values: array[float]
    used: int = 0
    closed_at: float = NO_TIME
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


class BufferTable(MutableMapping[Key, KeyBuffer]):
    """Each key has a slot in `heads`, and room in `pool`, whose rows are times and values.

    As a mapping it gives and takes copies, and lists the longest silent key first.
    """

    def __init__(self, full: int) -> None:
        self.full = full  # the samples that close a window
        self._declared = DeclaredCounters()
        self.clear()

    def clear(self) -> None:
        self.slots: dict[Key, int] = {}
        self.heads, self.pool = np.zeros(1, HEAD), np.empty((2, 0))
        self.heads["latest"], self.heads["resumed_at"] = NO_TIME, math.nan
        self._top = 0  # the pool is unused from here on
        self._free: list[int] = []
        self._last_asked: tuple[list[Key], np.ndarray] | None = None  # of `slots_of`
        self._by_silence: list[tuple[int, Key]] = []  # as it once was, the longest silent last

    def __deepcopy__(self, memo: Any) -> BufferTable:
        twin = BufferTable(self.full)
        twin.slots, twin.heads = self.slots.copy(), self.heads.copy()
        twin.pool = self.pool[:, : self._top].copy()
        vars(twin).update(_top=self._top, _free=self._free.copy(), _declared=self._declared)
        return twin

    def __len__(self) -> int:
        return len(self.slots)

    def __contains__(self, key: object) -> bool:
        return key in self.slots

    def __iter__(self) -> Iterator[Key]:
        last_seen, slots = self.heads["last_seen"].tolist(), self.slots
        return iter(sorted(slots, key=lambda key: last_seen[slots[key]]))

    def __getitem__(self, key: Key) -> KeyBuffer:
        _, start, _, length, _, _, _, *rest, resumed_at = self.heads.item(self.slots[key])
        times, values = (self.pool[row, start : start + length].tobytes() for row in (0, 1))
        fields: list[Any] = [*rest, None if math.isnan(resumed_at) else resumed_at]
        return KeyBuffer(array("d", times), array("d", values), *fields)

    def __setitem__(self, key: Key, buffer: KeyBuffer) -> None:
        times, values, *rest, resumed_at = msgspec.structs.astuple(buffer)
        rest.append(math.nan if resumed_at is None else resumed_at)
        slot = self.slots.get(key) or self._new_slot(key)
        self.heads[slot] = *self._empty_head(key, buffer.latest), *rest
        self._last_asked, self._by_silence = None, []
        if times:
            self.lengthen(self.heads[slot], len(times))[:] = times, values

    def __delitem__(self, key: Key) -> None:
        self._free.append(slot := self.slots.pop(key))
        self.heads[slot], self._last_asked = self.heads[NO_SLOT], None

    def admit(self, key: Key) -> int:
        """Give a new key a slot, with room for its first samples."""
        slot = self._new_slot(key)
        self.heads[slot] = *self._empty_head(key, NO_TIME), 0, NO_TIME, 0, 0, 0, 0, 0, math.nan
        self._move(self.heads[slot], min(self.full, _FIRST_ROOM))
        return slot

    def declare_counters(self, declared: DeclaredCounters, changed: Iterable[Key]) -> None:
        """Ask `declared` whether a key is a counter: for new keys, and now for those `changed`."""
        self._declared, known = declared, [key for key in changed if key in self.slots]
        self.heads["counter"][[self.slots[key] for key in known]] = list(map(declared.of, known))

    def slots_of(self, keys: Sequence[Key]) -> np.ndarray:
        """The slot of each key. It has the key's place as its `code` for as long as the key stays.

        A live stream has the same keys call after call, and comparing is quicker than looking up.
        """
        keys = list(keys)
        if not self._last_asked or keys != self._last_asked[0]:
            slots = np.fromiter(map(self.slots.get, keys, repeat(NO_SLOT)), np.int64, len(keys))
            self.heads["code"][slots] = np.arange(len(keys))
            self._last_asked = keys, slots
        return self._last_asked[1]

    def longest_silent(self) -> tuple[int, Key]:
        """Its `last_seen` and its key. A new key must have had its first sample."""
        last_seen = self.heads["last_seen"]
        while self._by_silence:
            when, key = self._by_silence[-1]
            if key in self.slots and last_seen[self.slots[key]] == when:
                return when, key
            self._by_silence.pop()
        self._by_silence = [(last_seen.item(self.slots[key]), key) for key in self][::-1]
        return self._by_silence[-1]

    def samples(self, head: np.void) -> np.ndarray:
        """A view of a key's times and values."""
        start = head["start"]
        return self.pool[:, start : start + head["length"]]

    def lengthen(self, head: np.void, count: int) -> np.ndarray:
        """Return a key's `samples` with some more at the end, which the caller fills in."""
        if (length := head["length"] + count) > head["room"]:
            self._move(head, max(length, min(max(2 * length, _FIRST_ROOM), self.full)))
        head["length"] = length
        return self.samples(head)

    def _empty_head(self, key: Key, latest: float) -> tuple[float, ...]:
        """The fields that come before those of `KeyBuffer`, for a key with no room yet."""
        return -1, 0, 0, 0, self.full, latest, self._declared.of(key)

    def _new_slot(self, key: Key) -> int:
        if not self._free:
            count = len(self.heads)
            self.heads = np.concatenate([self.heads, np.zeros(count, HEAD)])
            self._free += reversed(range(count, 2 * count))
        self.slots[key], self._last_asked = self._free.pop(), None
        return self.slots[key]

    def _move(self, head: np.void, length: int) -> None:
        """Give a key new room at the end of the pool, for this many samples."""
        room = length + _SPARE
        if self._top + room > self.pool.shape[1]:
            self._repack(room)
        if head["length"]:
            self.pool[:, self._top : self._top + head["length"]] = self.samples(head)
        head["start"], head["room"] = self._top, room
        self._top += room

    def _repack(self, more: int) -> None:
        """Move all keys to a new pool, with none of the rooms that have been given up."""
        starts, rooms, lengths = (self.heads[name] for name in ("start", "room", "length"))
        pool, places = np.empty((2, 2 * (rooms.sum() + more))), rooms.cumsum() - rooms
        for old, new, length in np.column_stack([starts, places, lengths])[lengths > 0].tolist():
            pool[:, new : new + length] = self.pool[:, old : old + length]
        self.pool, self._top, starts[:] = pool, int(rooms.sum()), places
