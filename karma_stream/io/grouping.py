"""Bring together the samples of each key, in the order in which they came."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from karma_stream.jit import kernel


class Group(NamedTuple):
    """The samples of one key, with their places among those of all keys."""

    code: int
    places: np.ndarray
    times: np.ndarray
    values: np.ndarray


def by_code(codes: np.ndarray, times: np.ndarray, values: np.ndarray) -> Iterator[Group]:
    """Yield a group for each code that occurs, in order."""
    counts = np.bincount(codes)
    stops, present = counts.cumsum(), np.flatnonzero(counts)
    given = (
        np.require(codes, np.int64, ["C", "W"]),
        *(np.require(c, float, ["C", "W"]) for c in (times, values)),
    )
    places, times, values = _sort(stops - counts, *given)
    start = 0
    for code, stop in zip(present.tolist(), stops[present].tolist(), strict=True):
        yield Group(code, places[start:stop], times[start:stop], values[start:stop])
        start = stop


@kernel
def _sort(
    starts: np.ndarray, codes: np.ndarray, times: np.ndarray, values: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """A counting sort, which uses up `starts`."""
    places = np.empty(len(codes), np.int64)
    sorted_times, sorted_values = np.empty(len(codes)), np.empty(len(codes))
    for at in range(len(codes)):
        to = starts[codes[at]]
        starts[codes[at]] += 1
        places[to], sorted_times[to], sorted_values[to] = at, times[at], values[at]
    return places, sorted_times, sorted_values
