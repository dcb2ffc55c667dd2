"""The residuals of ARMA on one block: 16 windows side by side, a row for each time step.

Windows start at row 0 and are zero past their own length, and so are their residuals. The
coefficients are phi then theta, in R's signs.
"""

from typing import Any, NamedTuple

import numpy as np

from karma_stream.arma.dots import row_or_zero
from karma_stream.compiled.jit import inlined, inner, inner_with
from karma_stream.compiled.lanes import (
    CACHE_LINE,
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

# Windows are scaled to about 1. An exact fit would have a log loss without bound and would own
# its cluster, so the mean squared residual never counts as less than this.
FLOOR = 1e-14
# In mean absolute residuals. Most residuals then count by their sign alone, as under absolute loss.
# Pure signs would not do: where a model fits most samples exactly, those are rounding error.
_CLIP = 0.5
# The filter takes this many time steps at once, so a block has that many rows to spare.
_STEPS = 4
# Most MA parts are no longer than this, and their recursions stay in registers.
SHORT_MA = 2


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


@inner_with(allocates=True)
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
    """The sum of squared, or absolute, residuals under each lane's model. To `keep` sets `e`."""
    n, zero, ahead = load(b.n, 0), splat(0.0), b.ahead[0]
    q, shortest, (theta_1, theta_2) = len(b.coefs) - p, _shortest(b), first_thetas(b.coefs, p)
    even = odd = e2 = e3 = zero
    for t in range(p):
        store(b.e, t, zero)
    if q > SHORT_MA:
        return _filter_long_ma(b, longest, p, absolute)
    for t in range(p, longest, _STEPS):
        ahead = _fetch_ahead(ahead, b.ahead[1])
        a0, a1, a2, a3 = _ar_errors(b, t, p)
        if q > 1:
            a0, a1 = fms(theta_2, e2, a0), fms(theta_2, e3, a1)
        if q:
            a0 = fms(theta_1, e3, a0)
            a1 = fms(theta_1, a0, a1)
            if q > 1:
                a2, a3 = fms(theta_2, a0, a2), fms(theta_2, a1, a3)
            e2 = a2 = fms(theta_1, a1, a2)
            e3 = a3 = fms(theta_1, a2, a3)
        if t + _STEPS > shortest:
            a0, a1, a2, a3 = _within(n, t, a0, a1, a2, a3)
        if keep:
            _store_four(b.e, t, a0, a1, a2, a3)
        even, odd = _added(even, a0, a2, absolute), _added(odd, a1, a3, absolute)
    b.ahead[0] = ahead
    return floored(even + odd, n - p)


@inlined
def _filter_long_ma(b: Block, longest: int, p: int, absolute: Any) -> Any:
    """The same where all but the last three residuals must be read back from `e`."""
    n, zero, coefs = load(b.n, 0), splat(0.0), b.coefs
    theta_1, theta_2, theta_3 = load(coefs, p), load(coefs, p + 1), load(coefs, p + 2)
    even = odd = e1 = e2 = e3 = zero
    for t in range(p, longest, _STEPS):
        a0, a1, a2, a3 = _ar_errors(b, t, p)
        x1, x2, x3 = e1, e2, e3
        for lag in range(_STEPS, len(coefs) - p + 1):
            c, x0 = load(coefs, p + lag - 1), row_or_zero(b.e, t - lag)
            a0, a1, a2, a3 = fms(c, x0, a0), fms(c, x1, a1), fms(c, x2, a2), fms(c, x3, a3)
            x1, x2, x3 = x0, x1, x2
        e0 = fms(theta_1, e3, fms(theta_2, e2, fms(theta_3, e1, a0)))
        e1 = fms(theta_1, e0, fms(theta_2, e3, fms(theta_3, e2, a1)))
        e2 = fms(theta_1, e1, fms(theta_2, e0, fms(theta_3, e3, a2)))
        e3 = fms(theta_1, e2, fms(theta_2, e1, fms(theta_3, e0, a3)))
        a0, a1, a2, a3 = _within(n, t, e0, e1, e2, e3)
        _store_four(b.e, t, a0, a1, a2, a3)
        even, odd = _added(even, a0, a2, absolute), _added(odd, a1, a3, absolute)
    return floored(even + odd, n - p)


@inlined
def _within(n: Any, t: int, a0: Any, a1: Any, a2: Any, a3: Any) -> tuple[Any, Any, Any, Any]:
    """Four rows from t on, with zeros past each lane's length."""
    a0, a1 = if_less(t, n, a0, 0.0), if_less(t + 1, n, a1, 0.0)
    return a0, a1, if_less(t + 2, n, a2, 0.0), if_less(t + 3, n, a3, 0.0)


@inlined
def _ar_errors(b: Block, t: int, p: int) -> tuple[Any, Any, Any, Any]:
    """Four from row t on, which share each load and hand their samples on in registers."""
    a0, a1, a2, a3 = load(b.x, t), load(b.x, t + 1), load(b.x, t + 2), load(b.x, t + 3)
    x1, x2, x3 = a0, a1, a2
    for i in range(p):
        phi, x0 = load(b.coefs, i), load(b.x, t - 1 - i)
        a0, a1, a2, a3 = fms(phi, x0, a0), fms(phi, x1, a1), fms(phi, x2, a2), fms(phi, x3, a3)
        x1, x2, x3 = x0, x1, x2
    return a0, a1, a2, a3


@inlined
def _added(total: Any, one: Any, other: Any, absolute: Any) -> Any:
    if absolute:
        return total + copysign(one, 1.0) + copysign(other, 1.0)
    return fma(other, other, fma(one, one, total))


@inlined
def _shortest(b: Block) -> int:
    shortest = b.n[0, 0]
    for lane in range(1, LANES):
        shortest = min(shortest, b.n[0, lane])
    return int(shortest)


@inlined
def first_thetas(coefs: np.ndarray, p: int) -> tuple[Any, Any]:
    q, zero = len(coefs) - p, splat(0.0)
    return load(coefs, p) if q else zero, load(coefs, p + 1) if q > 1 else zero


@inlined
def _fetch_ahead(address: int, end: int) -> int:
    """Memory is idle while a block is filtered, so the next one is fetched a little at a time."""
    if address >= end:
        return address
    for line in range(_STEPS):
        prefetch(address + line * CACHE_LINE)
    return address + _STEPS * CACHE_LINE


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
def two_least(b: Block, models: int) -> tuple[Any, Any]:
    """For each lane, the two models of least loss in `out`. The earlier wins a tie."""
    best = second = splat(0.0)
    least, next_least = load(b.out, 0), splat(np.inf)
    for j in range(1, models):
        loss = load(b.out, j)
        second = if_less(loss, least, best, if_less(loss, next_least, j, second))
        next_least = if_less(loss, least, least, if_less(loss, next_least, loss, next_least))
        best, least = if_less(loss, least, j, best), if_less(loss, least, loss, least)
    return best, second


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
