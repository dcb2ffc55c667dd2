"""Small dense solves for kernels, where a call to LAPACK would cost more than the work."""

import numpy as np

from karma_stream.compiled.jit import inlined

# Keeps a matrix of zeros from dividing by zero.
_NOT_ZERO = 1e-30


@inlined
def cholesky(matrix: np.ndarray, ridge: float, least: float, lower: np.ndarray) -> None:
    """Factor a matrix's lower triangle, its diagonal raised by a share.

    No variance that is left, given the rows before, counts as less than `least`.
    """
    for i in range(len(lower)):
        for j in range(i + 1):
            rest = matrix[i, j]
            for m in range(j):
                rest -= lower[i, m] * lower[j, m]
            if j < i:
                lower[i, j] = rest / lower[j, j]
            else:
                lower[i, i] = np.sqrt(max(rest, least) + ridge * matrix[i, i] + _NOT_ZERO)


@inlined
def whiten(lower: np.ndarray, vector: np.ndarray) -> float:
    """Solve with the factor in place, and return the squared length of the result."""
    total = 0.0
    for i in range(len(lower)):
        rest = vector[i]
        for j in range(i):
            rest -= lower[i, j] * vector[j]
        vector[i] = rest / lower[i, i]
        total += vector[i] * vector[i]
    return total


@inlined
def solve(lower: np.ndarray, vector: np.ndarray) -> None:
    """Solve with the factored matrix, in place."""
    whiten(lower, vector)
    for i in range(len(lower) - 1, -1, -1):
        rest = vector[i]
        for j in range(i + 1, len(lower)):
            rest -= lower[j, i] * vector[j]
        vector[i] = rest / lower[i, i]


@inlined
def add_multiple(target: np.ndarray, factor: float, values: np.ndarray) -> None:
    for t in range(len(target)):
        target[t] += factor * values[t]
