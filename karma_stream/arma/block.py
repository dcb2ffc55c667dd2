"""The arithmetic of ARMA on one block: 16 windows side by side, a row for each time step.

Windows start at row 0 and are zero past their own length, and so are their residuals. The
coefficients are phi then theta, in R's signs.
"""

from typing import Any, NamedTuple

import numpy as np

from karma_stream.arma.lanes import (
    LANES,
    copysign,
    deal,
    fma,
    fms,
    if_less,
    load,
    prefetch,
    splat,
    store,
)
from karma_stream.jit import inlined, inner, inner_with

# Windows are scaled to about 1. An exact fit would have a log loss without bound and would own
# its cluster, so the mean squared residual never counts as less than this.
FLOOR = 1e-14
# Damps the directions that a window says nothing about, such as a root common to phi and theta.
_RIDGE = 1e-9
# In mean absolute residuals. Most residuals then count by their sign alone, as under absolute loss.
# Pure signs would not do: where a model fits most samples exactly, those are rounding error.
_CLIP = 0.5
# The row of `out` that `own_gain` fills.
GAIN = 0
# The filter takes this many time steps at once, so a block has that many rows to spare.
_STEPS = 4
_CACHE_LINE = 64


class Block(NamedTuple):
    """Working rows for one block."""

    x: np.ndarray  # the samples
    e: np.ndarray  # their residuals
    u: np.ndarray  # x filtered by 1 / theta(B), and other scratch
    v: np.ndarray  # e filtered likewise
    n: np.ndarray  # one row: the lengths
    coefs: np.ndarray  # each lane's own model
    css: np.ndarray  # one row
    slope: np.ndarray  # J'e, where J is minus the residuals' derivative
    gram: np.ndarray  # J'J, row i * size + j
    factor: np.ndarray  # its LDL' factors, then one solution
    out: np.ndarray  # the result of the last call, a row for each model or lag
    starts: np.ndarray  # where each lane's window begins in its panel
    ahead: np.ndarray  # the addresses between which the next block's samples are yet to be fetched


