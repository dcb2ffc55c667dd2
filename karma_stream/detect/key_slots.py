"""Which key has which slot, which keys are judged together, and which are peers."""

from bisect import insort
from collections.abc import Iterable, Sequence
from copy import copy
from heapq import heappop, heappush
from itertools import repeat
from math import inf
from typing import NamedTuple

import numpy as np

from karma_stream.detect.tables import NONE
from karma_stream.windows.key_names import peer_group
from karma_stream.windows.window import Key

# The most keys that are judged together. Among more, the few that an incident touches would be
# lost in the total. A larger source has several panels, which still share their alerts.
PANEL_SIZE = 64


class KeyEntry(NamedTuple):
    key: Key
    source: Key
    panel: int
    group: int


class Places:
    """The rows of a table that keys share, such as panels: each has a name and some slots."""

    def __init__(self) -> None:
        self.members: dict[int, list[int]] = {}  # by row
        self.rows: dict[object, list[int]] = {}  # by name
        self.names: dict[int, object] = {}
        self.free: list[int] = []

    def __copy__(self) -> "Places":
        twin = Places()
        twin.members = {row: slots.copy() for row, slots in self.members.items()}
        twin.rows = {name: rows.copy() for name, rows in self.rows.items()}
        twin.names, twin.free = self.names.copy(), self.free.copy()
        return twin

    def choose(self, name: object, most: float) -> int:
        """A row of this name with room for one more, or else the lowest that is free."""
        with_room = (row for row in self.rows.get(name, ()) if len(self.members[row]) < most)
        row = next(with_room, None)
        return heappop(self.free) if row is None else row

    def enter(self, name: object, row: int, slot: int) -> None:
        if row not in self.members:
            insort(self.rows.setdefault(name, []), row)
            self.names[row] = name
        insort(self.members.setdefault(row, []), slot)

    def leave(self, row: int, slot: int) -> None:
        self.members[row].remove(slot)
        if not self.members[row]:
            name = self.names.pop(row)
            del self.members[row]
            heappush(self.free, row)
            self.rows[name].remove(row)
            if not self.rows[name]:
                del self.rows[name]


class KeySlots:
    """Slots and rows are given out lowest first, so a restored index goes on the same way."""

    def __init__(self, entries: Iterable[KeyEntry | None] = ()) -> None:
        self.entries = list(entries)  # by slot
        self.slots: dict[Key, int] = {}
        self.panels, self.groups = Places(), Places()
        self._last_asked: tuple[list[Key], np.ndarray] | None = None  # of `slots_of`
        for slot, entry in enumerate(self.entries):
            if entry:
                self._enter(slot, entry, peer_group(entry.key, entry.source))
        self._free_slots = [slot for slot, entry in enumerate(self.entries) if not entry]
        for places in (self.panels, self.groups):
            places.free = sorted(set(range(len(self.entries))) - places.members.keys())

    def __deepcopy__(self, memo: object) -> "KeySlots":
        twin = copy(self)
        vars(twin).update({name: copy(value) for name, value in vars(self).items()})
        return twin

    def slots_of(self, keys: Sequence[Key]) -> np.ndarray:
        """A live stream has the same keys call after call, and comparing is quicker than lookup."""
        keys = list(keys)
        if not self._last_asked or keys != self._last_asked[0]:
            slots = np.fromiter(map(self.slots.get, keys, repeat(NONE)), np.int64, len(keys))
            self._last_asked = keys, slots
        return self._last_asked[1].copy()

    def entry(self, slot: int) -> KeyEntry:
        entry = self.entries[slot]
        assert entry is not None
        return entry

    def add(self, key: Key, source: Key) -> int:
        """Give a key a slot, a place in a panel of its source, and one among its peers."""
        if not self._free_slots:
            for free in (self._free_slots, self.panels.free, self.groups.free):
                heappush(free, len(self.entries))
            self.entries.append(None)
        slot, peers = heappop(self._free_slots), peer_group(key, source)
        panel = self.panels.choose(source, PANEL_SIZE)
        self._enter(slot, KeyEntry(key, source, panel, self.groups.choose(peers, inf)), peers)
        return slot

    def remove(self, slot: int) -> None:
        key, _, panel, group = self.entry(slot)
        self.entries[slot], self._last_asked = None, None
        del self.slots[key]
        heappush(self._free_slots, slot)
        self.panels.leave(panel, slot)
        self.groups.leave(group, slot)

    def _enter(self, slot: int, entry: KeyEntry, peers: object) -> None:
        self.entries[slot], self.slots[entry.key], self._last_asked = entry, slot, None
        self.panels.enter(entry.source, entry.panel, slot)
        self.groups.enter(peers, entry.group, slot)
