"""The compiled loop: assign, learn and observe mini-batches until a monitor asks for a check."""

from collections.abc import Callable
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from numba import literal_unroll

from karma_stream.compiled import jit
from karma_stream.compiled.jit import inner
from karma_stream.compiled.lanes import LANES
from karma_stream.online.core import family, keys
from karma_stream.online.core.clusters import Clusters, note_member, usual_excess
from karma_stream.online.core.minibatch import WINDOW, MiniBatch
from karma_stream.online.core.monitor import observe
from karma_stream.online.core.window_store import CAPACITY, WIDEST, WindowStore
from karma_stream.windows.panel import Panel

# Assign only; also count and observe the windows; also move the models and stop for checks.
ASSESS, WARM_UP, LEARN = 0, 1, 2

# A cluster's share is that of about this many windows, which gives it to within 2%.
_SHARE_MEMORY = 500
# Misfit grows with length, so a window counts for no more than this many of its cluster's usual.
_LONGEST_COUNTED = 2.0

COUNTERS = np.dtype(
    [
        ("windows", "i8"),  # learned so far, which is the index of the next
        ("last_cluster", "i8"),
        ("repeats", "i8"),  # windows in the same cluster as the one before
    ]
)
RESULT = np.dtype(
    [
        ("cluster", "i8"),
        ("score", "f8"),
        ("residual_std", "f8"),
        ("outlier", "?"),
        ("entered", "?"),  # as in a mini-batch's windows, and set only when they are observed
    ],
    align=True,
)
# By cluster. Its usual figures are those from before the mini-batch, so that a window's result
# does not depend on whether the rest of its mini-batch has come.
_PER_CLUSTER = np.dtype([("mean", "f8"), ("spread", "f8"), ("length", "f8"), ("learned", "i8")])


class Parameters(NamedTuple):
    """What the loop needs of the settings."""

    family: Any  # a family's `parameters`, whose class chooses its kernels
    signals: int  # the family's `signals`
    freedom: float  # the family's `freedom`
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
    windows: np.ndarray  # of the mini-batch
    gradients: np.ndarray


_compiled: dict[tuple[type, ...], Callable[..., int]] = {}


@cache
def _kernel() -> Any:
    """Made at its first use, when the families and monitors have all been imported."""
    return jit.dispatching_kernel(_advance)


def is_cached() -> bool:
    """Whether an earlier run compiled this loop, which is among the last that a run needs."""
    return jit.is_cached(_kernel())


def advance(arrays: LoopArrays, params: Parameters, *others: Any) -> int:
    """Call `_advance`. The types of its arguments follow from the family and the monitors.

    Letting numba look at each of its forty arrays would cost as much as learning four windows.
    """
    kinds = type(params.family), *map(type, arrays.monitors)
    if kinds not in _compiled:
        _compiled[kinds] = jit.without_dispatch(_kernel(), arrays, params, *others)
    return _compiled[kinds](arrays, params, *others)


def _advance(
    arrays: LoopArrays,
    params: Parameters,
    panel: Panel,
    slots: np.ndarray,
    mode: int,
    results: np.ndarray,
) -> int:
    """Take windows a mini-batch at a time. Return how many if it stopped for a check, else 0."""
    k, size = len(arrays.clusters.live), params.signals
    work = family.new_workspace(params.family, panel, k, size)
    scratch = _Scratch(
        np.empty(k, _PER_CLUSTER),
        np.empty((k, size)),
        np.empty(params.batch_size, WINDOW),
        np.empty((params.batch_size, size)),
    )
    return _take_batches(arrays, params, panel, slots, mode, results, work, scratch)