@inner_with()
def new_block(longest: int, size: int, outputs: int) -> Block:
    """Allocate a block for windows up to `longest`, `size` coefficients and `outputs` results."""
    rows = longest + _STEPS
    total = 4 * rows + 2 + 3 * size + 2 * size * size + outputs + 1
    raw = np.empty(total * LANES + 8)
    skip = (8 - np.int64(raw.ctypes.data) // 8 % 8) % 8  # a load across two cache lines is slow
    a = raw[skip : skip + total * LANES].reshape(total, LANES)
    at = 4 * rows + 2
    square = at + 2 * size
    end = square + 2 * size * size + size
    return Block(
        a[:rows],
        a[rows : 2 * rows],
        a[2 * rows : 3 * rows],
        a[3 * rows : 4 * rows],
        a[at - 2 : at - 1],
        a[at : at + size],
        a[at - 1 : at],
        a[at + size : square],
        a[square : square + size * size],
        a[square + size * size : end],
        a[end:],
        np.empty(LANES, np.int64),
        np.empty(2, np.int64),
    )


@inner
def longest_in(panel: Any) -> int:
    longest = 0
    for length in panel.lengths:
        longest = max(longest, length)
    return longest


@inner
def fill(b: Block, panel: Any, first: int, count: int) -> int:
    """Centre and scale `count` windows into the lanes; return the longest length."""
    x, longest, shortest = b.x, 0, panel.lengths[first]
    for lane in range(LANES):
        i = first + min(lane, count - 1)  # spare lanes repeat the last window
        b.starts[lane], b.n[0, lane] = panel.starts[i], panel.lengths[i]
        b.e[0, lane], b.u[0, lane] = panel.centres[i], panel.scales[i]
        longest, shortest = max(longest, panel.lengths[i]), min(shortest, panel.lengths[i])
    centre, shrink, dealt = load(b.e, 0), 1.0 / load(b.u, 0), shortest - shortest % 4
    for t in range(0, dealt, 4):
        deal(panel.values, b.starts, t, x, centre, shrink)
    if dealt < longest:
        for lane in range(LANES):
            length, values = int(b.n[0, lane]), panel.values[b.starts[lane] :]
            for t in range(dealt, longest):
                x[t, lane] = values[t] if t < length else b.e[0, lane]
        for t in range(dealt, longest):
            store(x, t, (load(x, t) - centre) * shrink)
    for t in range(longest, longest + _STEPS):
        store(x, t, splat(0.0))
    following = panel.starts[min(first + LANES, len(panel.starts) - 1)]
    b.ahead[0] = np.int64(panel.values.ctypes.data) + following * panel.values.itemsize
    b.ahead[1] = b.ahead[0] + LANES * longest * panel.values.itemsize
    return longest


@inner
def floored(css: Any, count: Any) -> Any:
    least = count * FLOOR
    return if_less(css, least, least, css)


@inner
def _filter(b: Block, longest: int, p: int, absolute: Any, keep: Any) -> Any:
    """The sum of squared, or absolute, residuals under each lane's model. To `keep` them sets `e`.

    Four time steps share each load of a coefficient, and hand their samples on in registers.
    """
    x, e, coefs, n, zero = b.x, b.e, b.coefs, load(b.n, 0), splat(0.0)
    q, shortest, ahead = len(coefs) - p, _shortest(b), b.ahead[0]
    theta_1, theta_2 = _first_thetas(coefs, p)
    total = e2 = e3 = zero
    for t in range(p):
        store(e, t, zero)
    for t in range(p, longest, _STEPS):
        ahead = _fetch_ahead(ahead, b.ahead[1])
        a0, a1, a2, a3 = load(x, t), load(x, t + 1), load(x, t + 2), load(x, t + 3)
        x1, x2, x3 = a0, a1, a2
        for i in range(p):
            phi, x0 = load(coefs, i), load(x, t - 1 - i)
            a0, a1, a2, a3 = fms(phi, x0, a0), fms(phi, x1, a1), fms(phi, x2, a2), fms(phi, x3, a3)
            x1, x2, x3 = x0, x1, x2
        if q > 2:
            a0, a1 = _long_ma(e, coefs, p, t, a0), _long_ma(e, coefs, p, t + 1, a1)
            a2, a3 = _long_ma(e, coefs, p, t + 2, a2), _long_ma(e, coefs, p, t + 3, a3)
        elif q == 2:
            a0 = fms(theta_1, e3, fms(theta_2, e2, a0))
            a1 = fms(theta_1, a0, fms(theta_2, e3, a1))
            e2 = a2 = fms(theta_1, a1, fms(theta_2, a0, a2))
            e3 = a3 = fms(theta_1, a2, fms(theta_2, a1, a3))
        elif q:
            a0 = fms(theta_1, e3, a0)
            a1 = fms(theta_1, a0, a1)
            a2 = fms(theta_1, a1, a2)
            e3 = a3 = fms(theta_1, a2, a3)
        if t + _STEPS > shortest:
            a0, a1 = if_less(t, n, a0, zero), if_less(t + 1, n, a1, zero)
            a2, a3 = if_less(t + 2, n, a2, zero), if_less(t + 3, n, a3, zero)
        if keep:
            _store_four(e, t, a0, a1, a2, a3)
        if absolute:
            total = total + copysign(a0, 1.0) + copysign(a1, 1.0)
            total = total + copysign(a2, 1.0) + copysign(a3, 1.0)
        else:
            total = total + fma(a3, a3, fma(a2, a2, fma(a1, a1, a0 * a0)))
    b.ahead[0] = ahead
    return floored(total, n - p)


@inlined
def _shortest(b: Block) -> int:
    shortest = b.n[0, 0]
    for lane in range(1, LANES):
        shortest = min(shortest, b.n[0, lane])
    return int(shortest)


@inlined
def _first_thetas(coefs: np.ndarray, p: int) -> tuple[Any, Any]:
    """Most MA parts end here, and their recursions then stay in registers."""
    q, zero = len(coefs) - p, splat(0.0)
    return load(coefs, p) if q else zero, load(coefs, p + 1) if q > 1 else zero


@inlined
def _fetch_ahead(address: int, end: int) -> int:
    """Memory is idle while a block is filtered, so the next one is fetched a little at a time."""
    if address >= end:
        return address
    for line in range(_STEPS):
        prefetch(address + line * _CACHE_LINE)
    return address + _STEPS * _CACHE_LINE


@inlined
def _long_ma(e: np.ndarray, coefs: np.ndarray, p: int, t: int, now: Any) -> Any:
    """Set and return residual t, from the error of the AR part."""
    for i in range(min(len(coefs) - p, t) - 1, -1, -1):
        now = fms(load(coefs, p + i), load(e, t - 1 - i), now)
    store(e, t, now)
    return now


@inlined
def _store_four(rows: np.ndarray, t: int, a0: Any, a1: Any, a2: Any, a3: Any) -> None:
    store(rows, t, a0)
    store(rows, t + 1, a1)
    store(rows, t + 2, a2)
    store(rows, t + 3, a3)


@inner
def model_losses(b: Block, longest: int, models: np.ndarray, p: int, absolute: bool) -> None:
    """Row j of `out`: the sum of squared, or absolute, residuals under model j."""
    for j in range(len(models)):
        for i in range(models.shape[1]):
            store(b.coefs, i, splat(models[j, i]))
        store(b.out, j, _filter(b, longest, p, absolute, np.bool_(False)))


@inner
def own_loss(b: Block, longest: int, p: int, absolute: bool) -> Any:
    """The same under each lane's own model."""
    return _filter(b, longest, p, absolute, np.bool_(False))


@inner
def least(b: Block, models: int, lane: int) -> int:
    """The model with the least loss in `out`; the first of them in a tie."""
    best = 0
    for j in range(1, models):
        if b.out[j, lane] < b.out[best, lane]:
            best = j
    return best


@inner
def use_models(b: Block, models: np.ndarray, labels: np.ndarray) -> None:
    """Give each lane the model that its label names."""
    for lane in range(LANES):
        label = labels[min(lane, len(labels) - 1)]
        for i in range(models.shape[1]):
            b.coefs[i, lane] = models[label, i]


@inner
def residuals(b: Block, longest: int, p: int) -> None:
    """Set `e` and `css` under each lane's own model."""
    store(b.css, 0, _filter(b, longest, p, np.bool_(False), np.bool_(True)))


@inner
def mean_size(b: Block, longest: int, p: int) -> Any:
    """Each lane's mean absolute residual."""
    total, count = splat(0.0), load(b.n, 0) - p
    for t in range(p, longest):
        total = total + copysign(load(b.e, t), 1.0)
    return floored(total, count) / count


@inner
def clip_residuals(b: Block, longest: int, p: int) -> None:
    """Limit the size of `e`, and set `css` to match, so that what follows resists spikes."""
    limit, total = mean_size(b, longest, p) * _CLIP, splat(0.0)
    for t in range(p, longest):
        e = load(b.e, t)
        e = if_less(copysign(e, 1.0), limit, e, copysign(limit, e))
        store(b.e, t, e)
        total = fma(e, e, total)
    store(b.css, 0, floored(total, load(b.n, 0) - p))


@inner
def lagged_dots(
    a: np.ndarray, c: np.ndarray, start: int, stop: int, nearest: Any, lags: Any, out: np.ndarray
) -> None:
    """Rows of `out`: the sum of a[t] * c[t - l], for `lags` values of l from `nearest` up.

    Four lags share each pass, and hand their rows of c on to one another in registers.
    """
    zero = splat(0.0)
    for row in range(0, lags, 4):
        lag = nearest + row
        first = max(start, lag)
        s0 = s1 = s2 = s3 = zero
        c1 = load(c, first - lag - 1) if first - lag > 0 else zero
        c2 = load(c, first - lag - 2) if first - lag > 1 else zero
        c3 = load(c, first - lag - 3) if first - lag > 2 else zero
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
def slope(b: Block, longest: int, p: int, signs: bool | np.bool_) -> None:
    """Set `slope` to J'e, minus half the gradient of CSS; or to J'sign(e), with `signs`.

    Filtering the residuals backwards gives the exact gradient in one pass for any order.
    """
    w, coefs, n = b.u, b.coefs, load(b.n, 0)
    q = len(coefs) - p
    if q or signs:
        (theta_1, theta_2), last, before = _first_thetas(coefs, p), splat(0.0), splat(0.0)
        for t in range(longest - 1, p - 1, -1):
            now = load(b.e, t)
            if signs:
                now = if_less(t, n, copysign(1.0, now), 0.0)
            for i in range(2, min(q, longest - 1 - t)):
                now = fms(load(coefs, p + i), load(w, t + 1 + i), now)
            last, before = fms(theta_1, last, fms(theta_2, before, now)), last
            store(w, t, last)
    else:
        w = b.e
    lagged_dots(w, b.x, p, longest, np.int64(1), p, b.slope)
    lagged_dots(w, b.e, p, longest, np.int64(1), q, b.slope[p:])


@inner
def _filter_forwards(b: Block, longest: int, p: int) -> None:
    """Set u and v to x and e filtered by 1 / theta(B), up to each window's last sample but one."""
    u, v, coefs, end = b.u, b.v, b.coefs, load(b.n, 0) - 1.0
    q = len(coefs) - p
    theta_1, theta_2 = _first_thetas(coefs, p)
    last_u = last_v = before_u = before_v = splat(0.0)
    for t in range(longest):
        now_u, now_v = load(b.x, t), load(b.e, t)
        for i in range(2, min(q, t)):
            now_u = fms(load(coefs, p + i), load(u, t - 1 - i), now_u)
            now_v = fms(load(coefs, p + i), load(v, t - 1 - i), now_v)
        last_u, before_u = fms(theta_1, last_u, fms(theta_2, before_u, now_u)), last_u
        last_v, before_v = fms(theta_1, last_v, fms(theta_2, before_v, now_v)), last_v
        store(u, t, if_less(t, end, last_u, 0.0))
        store(v, t, if_less(t, end, last_v, 0.0))


@inner
def _row_or_zero(a: np.ndarray, row: int) -> Any:
    return load(a, row) if row >= 0 else splat(0.0)


@inner
def _dots_with_lag_1(b: Block, a: np.ndarray, row: int, longest: int, p: int) -> None:
    """Set the row of `gram` that belongs to lag 1 of `a`, which is u or v."""
    size, start = len(b.coefs), max(p - 1, 0)
    out = b.gram[row * size :]
    lagged_dots(a, b.u, start, longest - 1, np.int64(0), p, out)
    lagged_dots(a, b.v, start, longest - 1, np.int64(0), size - p, out[p:])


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
    _dots_with_lag_1(b, b.u, 0, longest, p)
    if size > p:
        _dots_with_lag_1(b, b.v, p, longest, p)
    for i in range(size):
        a, lag_a = (b.u, i + 1) if i < p else (b.v, i - p + 1)
        for j in range(i, size):
            c, lag_c = (b.u, j + 1) if j < p else (b.v, j - p + 1)
            if lag_a == 1 or lag_c == 1:
                entry = load(b.gram, i * size + j if lag_a == 1 else j * size + i)
            else:
                entry = load(b.gram, (i - 1) * size + j - 1)
                entry = fma(_row_or_zero(a, p - lag_a), _row_or_zero(c, p - lag_c), entry)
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
