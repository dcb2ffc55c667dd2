"""Small dense algebra for kernels, on rows that are padded with zeros to whole vectors.

Every operation is a weighted sum of rows, so it runs in vector registers at any size.
"""

from typing import Any

import numpy as np

from karma_stream.compiled.jit import inlined, inner, shared
from karma_stream.compiled.lanes import LANES, fma, load, splat, store
from karma_stream.compiled.vectors import total

# Keeps the factor of a singular matrix finite.
_LEAST_PIVOT = 1e-12


@shared
def padded(count: int) -> int:
    """The length of a row that holds so many numbers."""
    return -(-count // LANES) * LANES


@inlined
def dot(one: np.ndarray, other: np.ndarray, count: int) -> float:
    """Over the first `count` numbers of two arrays, which must be whole vectors."""
    sums = splat(0.0)
    for at in range(count // LANES):
        sums = fma(load(one, at), load(other, at), sums)
    return total(sums)


@inlined
def _combined(weights: np.ndarray, rows: np.ndarray, part: int) -> Any:
    """One vector of the sum of the first rows, each times its weight."""
    sums, parts = splat(0.0), rows.shape[1] // LANES
    for row in range(len(weights)):
        sums = fma(weights[row], load(rows, row * parts + part), sums)
    return sums


@inlined
def blend(out: np.ndarray, a: float, one: np.ndarray, b: float, other: np.ndarray) -> None:
    """out = a * one + b * other. `out` may be either of them."""
    for at in range(out.size // LANES):
        store(out, at, fma(a, load(one, at), load(other, at) * b))


@inlined
def clear(out: np.ndarray) -> None:
    for at in range(out.size // LANES):
        store(out, at, splat(0.0))


@inner
def multiply(out: np.ndarray, left: np.ndarray, right: np.ndarray) -> None:
    """out = left right."""
    parts = out.shape[1] // LANES
    for row in range(len(out)):
        for part in range(parts):
            store(out, row * parts + part, _combined(left[row, : len(right)], right, part))


@inner
def multiply_transposed(out: np.ndarray, left: np.ndarray, right: np.ndarray) -> None:
    """out = left' right."""
    parts = out.shape[1] // LANES
    for row in range(len(out)):
        for part in range(parts):
            store(out, row * parts + part, _combined(left[:, row], right, part))


@inner
def factor(matrix: np.ndarray, upper: np.ndarray) -> None:
    """Cholesky's upper factor. Its entries below the diagonal are left undefined."""
    parts = matrix.shape[1] // LANES
    for row in range(len(matrix)):
        for part in range(row // LANES, parts):
            at = row * parts + part
            store(upper, at, load(matrix, at) - _combined(upper[:row, row], upper, part))
        root = np.sqrt(max(upper[row, row], _LEAST_PIVOT))
        for at in range(row * parts + row // LANES, (row + 1) * parts):
            store(upper, at, load(upper, at) * (1.0 / root))
        upper[row, row] = root


@inner
def invert_factor(upper: np.ndarray, out: np.ndarray) -> None:
    """The inverse of an upper factor's transpose: the lower triangle that whitens."""
    parts = out.shape[1] // LANES
    clear(out)
    for row in range(len(upper)):
        scale = 1.0 / upper[row, row]
        for part in range(row // LANES + 1):
            store(out, row * parts + part, _combined(upper[:row, row], out, part) * -scale)
        out[row, row] = scale
