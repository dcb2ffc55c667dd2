"""Bring together the samples of each key, in the order in which they came."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from karma_stream.compiled.jit import kernel


class Group(NamedTuple):
    """The samples of one key, with their places among those of all keys."""

    code: int
    places: np.ndarray | range
    times: np.ndarray
    values: np.ndarray


def by_code(codes: np.ndarray, times: np.ndarray, values: np.ndarray) -> Iterator[Group]:
    """Yield a group for each code that occurs, in order."""
    counts = np.bincount(codes)
    stops, present = counts.cumsum(), np.flatnonzero(counts)
    codes = np.require(codes, np.int64, ["C", "W"])
    given = np.require(times, float, ["C", "W"]), np.require(values, float, ["C", "W"])
    places, (times, values) = np.empty(len(codes), np.int64), np.empty((2, len(codes)))
    _sort(stops - counts, codes, *given, places, times, values)
    start = 0
    for code, stop in zip(present.tolist(), stops[present].tolist(), strict=True):
        yield Group(code, places[start:stop], times[start:stop], values[start:stop])
        start = stop


def by_column(times: np.ndarray, table: np.ndarray) -> Iterator[Group]:
    """The same for a table whose samples came row by row, which needs no sorting."""
    for code, values in enumerate(table.T if table.size else ()):
        yield Group(code, range(code, table.size, table.shape[1]), times, values)


@kernel
def _sort(
    starts: np.ndarray,
    codes: np.ndarray,
    times: np.ndarray,
    values: np.ndarray,
    places: np.ndarray,
    sorted_times: np.ndarray,
    sorted_values: np.ndarray,
) -> None:
    """A counting sort into the last three arrays, which uses up `starts`."""
    for at in range(len(codes)):
        to = starts[codes[at]]
        starts[codes[at]] += 1
        places[to], sorted_times[to], sorted_values[to] = at, times[at], values[at]
