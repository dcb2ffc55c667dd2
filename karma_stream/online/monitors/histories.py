"""Compiled passes over a monitor's history, which has a row for each signal, oldest first."""

import numpy as np

from karma_stream.compiled.jit import inlined, inner, kernel, summing
from karma_stream.compiled.linear import add_multiple

# The windows that must remain before a shift, wherever it is placed.
_FEWEST_BEFORE = 20
# From this many windows a trend can be removed without taking real dependence with it.
_FEWEST_FOR_A_TREND = 300
# A direction with less than this share of the largest variance holds only rounding error.
_ROUNDING = 1e-9
_NOT_ZERO = 1e-300


@kernel
def along_shift(signals: np.ndarray, span: int, values: np.ndarray) -> int:
    """Add to `values` the signals along the shift of their last `span`, and use `signals` up.

    Return the span in which they step up, which may reach further back.
    """
    count = len(values)
    for row in range(len(signals)):
        _centre(signals[row], np.bool_(False))
    for row in range(_whiten(signals)):
        add_multiple(values, _total(signals[row, count - span :]) / span / count, signals[row])
    total, best, likeliest = 0.0, -np.inf, span
    for size in range(1, max(count - _FEWEST_BEFORE, span) + 1):
        total += values[count - size]
        fit = total * abs(total) / (size * (count - size))
        if size >= span // 2 and fit > best:
            best, likeliest = fit, size
    return likeliest


@kernel
def take_out_shift(signals: np.ndarray, span: int) -> tuple[int, float]:
    """Centre the last `span` values and the rest apart, and whiten the signals, in place.

    Return how many rows are left, and their sum of squares before they were whitened.
    """
    before, squares = signals.shape[1] - span, 0.0
    for row in range(len(signals)):
        # The start of a slow ramp must not pass for dependence.
        _centre(signals[row, :before], np.bool_(before > _FEWEST_FOR_A_TREND))
        _centre(signals[row, before:], np.bool_(False))
        squares += _dot(signals[row], signals[row])
    return _whiten(signals), squares


@kernel
def block_squares(signals: np.ndarray, squares: np.ndarray) -> None:
    """Add up the squared sums of every 2, 4, 8, ... neighbours, and use `signals` up."""
    for row in range(len(signals)):
        sums, reach = signals[row], 1
        for at in range(len(squares)):
            earlier, sums = sums[:-reach], sums[reach:]
            for t in range(len(sums) - 1, -1, -1):
                sums[t] += earlier[t]
            squares[at] += _dot(sums, sums)
            reach *= 2


@kernel
def squared_changes(signals: np.ndarray, lag: int, counted: np.ndarray) -> float:
    """The sum of the squared changes over a lag, among those that are counted."""
    total = 0.0
    for row in range(len(signals)):
        total += _distance(signals[row, lag:], signals[row], counted)
    return total


@inner
def _centre(values: np.ndarray, trend: np.bool_) -> None:
    count = len(values)
    mean, middle = _total(values) / count, (count - 1) / 2
    slope = _moment(values, middle) * 12 / (count * (count * count - 1.0)) if trend else 0.0
    for t in range(count):
        values[t] -= mean + slope * (t - middle)


@inner
def _whiten(rows: np.ndarray) -> int:
    """Make the leading rows uncorrelated with variance 1, by Gram-Schmidt. Return how many."""
    count, largest, kept = rows.shape[1], 0.0, 0
    for row in range(len(rows)):
        largest = max(largest, _dot(rows[row], rows[row]))
    for row in range(len(rows)):
        values = rows[row]
        for earlier in range(kept):
            add_multiple(values, -_dot(values, rows[earlier]) / count, rows[earlier])
        squares = _dot(values, values)
        if squares > _ROUNDING * largest + _NOT_ZERO:
            _copy(rows[kept], np.sqrt(count / squares), values)
            kept += 1
    return kept


@inlined
def _copy(target: np.ndarray, factor: float, values: np.ndarray) -> None:
    for t in range(len(target)):
        target[t] = factor * values[t]


@summing
def _total(values: np.ndarray) -> float:
    total = 0.0
    for t in range(len(values)):
        total += values[t]
    return total


@summing
def _moment(values: np.ndarray, middle: float) -> float:
    total = 0.0
    for t in range(len(values)):
        total += values[t] * (t - middle)
    return total


@summing
def _distance(one: np.ndarray, other: np.ndarray, counted: np.ndarray) -> float:
    total = 0.0
    for t in range(len(one)):
        total += counted[t] * (one[t] - other[t]) ** 2
    return total


@summing
def _dot(one: np.ndarray, other: np.ndarray) -> float:
    total = 0.0
    for t in range(len(one)):
        total += one[t] * other[t]
    return total