@inner
def _take_batches(
    arrays: LoopArrays,
    params: Parameters,
    panel: Panel,
    slots: np.ndarray,
    mode: int,
    results: np.ndarray,
    work: Any,
    scratch: _Scratch,
) -> int:
    clusters, windows, gradients = arrays.clusters, scratch.windows, scratch.gradients
    kind, fade = params.family, 1.0 - 1.0 / params.memory
    for start in range(0, len(results), params.batch_size):
        count = min(params.batch_size, len(results) - start)
        _begin(clusters, params, scratch)
        for at in range(0, count, LANES):
            some, first = windows[at : min(at + LANES, count)], start + at
            family.assign(kind, work, clusters.live, panel, first, some)
            _score(clusters.stats, scratch.clusters, params, some, results[first:])
            if mode != ASSESS:
                sums = clusters.information, scratch.slopes
                family.accumulate(kind, work, clusters.live, some, fade, *sums)
                family.measure(kind, work, clusters.reference, some, gradients[at:])
                _count(arrays.counters[0], clusters, arrays.keys, slots[first:], some)
                _keep(kind, arrays.store, arrays.pool, panel, first, some)
        if mode == ASSESS:
            continue
        if mode == LEARN:
            _update(kind, work, clusters, scratch, count)
        batch = MiniBatch(windows[:count], gradients[:count], clusters.stats, mode == WARM_UP)
        check = _observe_all(arrays.monitors, batch)
        for at in range(count):
            results[start + at]["entered"] = windows[at]["entered"]
        if check and mode == LEARN:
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
    for row in range(len(clusters.live)):
        usual, stats = scratch.clusters[row], clusters.stats[row]
        usual["mean"], usual["spread"] = usual_excess(stats, params.freedom, params.textbook)
        usual["length"], usual["learned"] = stats["length"], 0
        for i in range(params.signals):
            scratch.slopes[row, i] = 0.0


@inner
def _score(
    stats: np.ndarray,
    usuals: np.ndarray,
    params: Parameters,
    windows: np.ndarray,
    results: np.ndarray,
) -> None:
    """Set each window's excess loss against what is usual in its cluster."""
    for i in range(len(windows)):
        window, result, usual = windows[i], results[i], usuals[windows[i]["row"]]
        counted = min(window["residuals"], WIDEST, _LONGEST_COUNTED * usual["length"])
        window["excess_root"] = np.cbrt(counted * window["mean_excess"])
        window["cluster"] = stats[window["row"]]["id"]
        window["score"] = (window["excess_root"] - usual["mean"]) / usual["spread"]
        window["outlier"] = window["score"] > params.outlier_threshold
        usual["learned"] += not window["outlier"]
        result["cluster"], result["outlier"] = window["cluster"], window["outlier"]
        result["score"], result["residual_std"] = window["score"], window["residual_std"]


@inner
def _count(
    counters: np.void, clusters: Clusters, table: np.ndarray, slots: np.ndarray, windows: np.ndarray
) -> None:
    """Number each window, and count it for the stream, its cluster and its key."""
    for i in range(len(windows)):
        window, stats = windows[i], clusters.stats[windows[i]["row"]]
        window["index"], window["key"], window["outlier_run"] = counters["windows"], slots[i], 0
        window["entered"], window["between"] = False, 0
        window["clear"] = not window["outlier"] and window["reference_row"] == window["row"]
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
    kind: Any,
    members: WindowStore,
    pool: WindowStore,
    panel: Panel,
    first: int,
    windows: np.ndarray,
) -> None:
    """Put each window in its cluster's ring, or the pool of outliers, in place of the oldest."""
    for i in range(len(windows)):
        window = windows[i]
        store, ring = (pool, 0) if window["outlier"] else (members, window["row"])
        place = store.added[ring] % CAPACITY
        store.added[ring] += 1
        tag = store.tags[ring, place]
        tag["length"] = family.keep(kind, panel, first + i, store.samples[ring, place])
        tag["index"], tag["key"] = window["index"], window["key"]


@inner
def _update(kind: Any, work: Any, clusters: Clusters, scratch: _Scratch, count: int) -> None:
    """Move the shares and the models at the end of a mini-batch of `count` windows."""
    rate = min(count / _SHARE_MEMORY, 1.0)
    for row in range(len(clusters.stats)):
        stats, learned = clusters.stats[row], scratch.clusters[row]["learned"]
        stats["share"] += rate * (learned / count - stats["share"])
        if learned and not stats["taught"]:
            model, information = clusters.live[row], clusters.information[row]
            family.update(kind, work, model, information, scratch.slopes[row])
