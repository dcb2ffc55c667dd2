"""The live keys, and the cluster in which each has settled."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from karma_stream.compiled.jit import inlined
from karma_stream.online.core.renumbering import Renumbering
from karma_stream.windows.window import Key

NO_KEY = -1
KEY = np.dtype(
    [
        ("last_seen", "i8"),
        ("outlier_run", "i8"),  # its latest outliers in a row
        ("home", "i8"),  # a cluster's id
        ("windows", "f8"),  # clear ones since it made that home; they fade
    ]
)
# A key's record covers about its last 200 windows.
FADE = 1.0 - 1.0 / 200
# A key with more clear windows than this has shown where it belongs.
SETTLED = 4
# A key expires when idle for this many windows and this many rounds of the live keys, so that a
# slow source outlasts a busy stream.
_IDLE_WINDOWS, _IDLE_ROUNDS = 50_000, 20
# Expiry renumbers every key, so it waits until one is this much overdue, and at the limit it frees
# one slot in this many.
_OVERDUE, _FREED = 1.25, 8
_SPARE_SLOTS = 16
_MOST_NAMED = 10


class Keys:
    """A bounded table with a slot for each live key, and spare slots after those."""

    def __init__(self, names: Sequence[Key] = ()) -> None:
        self.names = list(names)
        self.slots = {name: slot for slot, name in enumerate(names)}
        self.table = np.zeros(len(names) + _SPARE_SLOTS, KEY)

    def __deepcopy__(self, memo: Any) -> "Keys":
        """Names cannot change, and a call for each of them would be slow."""
        twin = Keys()
        twin.names, twin.slots, twin.table = self.names.copy(), self.slots.copy(), self.table.copy()
        return twin

    def look_up(self, keys: Sequence[Key]) -> np.ndarray:
        """The slot of each key, giving one to any that is new. Call `grow` after this."""
        get = self.slots.get
        slots = [NO_KEY if key is None else get(key) for key in keys]
        if None in slots:
            slots = [NO_KEY if key is None else self._slot(key) for key in keys]
        return np.array(slots, np.int64)

    def _slot(self, key: Key) -> int:
        if key not in self.slots:
            self.slots[key] = len(self.names)
            self.names.append(key)
        return self.slots[key]

    def grow(self) -> Renumbering | None:
        """Make the table large enough for the names, if it is not."""
        if len(self.names) <= len(self.table):
            return None
        count = max(2 * len(self.table), len(self.names))
        return self._renumber(Renumbering(np.arange(len(self.table)), count))

    def expire(self, now: int, most: int) -> Renumbering | None:
        """Drop idle keys, and the idlest past `most`, if there are any."""
        idle = now - self.table["last_seen"][: len(self.names)]
        limit = max(_IDLE_WINDOWS, _IDLE_ROUNDS * len(idle))
        if len(idle) <= most and not (idle > _OVERDUE * limit).any():
            return None
        kept = np.flatnonzero(idle <= limit)
        if len(kept) > most:
            kept = np.sort(kept[idle[kept].argsort()[: most - most // _FREED]])
        self.names = [self.names[slot] for slot in kept]
        self.slots = {name: slot for slot, name in enumerate(self.names)}
        return self._renumber(Renumbering(kept, len(kept) + _SPARE_SLOTS))

    def _renumber(self, slots: Renumbering) -> Renumbering:
        self.table = slots.carry(self.table, np.zeros(slots.total, KEY))
        return slots

    def rehome(self, slots: np.ndarray, cluster: int, windows: np.ndarray) -> None:
        """Settle some keys in a cluster, where they have had so many windows."""
        self.table["home"][slots], self.table["windows"][slots] = cluster, windows

    def count_seen(self) -> int:
        """The keys that have had a window. Others may have a slot for one that is still to come."""
        return int((self.table["last_seen"] > 0).sum())

    def most_involved(self, slots: np.ndarray, weights: np.ndarray | None = None) -> list[Key]:
        """The leading names among some slots, by their count or their total weight."""
        found, places = np.unique(slots, return_inverse=True)
        totals = np.bincount(places, weights) * (found != NO_KEY)
        top = np.argsort(-totals, kind="stable")[:_MOST_NAMED]
        return [self.names[slot] for slot in found[top[totals[top] > 0]]]


@inlined
def note_window(key: np.void, window: np.void) -> None:
    """Count a window for its key, and note in the window how the key stood."""
    key["last_seen"] = window["index"]
    key["outlier_run"] = window["outlier_run"] = (key["outlier_run"] + 1) * window["outlier"]
    if window["clear"]:
        if key["windows"] == 0:
            key["home"] = window["cluster"]
        window["home"], window["home_windows"] = key["home"], key["windows"]
        key["windows"] = key["windows"] * FADE + 1.0
