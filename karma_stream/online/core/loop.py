"""The compiled loop: assign, learn and observe mini-batches until a monitor asks for a check."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numba import literal_unroll

from karma_stream.arma import block, derivatives, dots
from karma_stream.arma.block import Block
from karma_stream.compiled import jit
from karma_stream.compiled.jit import allocating_kernel, inner, without_dispatch
from karma_stream.compiled.lanes import LANES, fma, if_less, load, splat, store
from karma_stream.online.core import keys
from karma_stream.online.core.clusters import Clusters, note_member, update, usual_excess
from karma_stream.online.core.minibatch import WINDOW, MiniBatch
from karma_stream.online.core.monitor import observe
from karma_stream.online.core.window_store import WIDEST, WindowStore, keep
from karma_stream.windows.panel import Panel

# Assign only; also count and observe the windows; also move the models and stop for checks.
ASSESS, WARM_UP, LEARN = 0, 1, 2

# The customary lags of a Ljung-Box statistic. A short window gets one for this many samples.
LAGS, _SAMPLES_A_LAG = 20, 3
# A cluster's share is that of about this many windows, which gives it to within 2%.
_SHARE_MEMORY = 500
# Misfit grows with length, so a window counts for no more than this many of its cluster's usual.
_LONGEST_COUNTED = 2.0
# The curvature of absolute loss is 0.64 for Gaussian noise and 1 for Laplace noise.
LAD_CURVATURE = 0.8
# The rows of a block's `out` that `_ljung_box` fills.
_STATISTIC, _DF = 0, 1
# And those that hold each lane's loss under its own model, and under the next nearest.
_LOSS, _RIVAL = 0, 1

COUNTERS = np.dtype(
    [
        ("windows", "i8"),  # learned so far, which is the index of the next
        ("last_cluster", "i8"),
        ("repeats", "i8"),  # windows in the same cluster as the one before
    ]
)
RESULT = np.dtype(
    [("cluster", "i8"), ("score", "f8"), ("residual_std", "f8"), ("outlier", "?")], align=True
)
# By cluster. Its usual figures are those from before the mini-batch, so that a window's result
# does not depend on whether the rest of its mini-batch has come.
_PER_CLUSTER = np.dtype([("mean", "f8"), ("spread", "f8"), ("length", "f8"), ("learned", "i8")])


class Parameters(NamedTuple):
    """What the loop needs of the settings."""

    p: int
    absolute: bool
    clipped: bool  # whether scores and signals come from clipped residuals
    batch_size: int
    memory: int
    textbook: bool
    outlier_threshold: float


class LoopArrays(NamedTuple):
    """What the loop reads and writes."""

    counters: np.ndarray  # one record
    clusters: Clusters
    store: WindowStore
    pool: WindowStore
    keys: np.ndarray
    monitors: tuple[Any, ...]  # each one's state


class _Scratch(NamedTuple):
    clusters: np.ndarray  # of _PER_CLUSTER
    slopes: np.ndarray  # by cluster
    rows: np.ndarray  # by lane: the nearest model
    rivals: np.ndarray  # by lane: the next nearest
    lower: np.ndarray
    windows: np.ndarray  # of the mini-batch
    gradients: np.ndarray


_compiled: dict[tuple[type, ...], Callable[..., int]] = {}


def is_cached() -> bool:
    """Whether an earlier run compiled this loop, which is among the last that a run needs."""
    return jit.is_cached(_advance)


def advance(arrays: LoopArrays, *others: Any) -> int:
    """Call `_advance`. The types of its arguments follow from the classes of the monitors' states.

    Letting numba look at each of its forty arrays would cost as much as learning four windows.
    """
    kinds = tuple(map(type, arrays.monitors))
    if kinds not in _compiled:
        _compiled[kinds] = without_dispatch(_advance, arrays, *others)
    return _compiled[kinds](arrays, *others)


@allocating_kernel
def _advance(
    arrays: LoopArrays,
    params: Parameters,
    panel: Panel,
    slots: np.ndarray,
    mode: int,
    results: np.ndarray,
) -> int:
    """Take windows a mini-batch at a time. Return how many if it stopped for a check, else 0."""
    k, size = arrays.clusters.live.shape
    b = block.new_block(block.longest_in(panel), size, max(k, LAGS) + 1)
    scratch = _Scratch(
        np.empty(k, _PER_CLUSTER),
        np.empty((k, size)),
        np.empty(LANES, np.int64),
        np.empty(LANES, np.int64),
        np.empty((size, size)),
        np.empty(params.batch_size, WINDOW),
        np.empty((params.batch_size, size)),
    )
    return _take_batches(arrays, params, panel, slots, mode, results, b, scratch)


@inner
def _take_batches(
    arrays: LoopArrays,
    params: Parameters,
    panel: Panel,
    slots: np.ndarray,
    mode: int,
    results: np.ndarray,
    b: Block,
    scratch: _Scratch,
) -> int:
    clusters, windows, gradients = arrays.clusters, scratch.windows, scratch.gradients
    for start in range(0, len(results), params.batch_size):
        count = min(params.batch_size, len(results) - start)
        _begin(clusters, params, scratch)
        for at in range(0, count, LANES):
            some, first = windows[at : min(at + LANES, count)], start + at
            longest = block.fill(b, panel, first, len(some))
            _assign(clusters, params, b, longest, scratch, some)
            _report(some, panel.scales[first:], results[first:])
            if mode != ASSESS:
                _accumulate(clusters, params, b, longest, scratch, some)
                _measure(clusters, params, b, longest, scratch, some, gradients[at:])
                _count(arrays.counters[0], clusters, arrays.keys, slots[first:], some)
                _keep(arrays.store, arrays.pool, panel, first, some)
        if mode == ASSESS:
            continue
        if mode == LEARN:
            _update(clusters, params, scratch, count)
        batch = MiniBatch(windows[:count], gradients[:count], clusters.stats, mode == WARM_UP)
        if _observe_all(arrays.monitors, batch) and mode == LEARN:
            return start + count
    return 0


@inner
def _observe_all(monitors: tuple[Any, ...], batch: MiniBatch) -> bool:
    check = False
    for state in literal_unroll(monitors):
        check |= observe(state, batch)
    return check


@inner
def _begin(clusters: Clusters, params: Parameters, scratch: _Scratch) -> None:
    k, size = clusters.live.shape
    for row in range(k):
        usual = scratch.clusters[row]
        usual["mean"], usual["spread"] = usual_excess(clusters.stats[row], size, params.textbook)
        usual["length"], usual["learned"] = clusters.stats[row]["length"], 0
        for i in range(size):
            scratch.slopes[row, i] = 0.0


@inner
def _nearest(
    b: Block, longest: int, models: np.ndarray, params: Parameters, scratch: _Scratch
) -> None:
    """Find each lane's two nearest models, and leave its residuals under the first in the block."""
    if len(models) > 1:
        block.model_losses(b, longest, models, params.p, params.absolute)
    rows, rivals = block.two_least(b, len(models))
    store(b.out, 0, rows)
    store(b.out, 1, rivals)
    for lane in range(LANES):
        scratch.rows[lane], scratch.rivals[lane] = b.out[0, lane], b.out[1, lane]
    block.use_models(b, models, scratch.rows)
    block.residuals(b, longest, params.p)


