"""Bring together the samples of each key, in the order in which they came."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from karma_stream.compiled.jit import kernel
from karma_stream.windows.samples import Samples, has_nan


class Group(NamedTuple):
    """The samples of one key, with their positions among those of all keys."""

    code: int
    places: np.ndarray | range
    times: np.ndarray
    values: np.ndarray


def by_key(samples: Samples) -> Iterator[Group]:
    """Yield a group for each key, of its samples that have a value."""
    _, codes, times, values = samples[:4]
    if has_nan(values):
        known = np.flatnonzero(~np.isnan(values))
        for group in by_code(codes.take(known), times.take(known), values.take(known)):
            yield group._replace(places=known.take(group.places))
    elif samples.in_rows:  # these need no sorting
        width = len(samples.keys)
        times = times[::width].copy()
        for code, column in enumerate(values.reshape(-1, width).T.copy()):
            yield Group(code, range(code, len(values), width), times, column)
    else:
        yield from by_code(codes, times, values)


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
        own = slice(start, stop)
        yield Group(code, places[own], times[own], values[own])
        start = stop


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
