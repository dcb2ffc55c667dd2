"""Which key has which slot, and which keys are judged together."""

from bisect import insort
from collections.abc import Iterable
from heapq import heappop, heappush
from typing import NamedTuple

from karma_stream.windows.window import Key

# The most keys that are judged together. Among more, the few that an incident touches would be
# lost in the total. A larger source has several panels, which still share their alerts.
PANEL_SIZE = 64


class KeyEntry(NamedTuple):
    key: Key
    source: Key
    panel: int


class KeySlots:
    """Slots and panels are given out lowest first, so a restored index goes on the same way."""

    def __init__(self, entries: Iterable[KeyEntry | None] = ()) -> None:
        self.entries = list(entries)  # by slot
        self.slots: dict[Key, int] = {}
        self.members: dict[int, list[int]] = {}  # by panel
        self.panels: dict[Key, list[int]] = {}  # by source
        for slot, entry in enumerate(self.entries):
            if entry:
                self._enter(slot, entry)
        self._free_slots = [slot for slot, entry in enumerate(self.entries) if not entry]
        self._free_panels = sorted(set(range(len(self.entries))) - self.members.keys())

    def __deepcopy__(self, memo: object) -> "KeySlots":
        return KeySlots(self.entries)

    def entry(self, slot: int) -> KeyEntry:
        entry = self.entries[slot]
        assert entry is not None
        return entry

    def add(self, key: Key, source: Key) -> int:
        """Give a key a slot, and a place in a panel of its source."""
        if not self._free_slots:
            heappush(self._free_slots, len(self.entries))
            heappush(self._free_panels, len(self.entries))
            self.entries.append(None)
        slot = heappop(self._free_slots)
        with_room = (p for p in self.panels.get(source, ()) if len(self.members[p]) < PANEL_SIZE)
        if (panel := next(with_room, None)) is None:
            panel = heappop(self._free_panels)
        self._enter(slot, KeyEntry(key, source, panel))
        return slot

    def remove(self, slot: int) -> None:
        key, source, panel = self.entry(slot)
        self.entries[slot] = None
        del self.slots[key]
        heappush(self._free_slots, slot)
        self.members[panel].remove(slot)
        if not self.members[panel]:
            del self.members[panel]
            heappush(self._free_panels, panel)
            self.panels[source].remove(panel)
            if not self.panels[source]:
                del self.panels[source]

    def _enter(self, slot: int, entry: KeyEntry) -> None:
        self.entries[slot], self.slots[entry.key] = entry, slot
        if entry.panel not in self.members:
            insort(self.panels.setdefault(entry.source, []), entry.panel)
        insort(self.members.setdefault(entry.panel, []), slot)
