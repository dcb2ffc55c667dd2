"""Finished windows as columns, which spares a large call an object for each."""

from collections.abc import Sequence
from itertools import chain, repeat
from typing import Any, NamedTuple

import numpy as np

from karma_stream.windows.window import Key, Window


class Cut(NamedTuple):
    """Consecutive windows of one key. `rows` is a list if their lengths may differ."""

    key: Key
    rows: np.ndarray | list[np.ndarray]
    times: Sequence[Any]
    intervals: Sequence[float | None]

    @classmethod
    def of(cls, window: Window) -> "Cut":
        return cls(window.key, [window.series], [window.time], [window.interval])


def windows_of(cuts: list[Cut]) -> list[Window]:
    windows: list[Window] = []
    for key, rows, times, intervals in cuts:
        windows += map(Window, rows, repeat(key), times, intervals)
    return windows


class Run(NamedTuple):
    """Windows of any keys, in the order in which they are to be learned."""

    rows: np.ndarray | list[np.ndarray]
    keys: list[Key]
    times: list[Any]
    intervals: list[float | None]

    @classmethod
    def of(cls, cuts: list[Cut], order: np.ndarray, times: list[Any]) -> "Run":
        """`order` has places among the windows of the cuts, and `times` go with those."""
        places = order.tolist()
        keys = list(chain.from_iterable(repeat(cut.key, len(cut.rows)) for cut in cuts))
        intervals = list(chain.from_iterable(cut.intervals for cut in cuts))
        return cls(_rows(cuts, order), _picked(keys, places), times, _picked(intervals, places))

    def part(self, start: int, stop: int) -> "Run":
        rows, keys, times, intervals = self
        return Run(rows[start:stop], keys[start:stop], times[start:stop], intervals[start:stop])

    def windows(self) -> list[Window]:
        """Each has its own samples, so that one which is kept does not keep the rest."""
        return list(map(Window, map(np.array, self.rows), *self[1:]))


def _rows(cuts: list[Cut], order: np.ndarray) -> np.ndarray | list[np.ndarray]:
    if not cuts or any(type(cut.rows) is list for cut in cuts):
        return _picked(list(chain.from_iterable(cut.rows for cut in cuts)), order.tolist())
    rows, places, start = np.empty((len(order), len(cuts[0].rows[0]))), order.argsort(), 0
    for cut in cuts:
        rows[places[start : start + len(cut.rows)]] = cut.rows
        start += len(cut.rows)
    return rows


def _picked(items: list[Any], places: list[int]) -> list[Any]:
    return [items[place] for place in places]
