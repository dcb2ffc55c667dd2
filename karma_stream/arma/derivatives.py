"""The slope and curvature of each lane's sum of squares, from a block that has its residuals."""

import numpy as np

from karma_stream.arma.block import FLOOR, SHORT_MA, Block, first_thetas
from karma_stream.arma.dots import paired_dots, row_or_zero
from karma_stream.compiled.jit import inner
from karma_stream.compiled.lanes import LANES, copysign, fma, fms, if_less, load, splat, store

# Damps the directions that a window says nothing about, such as a root common to phi and theta.
_RIDGE = 1e-9
# The row of `out` that `own_gain` fills.
GAIN = 0


@inner
def slope(b: Block, longest: int, p: int, signs: bool | np.bool_) -> None:
    """Set `slope` to J'e, minus half the gradient of CSS; or to J'sign(e), with `signs`.

    Filtering the residuals backwards gives the exact gradient in one pass for any order.
    """
    w, coefs, n = b.u, b.coefs, load(b.n, 0)
    q = len(coefs) - p
    if q or signs:
        (theta_1, theta_2), last, before = first_thetas(coefs, p), splat(0.0), splat(0.0)
        for t in range(longest - 1, p - 1, -1):
            now = load(b.e, t)
            if signs:
                now = if_less(t, n, copysign(1.0, now), 0.0)
            for i in range(SHORT_MA, min(q, longest - 1 - t)):
                now = fms(load(coefs, p + i), load(w, t + 1 + i), now)
            last, before = fms(theta_1, last, fms(theta_2, before, now)), last
            store(w, t, last)
    else:
        w = b.e
    paired_dots(w, b.x, b.e, p, longest, np.int64(1), p, q, b.slope)


@inner
def _filter_forwards(b: Block, longest: int, p: int) -> None:
    """Set u and v to x and e filtered by 1 / theta(B), up to each window's last sample but one."""
    u, v, coefs, end = b.u, b.v, b.coefs, load(b.n, 0) - 1.0
    q = len(coefs) - p
    theta_1, theta_2 = first_thetas(coefs, p)
    last_u = last_v = before_u = before_v = splat(0.0)
    for t in range(longest):
        now_u, now_v = load(b.x, t), load(b.e, t)
        for i in range(SHORT_MA, min(q, t)):
            now_u = fms(load(coefs, p + i), load(u, t - 1 - i), now_u)
            now_v = fms(load(coefs, p + i), load(v, t - 1 - i), now_v)
        last_u, before_u = fms(theta_1, last_u, fms(theta_2, before_u, now_u)), last_u
        last_v, before_v = fms(theta_1, last_v, fms(theta_2, before_v, now_v)), last_v
        store(u, t, if_less(t, end, last_u, 0.0))
        store(v, t, if_less(t, end, last_v, 0.0))


@inner
def gram(b: Block, longest: int, p: int) -> None:
    """Set `gram` to J'J, with J's columns taken as lags of u and v: exact for pure AR.

    Only a pair with lag 1 needs a pass. Each other entry is its neighbour up the diagonal, with
    one product added at the head and one removed at the tail.
    """
    size, tails = len(b.coefs), b.factor
    _filter_forwards(b, longest, p)
    for i in range(size):
        a, lag = (b.u, i + 1) if i < p else (b.v, i - p + 1)
        for lane in range(LANES):
            row = int(b.n[0, lane]) - 1 - lag
            tails[i, lane] = a[row, lane] if row >= 0 else 0.0
    start, stop, q = max(p - 1, 0), longest - 1, size - p
    if p:
        paired_dots(b.u, b.u, b.v, start, stop, np.int64(0), p, q, b.gram)
    if q:
        paired_dots(b.v, b.u, b.v, start, stop, np.int64(0), p, q, b.gram[p * size :])
    for i in range(size):
        a, lag_a = (b.u, i + 1) if i < p else (b.v, i - p + 1)
        for j in range(i, size):
            c, lag_c = (b.u, j + 1) if j < p else (b.v, j - p + 1)
            if lag_a == 1 or lag_c == 1:
                entry = load(b.gram, i * size + j if lag_a == 1 else j * size + i)
            else:
                entry = load(b.gram, (i - 1) * size + j - 1)
                entry = fma(row_or_zero(a, p - lag_a), row_or_zero(c, p - lag_c), entry)
                entry = fms(load(tails, i - 1), load(tails, j - 1), entry)
            store(b.gram, i * size + j, entry)
            store(b.gram, j * size + i, entry)


@inner
def own_gain(b: Block) -> None:
    """Row GAIN of `out`: the share of CSS that each window's own fit would remove.

    This is one Gauss-Newton step, slope' gram^-1 slope / CSS, which is exact for pure AR.
    """
    size, f = len(b.coefs), b.factor
    solved, gain = size * size, splat(0.0)
    for i in range(size):
        diagonal = load(b.gram, i * size + i)
        pivot, rest = diagonal, load(b.slope, i)
        for j in range(i):  # L below the diagonal, D on it, and L * D above it
            entry = load(b.gram, i * size + j)
            for m in range(j):
                entry = fms(load(f, m * size + i), load(f, j * size + m), entry)
            ratio = entry / load(f, j * size + j)
            store(f, j * size + i, entry)
            store(f, i * size + j, ratio)
            pivot, rest = fms(ratio, entry, pivot), fms(ratio, load(f, solved + j), rest)
        least_pivot = fma(diagonal, _RIDGE, FLOOR)
        pivot = if_less(pivot, least_pivot, least_pivot, pivot)
        store(f, i * size + i, pivot)
        store(f, solved + i, rest)
        gain = gain + rest * rest / pivot
    share, most = gain / load(b.css, 0), 1.0 - 1e-6
    store(b.out, GAIN, if_less(share, most, share, most))
