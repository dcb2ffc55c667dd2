"""Which cluster each key was in, over time and of late, for a bounded number of keys."""

from __future__ import annotations

import numpy as np

from karma_stream.report.timeline import COLUMNS, EMPTY, OTHER
from karma_stream.windows.window import Key

MAX_KEYS = 100_000
RECENT = 5


class Members:
    """A row for each key. Past `MAX_KEYS`, the keys that have been idle longest are forgotten.

    With `keeps_totals` it counts each key's windows in every cluster.
    """

    def __init__(self, keeps_totals: bool = False) -> None:
        self._keeps_totals = keeps_totals
        self.totals = np.zeros((0, 1), np.uint32)  # with a column for each slot so far
        self.rows: dict[Key, int] = {}
        self.forgot = False
        self.cells = np.zeros((0, COLUMNS), np.uint8)  # slot of the last window in each column
        self.entered = np.zeros((0, COLUMNS), np.uint8)  # slot of the last state entered in each
        self.recent = np.zeros((0, RECENT), np.uint8)  # ring of the slots of the last windows
        self.windows = np.zeros(0, np.int64)
        self.last_seen = np.zeros(0, np.int64)

    def add(self, keys: list[Key], slots: np.ndarray, columns: np.ndarray, position: int) -> None:
        """Record a run of windows, far fewer than `MAX_KEYS`, that starts at a position."""
        try:
            rows = np.array([self.rows[key] for key in keys])
        except KeyError:
            self._admit(keys, position)
            rows = np.array([self.rows[key] for key in keys])
        order = np.argsort(rows, kind="stable")
        rows, slots = rows[order], slots[order]
        earlier = np.arange(len(rows)) - np.searchsorted(rows, rows)
        # Where an index repeats, numpy keeps the last value, which is the latest window's.
        self.cells[rows, columns[order]] = slots
        self.recent[rows, (self.windows[rows] + earlier) % RECENT] = slots
        self.windows[rows] += earlier + 1
        self.last_seen[rows] = position + order
        if self._keeps_totals:
            if (missing := int(slots.max()) + 1 - self.totals.shape[1]) > 0:
                self.totals = np.pad(self.totals, ((0, 0), (0, missing)))
            np.add.at(self.totals, (rows, slots), 1)

    def fold(self) -> None:
        """Join neighbouring columns, in step with the timeline."""
        for cells in (self.cells, self.entered):
            early, late = cells[:, ::2], cells[:, 1::2]
            cells[:, : COLUMNS // 2] = np.where(late == EMPTY, early, late)
            cells[:, COLUMNS // 2 :] = EMPTY

    def release(self, slot: int) -> None:
        """Hand a slot's windows to "any other cluster", so that the slot can be used again."""
        for cells in (self.cells, self.entered, self.recent):
            cells[cells == slot] = OTHER

    def states(self, row: int, first: int) -> np.ndarray:
        """Return the slot of a key's state in each column. `first` holds until it changes."""
        entered = np.r_[first, self.entered[row]]
        return entered[np.maximum.accumulate(np.arange(COLUMNS + 1) * (entered != EMPTY))][1:]

    def last_entered(self) -> np.ndarray:
        """Return the slot of the state that each row entered last, or `EMPTY`."""
        newest_first = self.entered[: len(self.rows), ::-1]
        return newest_first[np.arange(len(self.rows)), (newest_first != EMPTY).argmax(axis=1)]

    def commonest(self) -> np.ndarray:
        """Return each row's commonest slot in all of its windows. It needs `keeps_totals`."""
        return self.totals[: len(self.rows)].argmax(axis=1)

    def current(self) -> np.ndarray:
        """Return each row's commonest slot in its last few windows; a tie goes to the latest."""
        rows = np.arange(len(self.rows))
        newest_first = (self.windows[rows, None] - 1 - np.arange(RECENT)) % RECENT
        recent = np.take_along_axis(self.recent[rows], newest_first, axis=1)
        votes = (recent[:, :, None] == recent[:, None, :]).sum(axis=2) * (recent != EMPTY)
        return recent[np.arange(len(rows)), votes.argmax(axis=1)]

    def _admit(self, keys: list[Key], position: int) -> None:
        distinct = dict.fromkeys(keys)
        new = [key for key in distinct if key not in self.rows]
        if len(self.rows) + len(new) > MAX_KEYS:
            self.last_seen[[self.rows[key] for key in distinct if key in self.rows]] = position
            self._forget_idle()
        size = len(self.rows)
        self.rows.update(zip(new, range(size, size + len(new)), strict=True))
        if len(self.rows) > len(self.cells):
            self._rebuild(np.arange(size), min(2 * len(self.rows), MAX_KEYS))

    def _forget_idle(self) -> None:
        by_age = np.argsort(self.last_seen[: len(self.rows)], kind="stable")
        kept = np.sort(by_age[-MAX_KEYS // 2 :])
        keys = list(self.rows)
        self.rows = {keys[old]: row for row, old in enumerate(kept.tolist())}
        self._rebuild(kept, MAX_KEYS)
        self.forgot = True

    def _rebuild(self, kept: np.ndarray, capacity: int) -> None:
        for name in ("cells", "entered", "recent", "totals", "windows", "last_seen"):
            old = getattr(self, name)
            new = np.zeros((capacity, *old.shape[1:]), old.dtype)
            new[: len(kept)] = old[kept]
            setattr(self, name, new)