@inner
def _nearer(
    b: Block, longest: int, models: np.ndarray, params: Parameters, scratch: _Scratch
) -> None:
    """Like `_nearest`, but only between the two rows that it found."""
    if len(models) > 1:
        block.use_models(b, models, scratch.rivals)
        store(b.out, _RIVAL, block.own_loss(b, longest, params.p, params.absolute))
    block.use_models(b, models, scratch.rows)
    block.residuals(b, longest, params.p)
    if len(models) == 1:
        return
    _note_losses(b, longest, params)
    swapped = False
    for lane in range(LANES):
        if b.out[_RIVAL, lane] < b.out[_LOSS, lane]:
            scratch.rows[lane], swapped = scratch.rivals[lane], True
    if swapped:
        block.use_models(b, models, scratch.rows)
        block.residuals(b, longest, params.p)


@inner
def _note_losses(b: Block, longest: int, params: Parameters) -> None:
    """Put each lane's loss under its own model in the block's `out`."""
    if params.absolute:
        store(b.out, _LOSS, block.own_loss(b, longest, params.p, params.absolute))
    else:
        store(b.out, _LOSS, load(b.css, 0))


@inner
def _slope(b: Block, longest: int, params: Parameters) -> None:
    if params.clipped:
        block.clip_residuals(b, longest, params.p)
    derivatives.slope(b, longest, params.p, np.bool_(False))


@inner
def _assign(
    clusters: Clusters,
    params: Parameters,
    b: Block,
    longest: int,
    scratch: _Scratch,
    windows: np.ndarray,
) -> None:
    _nearest(b, longest, clusters.live, params, scratch)
    for lane in range(len(windows)):
        windows[lane]["length"] = b.n[0, lane]
        windows[lane]["residual_std"] = np.sqrt(b.css[0, lane] / (b.n[0, lane] - params.p))
    _slope(b, longest, params)
    derivatives.gram(b, longest, params.p)
    derivatives.own_gain(b)
    for lane in range(len(windows)):
        window, row, n = windows[lane], scratch.rows[lane], b.n[0, lane] - params.p
        usual = scratch.clusters[row]
        counted = min(n, WIDEST, _LONGEST_COUNTED * usual["length"])
        window["excess_root"] = np.cbrt(-counted * np.log(1.0 - b.out[derivatives.GAIN, lane]))
        window["row"], window["cluster"] = row, clusters.stats[row]["id"]
        window["score"] = (window["excess_root"] - usual["mean"]) / usual["spread"]
        window["outlier"] = window["score"] > params.outlier_threshold


@inner
def _report(windows: np.ndarray, scales: np.ndarray, results: np.ndarray) -> None:
    for i in range(len(windows)):
        window, result = windows[i], results[i]
        window["residual_std"] *= scales[i]
        result["cluster"], result["outlier"] = window["cluster"], window["outlier"]
        result["score"], result["residual_std"] = window["score"], window["residual_std"]


