"""The arithmetic of ARMA on one block: 16 windows side by side, a row for each time step.

Windows start at row 0 and are zero past their own length, and so are their residuals. The
coefficients are phi then theta, in R's signs.
"""

from typing import Any, NamedTuple

import numpy as np

from karma_stream.arma.lanes import LANES, copysign, deal, fma, fms, if_less, load, splat, store
from karma_stream.jit import inner, inner_with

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


@inner_with()
def new_block(longest: int, size: int, outputs: int) -> Block:
    """Allocate a block for windows up to `longest`, `size` coefficients and `outputs` results."""
    rows = longest + 1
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
    return longest


@inner
def floored(css: Any, count: Any) -> Any:
    least = count * FLOOR
    return if_less(css, least, least, css)


@inner
def model_losses(b: Block, longest: int, models: np.ndarray, p: int, absolute: bool) -> None:
    """Row j of `out`: the sum of squared, or absolute, residuals under model j.

    Models go two at a time, to share the loads of x and to hide the recursion's latency.
    """
    x, e, f, n = b.x, b.e, b.u, load(b.n, 0)
    q = models.shape[1] - p
    for j in range(0, len(models), 2):
        one, two = models[j], models[min(j + 1, len(models) - 1)]
        total_e = total_f = last_e = last_f = splat(0.0)
        theta_e, theta_f = (one[p], two[p]) if q else (0.0, 0.0)
        for t in range(p, longest):
            now_e = now_f = load(x, t)
            for i in range(p):
                past = load(x, t - 1 - i)
                now_e, now_f = fms(one[i], past, now_e), fms(two[i], past, now_f)
            for i in range(1, min(q, t - p)):
                now_e = fms(one[p + i], load(e, t - 1 - i), now_e)
                now_f = fms(two[p + i], load(f, t - 1 - i), now_f)
            last_e, last_f = fms(theta_e, last_e, now_e), fms(theta_f, last_f, now_f)
            if q > 1:
                store(e, t, last_e)
                store(f, t, last_f)
            now_e, now_f = if_less(t, n, last_e, 0.0), if_less(t, n, last_f, 0.0)
            if absolute:
                total_e, total_f = total_e + copysign(now_e, 1.0), total_f + copysign(now_f, 1.0)
            else:
                total_e, total_f = fma(now_e, now_e, total_e), fma(now_f, now_f, total_f)
        store(b.out, j, floored(total_e, n - p))
        store(b.out, j + 1, floored(total_f, n - p))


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
    x, e, coefs, n = b.x, b.e, b.coefs, load(b.n, 0)
    q = len(coefs) - p
    total = last = splat(0.0)
    theta = load(coefs, p) if q else splat(0.0)
    for t in range(p):
        store(e, t, total)
    for t in range(p, longest):
        now = load(x, t)
        for i in range(p):
            now = fms(load(coefs, i), load(x, t - 1 - i), now)
        for i in range(1, min(q, t)):
            now = fms(load(coefs, p + i), load(e, t - 1 - i), now)
        last = fms(theta, last, now)
        now = if_less(t, n, last, 0.0)
        store(e, t, now)
        total = fma(now, now, total)
    store(b.css, 0, floored(total, n - p))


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
def _dot(a: np.ndarray, lag_a: int, c: np.ndarray, lag_c: int, start: int, stop: int) -> Any:
    """The sum of a[t - lag_a] * c[t - lag_c] over t from `start` to `stop`."""
    start = max(start, lag_a, lag_c)
    even = odd = splat(0.0)
    for t in range(start, stop - 1, 2):
        even = fma(load(a, t - lag_a), load(c, t - lag_c), even)
        odd = fma(load(a, t + 1 - lag_a), load(c, t + 1 - lag_c), odd)
    if stop > start and (stop - start) % 2:
        even = fma(load(a, stop - 1 - lag_a), load(c, stop - 1 - lag_c), even)
    return even + odd


@inner
def lagged_dots(
    a: np.ndarray, c: np.ndarray, start: int, stop: int, lags: int | np.int64, out: np.ndarray
) -> None:
    """Row l - 1 of `out`: the sum of a[t] * c[t - l], for l from 1 to `lags`.

    Four lags share each pass, and hand their rows of c on to one another in registers.
    """
    zero = splat(0.0)
    for lag in range(1, lags + 1, 4):
        first = max(start, lag)
        s0 = s1 = s2 = s3 = zero
        c1 = load(c, first - lag - 1) if first - lag > 0 else zero
        c2 = load(c, first - lag - 2) if first - lag > 1 else zero
        c3 = load(c, first - lag - 3) if first - lag > 2 else zero
        for t in range(first, stop):
            now, c0 = load(a, t), load(c, t - lag)
            s0, s1, s2, s3 = fma(now, c0, s0), fma(now, c1, s1), fma(now, c2, s2), fma(now, c3, s3)
            c1, c2, c3 = c0, c1, c2
        store(out, lag - 1, s0)
        if lag + 1 <= lags:
            store(out, lag, s1)
        if lag + 2 <= lags:
            store(out, lag + 1, s2)
        if lag + 3 <= lags:
            store(out, lag + 2, s3)


@inner
def slope(b: Block, longest: int, p: int, signs: bool | np.bool_) -> None:
    """Set `slope` to J'e, minus half the gradient of CSS; or to J'sign(e), with `signs`.

    Filtering the residuals backwards gives the exact gradient in one pass for any order.
    """
    w, coefs, n = b.u, b.coefs, load(b.n, 0)
    q = len(coefs) - p
    if q or signs:
        last = splat(0.0)
        theta = load(coefs, p) if q else last
        for t in range(longest - 1, p - 1, -1):
            now = load(b.e, t)
            if signs:
                now = if_less(t, n, copysign(1.0, now), 0.0)
            for i in range(1, min(q, longest - 1 - t)):
                now = fms(load(coefs, p + i), load(w, t + 1 + i), now)
            last = fms(theta, last, now)
            store(w, t, last)
    else:
        w = b.e
    lagged_dots(w, b.x, p, longest, p, b.slope)
    lagged_dots(w, b.e, p, longest, q, b.slope[p:])


@inner
def _filter_forwards(b: Block, longest: int, p: int) -> None:
    """Set u and v to x and e filtered by 1 / theta(B), up to each window's last sample but one."""
    u, v, coefs, end = b.u, b.v, b.coefs, load(b.n, 0) - 1.0
    q = len(coefs) - p
    last_u = last_v = splat(0.0)
    theta = load(coefs, p) if q else last_u
    for t in range(longest):
        now_u, now_v = load(b.x, t), load(b.e, t)
        for i in range(1, min(q, t)):
            now_u = fms(load(coefs, p + i), load(u, t - 1 - i), now_u)
            now_v = fms(load(coefs, p + i), load(v, t - 1 - i), now_v)
        last_u, last_v = fms(theta, last_u, now_u), fms(theta, last_v, now_v)
        store(u, t, if_less(t, end, last_u, 0.0))
        store(v, t, if_less(t, end, last_v, 0.0))


@inner
def _row_or_zero(a: np.ndarray, row: int) -> Any:
    return load(a, row) if row >= 0 else splat(0.0)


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
    for i in range(size):
        a, lag_a = (b.u, i + 1) if i < p else (b.v, i - p + 1)
        for j in range(i, size):
            c, lag_c = (b.u, j + 1) if j < p else (b.v, j - p + 1)
            if lag_a == 1 or lag_c == 1:
                entry = _dot(a, lag_a, c, lag_c, p, longest)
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
