"""Counts and statistics along a stream of any length, in a fixed number of columns."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

COLUMNS = 192
# A cluster is stored as a one-byte slot. Slot 0 is "no window", slot 1 "any other cluster".
SLOTS = 256
EMPTY, OTHER = 0, 1


class Timeline:
    """Each column covers `width` windows. When the columns run out, neighbours are joined."""

    def __init__(self) -> None:
        self.width = 1
        self.counts = np.zeros((COLUMNS, SLOTS), np.int64)
        self.alerts = np.zeros(COLUMNS, np.int64)
        self.times: list[Any] = [None] * COLUMNS
        # Highest statistic over threshold in each column: pooled score, then Ljung-Box.
        self.levels = np.full((COLUMNS, SLOTS, 2), np.nan, np.float32)

    def column(self, position: int) -> int:
        """Return the column of the window at a position."""
        return min(max(position, 0) // self.width, COLUMNS - 1)

    def fold(self) -> None:
        """Join neighbouring columns, which frees the second half."""
        half = COLUMNS // 2
        for counts in (self.counts, self.alerts):
            counts[:half] = counts[::2] + counts[1::2]
            counts[half:] = 0
        self.levels[:half] = np.fmax(self.levels[::2], self.levels[1::2])
        self.levels[half:] = np.nan
        self.times = self.times[::2] + [None] * half
        self.width *= 2

    def note_level(self, position: int, slot: int, test: int, value: Any, threshold: Any) -> None:
        """Keep a reading of a statistic, as a multiple of its threshold, if it is the highest."""
        if not isinstance(value, int | float) or not isinstance(threshold, int | float):
            return
        if math.isfinite(value) and 0 < threshold < math.inf:
            cell = (self.column(position), slot, test)
            level = min(max(value / threshold, 0.0), 1e6)
            if not self.levels[cell] >= level:
                self.levels[cell] = level
