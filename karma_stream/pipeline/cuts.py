"""What comes of cutting samples: windows in parts, to be put in the order of the stream."""

from itertools import chain
from typing import Any

import numpy as np

from karma_stream.pipeline.dropped import Dropped
from karma_stream.windows.collection import NO_WINDOWS, Windows
from karma_stream.windows.window import Key


class Cuts:
    """A position is that of a sample in its call."""

    def __init__(self) -> None:
        self.parts: list[Windows] = []
        self.closers: list[int] = []  # for each window, the position that completed it
        self.dropped: list[Dropped] = []
        self.evicted: list[tuple[int, Key]] = []
        self.counters: dict[Key, None] = {}  # the keys whose windows hold rates
        self.any = False  # whether there is anything here

    def add(self, windows: Windows, closers: list[int]) -> None:
        self.parts.append(windows)
        self.closers += closers
        self.any = True

    def drop(
        self, position: int, key: Key, reason: str, samples: int = 1, detail: str = ""
    ) -> None:
        if samples > 0:
            self.dropped.append(Dropped(position, key, reason, samples, detail))
            self.any = True

    def forget_windows(self) -> None:
        self.parts, self.closers, self.counters = [], [], {}

    def evict(self, position: int, key: Key) -> None:
        self.evicted.append((position, key))
        self.any = True

    def in_order(self) -> tuple[Windows, list[int]]:
        """All the windows, and their closers."""
        if not self.parts:
            return NO_WINDOWS, []
        if len(self.parts) == 1 and self.closers == sorted(self.closers):
            part: Any = self.parts[0]
            return Windows.of_plain(*part), self.closers
        closers = np.array(self.closers, np.int64)
        order = closers.argsort(kind="stable")
        rows, *columns = zip(*self.parts, strict=True)
        places = order.tolist()
        columns = [_picked(column, places) for column in columns]
        return Windows.of_plain(_rows(rows, order), *columns), closers[order].tolist()


def _rows(parts: Any, order: np.ndarray) -> np.ndarray | list[np.ndarray]:
    """One array, unless lengths may differ."""
    if any(type(rows) is list for rows in parts):
        return _picked(parts, order.tolist())
    joined, places, start = np.empty((len(order), parts[0].shape[1])), order.argsort(), 0
    for rows in parts:
        joined[places[start : start + len(rows)]] = rows
        start += len(rows)
    return joined


def _picked(parts: Any, places: list[int]) -> Any:
    items = list(chain.from_iterable(parts))
    return [items[place] for place in places]