@inner
def _accumulate(
    clusters: Clusters,
    params: Parameters,
    b: Block,
    longest: int,
    scratch: _Scratch,
    windows: np.ndarray,
) -> None:
    """Add each window that is no outlier to its cluster's normal equations."""
    size, fade = clusters.live.shape[1], 1.0 - 1.0 / params.memory
    if params.clipped and size > params.p:  # an MA part's derivatives need the whole residuals
        block.residuals(b, longest, params.p)
        derivatives.gram(b, longest, params.p)
    if params.absolute:
        derivatives.slope(b, longest, params.p, params.absolute)
        _note_losses(b, longest, params)
    for lane in range(len(windows)):
        if windows[lane]["outlier"]:
            continue
        row, weight = scratch.rows[lane], (b.n[0, lane] - params.p) / b.css[0, lane]
        curvature = weight
        if params.absolute:
            weight = (b.n[0, lane] - params.p) / b.out[_LOSS, lane]
            curvature = LAD_CURVATURE * weight * weight
        information = clusters.information[row]
        for i in range(size):
            scratch.slopes[row, i] += weight * b.slope[i, lane]
            for j in range(i + 1):
                information[i, j] = (
                    fade * information[i, j] + curvature * b.gram[i * size + j, lane]
                )
        scratch.clusters[row]["learned"] += 1


@inner
def _measure(
    clusters: Clusters,
    params: Parameters,
    b: Block,
    longest: int,
    scratch: _Scratch,
    windows: np.ndarray,
    gradients: np.ndarray,
) -> None:
    """Assign the windows again by the references, and take the monitors' signals under those.

    A reference stays near its live model, so only the two nearest clusters are tried.
    """
    _nearer(b, longest, clusters.reference, params, scratch)
    _slope(b, longest, params)
    _ljung_box(b, longest, params.p)
    for lane in range(len(windows)):
        window = windows[lane]
        window["reference_row"] = scratch.rows[lane]
        window["clear"] = not window["outlier"] and window["reference_row"] == window["row"]
        window["ljung_box"], window["ljung_box_df"] = b.out[_STATISTIC, lane], b.out[_DF, lane]
        unit = np.sqrt(b.n[0, lane] - params.p) / b.css[0, lane]
        for i in range(gradients.shape[1]):
            gradients[lane, i] = b.slope[i, lane] * unit


@inner
def _ljung_box(b: Block, longest: int, p: int) -> None:
    """Put each lane's statistic and its number of lags in the block's `out`."""
    dots.lagged_dots(b.e, b.e, p, longest, np.int64(1), np.int64(LAGS), b.out)
    n, css = load(b.n, 0) - p, load(b.css, 0)
    total = lags = splat(0.0)
    for lag in range(1, LAGS + 1):
        sum_, needed = load(b.out, lag - 1), _SAMPLES_A_LAG * lag if lag > 1 else 0
        total = if_less(n, needed, total, fma(sum_, sum_ / (n - lag), total))
        lags = if_less(n, needed, lags, lag)
    store(b.out, _STATISTIC, total * n * (n + 2.0) / (css * css))
    store(b.out, _DF, lags)


@inner
def _count(
    counters: np.void, clusters: Clusters, table: np.ndarray, slots: np.ndarray, windows: np.ndarray
) -> None:
    """Number each window, and count it for the stream, its cluster and its key."""
    for i in range(len(windows)):
        window, stats = windows[i], clusters.stats[windows[i]["row"]]
        window["index"], window["key"], window["outlier_run"] = counters["windows"], slots[i], 0
        counters["windows"] += 1
        counters["repeats"] += stats["id"] == counters["last_cluster"]
        counters["last_cluster"] = stats["id"]
        stats["windows"] += 1
        if window["outlier"]:
            stats["outliers"] += 1
        else:
            stats["last_seen"] = window["index"]
            note_member(stats, window["excess_root"], window["length"])
        if slots[i] != keys.NO_KEY:
            keys.note_window(table[slots[i]], window)


@inner
def _keep(
    members: WindowStore, pool: WindowStore, panel: Panel, first: int, windows: np.ndarray
) -> None:
    """Put each window in its cluster's ring, or in the pool if it is an outlier."""
    for i in range(len(windows)):
        window = windows[i]
        rings, ring = (pool, 0) if window["outlier"] else (members, window["row"])
        keep(rings, ring, panel, first + i, window["index"], window["key"])


@inner
def _update(clusters: Clusters, params: Parameters, scratch: _Scratch, count: int) -> None:
    """Move the shares and the models at the end of a mini-batch of `count` windows."""
    rate = min(count / _SHARE_MEMORY, 1.0)
    for row in range(len(clusters.stats)):
        stats, learned = clusters.stats[row], scratch.clusters[row]["learned"]
        stats["share"] += rate * (learned / count - stats["share"])
        if learned:
            update(clusters, row, scratch.slopes[row], params.p, scratch.lower)
