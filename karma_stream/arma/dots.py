"""Sums of products of a block's rows with earlier rows. Rows before the first count as zero."""

from typing import Any

import numpy as np

from karma_stream.compiled.jit import inner
from karma_stream.compiled.lanes import fma, load, splat, store


@inner
def row_or_zero(a: np.ndarray, row: int) -> Any:
    return load(a, row) if row >= 0 else splat(0.0)


@inner
def lagged_dots(
    a: np.ndarray, c: np.ndarray, start: int, stop: int, nearest: Any, lags: Any, out: np.ndarray
) -> None:
    """Rows of `out`: the sum of a[t] * c[t - l], for `lags` values of l from `nearest` up.

    Four lags share each pass, and hand their rows of c on to one another in registers.
    """
    for row in range(0, lags, 4):
        lag = nearest + row
        first = max(start, lag)
        s0 = s1 = s2 = s3 = splat(0.0)
        c1, c2 = row_or_zero(c, first - lag - 1), row_or_zero(c, first - lag - 2)
        c3 = row_or_zero(c, first - lag - 3)
        for t in range(first, stop):
            now, c0 = load(a, t), load(c, t - lag)
            s0, s1, s2, s3 = fma(now, c0, s0), fma(now, c1, s1), fma(now, c2, s2), fma(now, c3, s3)
            c1, c2, c3 = c0, c1, c2
        store(out, row, s0)
        if row + 1 < lags:
            store(out, row + 1, s1)
        if row + 2 < lags:
            store(out, row + 2, s2)
        if row + 3 < lags:
            store(out, row + 3, s3)


@inner
def paired_dots(
    a: np.ndarray,
    c: np.ndarray,
    d: np.ndarray,
    start: int,
    stop: int,
    nearest: Any,
    p: int,
    q: int,
    out: np.ndarray,
) -> None:
    """`lagged_dots` of `a` with `p` lags of `c`, and then with `q` lags of `d`.

    Up to two of each share one pass.
    """
    if not (0 < p <= 2 and 0 < q <= 2):
        lagged_dots(a, c, start, stop, nearest, p, out)
        lagged_dots(a, d, start, stop, nearest, q, out[p:])
        return
    s0 = s1 = s2 = s3 = splat(0.0)
    c1, d1 = row_or_zero(c, start - nearest - 1), row_or_zero(d, start - nearest - 1)
    for t in range(max(start, nearest), stop):
        now, c0, d0 = load(a, t), load(c, t - nearest), load(d, t - nearest)
        s0, s1, s2, s3 = fma(now, c0, s0), fma(now, c1, s1), fma(now, d0, s2), fma(now, d1, s3)
        c1, d1 = c0, d0
    store(out, 0, s0)
    store(out, 1, s1)
    store(out, p, s2)
    if q > 1:
        store(out, p + 1, s3)
