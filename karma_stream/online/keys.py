"""Where each key has settled, and the evidence that it has left."""

from collections.abc import Sequence

import numpy as np

from karma_stream.jit import inlined
from karma_stream.windows.window import Key

NO_KEY = -1
KEY = np.dtype(
    [
        ("last_seen", "i8"),
        ("odd", "i8"),  # its latest outliers in a row
        ("home", "i8"),  # a cluster's id
        ("last_home", "i8"),  # the index of its last window there before it strayed
        ("windows", "f8"),  # since it made that home
        ("away", "f8"),  # of those, the ones assigned elsewhere
        ("strayed", "i8"),  # windows assigned elsewhere since it strayed
        ("streak", "i8"),  # of those, the latest in a row
        ("rival", "i8"),  # the cluster that has most of them
        ("lead", "i8"),  # its windows less the others'
        ("onset", "i8"),
        ("evidence", "f8"),  # log odds that it has moved
        ("settled", "i8"),  # whether it was settled when it strayed
    ]
)
_MEMORY = 200
_LEAD = 3  # a rival must lead by a third of the strayed windows, so have two thirds of them
_STAYS = 0.95  # how often a key that has moved is assigned to its new cluster


class Keys:
    """A bounded table with a slot for each live key."""

    def __init__(self) -> None:
        self.names: list[Key] = []
        self.slots: dict[Key, int] = {}
        self.table = np.zeros(16, KEY)
        # Over all keys: strays that went on for another window, and strays that did not.
        self.strays = np.array([1.0, 3.0])

    def look_up(self, keys: Sequence[Key]) -> np.ndarray:
        """The slot of each key, giving one to any that is new."""
        get = self.slots.get
        slots = [NO_KEY if key is None else get(key) for key in keys]
        if None in slots:
            slots = [NO_KEY if key is None else self._slot(key) for key in keys]
        return np.array(slots, np.int64)

    def _slot(self, key: Key) -> int:
        if key not in self.slots:
            self.slots[key] = len(self.names)
            self.names.append(key)
            if len(self.names) > len(self.table):
                self.table = np.concatenate([self.table, np.zeros(len(self.table), KEY)])
        return self.slots[key]

    def expire(self, now: int, most: int) -> np.ndarray | None:
        """Drop idle keys, and the idlest past `most`. Return new slots by old, if any went."""
        idle = now - self.table["last_seen"][: len(self.names)]
        limit = max(50_000, 20 * len(idle))
        if len(idle) <= most and not (idle > 1.25 * limit).any():
            return None
        kept = np.flatnonzero(idle <= limit)
        if len(kept) > most:  # leave room, so that this is not done again at once
            kept = np.sort(kept[idle[kept].argsort()[: most - most // 8]])
        moves = np.full(len(idle) + 1, NO_KEY)  # the last place serves NO_KEY itself
        moves[kept] = np.arange(len(kept))
        self.restore([self.names[slot] for slot in kept], self.table[kept])
        return moves

    def restore(self, names: list[Key], table: np.ndarray) -> None:
        """Hold just these keys, with these rows."""
        self.names, self.slots = names, {name: slot for slot, name in enumerate(names)}
        self.table = np.concatenate([table, np.zeros(16, KEY)])

    def odds(self) -> np.ndarray:
        """What `follow` last returned for each slot."""
        return self.table["evidence"] * (_LEAD * self.table["lead"] >= self.table["strayed"])

    def most_involved(self, slots: np.ndarray, weights: np.ndarray | None = None) -> list[Key]:
        """Up to ten names among some slots, by their count or their total weight."""
        found, places = np.unique(slots, return_inverse=True)
        totals = np.bincount(places, weights) * (found != NO_KEY)
        top = np.argsort(-totals, kind="stable")[:10]
        return [self.names[slot] for slot in found[top[totals[top] > 0]]]


@inlined
def follow(table: np.ndarray, strays: np.ndarray, slot: int, cluster: int, index: int) -> float:
    """Count one assignment; return the log odds that the key has settled somewhere else.

    The odds set "it has moved" against the key's own habit of straying and against how long
    strays last in this stream, so a borderline key needs a much longer run than a steady one.
    """
    key = table[slot]
    if key["windows"] == 0:
        key["home"] = cluster
    habit = (key["away"] + 0.5) / (key["windows"] + 1.0)
    if cluster != key["home"]:
        if key["evidence"] <= 0:
            key["strayed"], key["lead"], key["onset"] = 0, 0, index
            key["settled"] = key["windows"] > 4 and key["away"] <= 0.3 * key["windows"]
        chance = max(habit, strays[0] / (strays[0] + strays[1])) if key["streak"] else habit
        key["evidence"] += max(np.log(_STAYS / chance), 0.1)
        key["strayed"] += 1
        key["streak"] += 1
        if key["lead"] == 0:
            key["rival"] = cluster
        key["lead"] += 1 if cluster == key["rival"] else -1
    elif key["evidence"] > 0:
        key["evidence"] = max(key["evidence"] + np.log((1 - _STAYS) / max(1 - habit, 0.1)), 0.0)
        if key["streak"]:
            strays[0] = 0.999 * strays[0] + key["streak"] - 1
            strays[1] = 0.999 * strays[1] + 1
        key["streak"] = 0
    if cluster == key["home"] and key["evidence"] <= 0:
        key["last_home"] = index

    fade = 1.0 - 1.0 / _MEMORY
    key["windows"] = key["windows"] * fade + 1.0
    key["away"] = key["away"] * fade + (cluster != key["home"])
    return key["evidence"] if _LEAD * key["lead"] >= key["strayed"] else 0.0
