"""The mean and standard deviation of windows as they were given, before any preparation."""

from functools import lru_cache
from operator import attrgetter
from typing import Any

import numpy as np

from karma_stream.compiled.jit import inner_with, kernel, summing
from karma_stream.errors import InvalidWindowError
from karma_stream.windows.inputs import as_series
from karma_stream.windows.panel import lay_out, read_only


def moments(rows: np.ndarray | list[Any]) -> np.ndarray:
    """A row of mean and standard deviation for each window. The mean is NaN if a value is."""
    if isinstance(rows, np.ndarray):
        values, (starts, lengths) = read_only(rows), _evenly(*rows.shape)
    else:
        values, starts, lengths = lay_out(all_readable(rows))
    result = np.empty((len(rows), 2))
    _each(values, starts, lengths, result)
    return result


@lru_cache(maxsize=8)
def _evenly(count: int, length: int) -> tuple[np.ndarray, np.ndarray]:
    """The starts and lengths of equal windows. Making them costs more than measuring one."""
    return np.arange(count) * length, np.full(count, length, np.int64)


def all_readable(rows: list[Any]) -> list[np.ndarray]:
    """`readable` for each window."""
    are_arrays = set(map(type, rows)) == {np.ndarray}
    if are_arrays and set(map(attrgetter("ndim", "dtype"), rows)) == {(1, np.dtype(float))}:
        return rows
    return [readable(row) for row in rows]


def readable(row: Any) -> np.ndarray:
    """A window's values, or none if it cannot be read."""
    try:
        return as_series(row)
    except InvalidWindowError:
        return np.empty(0)


@kernel
def _each(values: np.ndarray, starts: np.ndarray, lengths: np.ndarray, out: np.ndarray) -> None:
    for row in range(len(starts)):
        series = values[starts[row] : starts[row] + lengths[row]]
        count, first = len(series), series[0] if len(series) else np.nan
        total, squares = _sums(series, first)
        mean = total / count
        out[row, 0], out[row, 1] = first + mean, np.sqrt(max(squares / count - mean * mean, 0.0))


# Offsets from one value keep a large level exact.
@summing
def _sums(series: np.ndarray, first: float) -> tuple[float, float]:
    total = squares = 0.0
    for t in range(len(series)):
        offset = minus(series[t], first)
        total += offset
        squares += offset * offset
    return total, squares


@inner_with(fastmath=False)
def minus(a: float, b: float) -> float:
    """A subtraction that is never reordered, so that a large level cancels exactly."""
    return a - b
