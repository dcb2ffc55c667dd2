"""The hot loop: assign, learn and monitor whole mini-batches until something needs a look."""

from typing import NamedTuple

import numpy as np

from karma_stream.arma import block
from karma_stream.arma.block import Block
from karma_stream.arma.lanes import LANES, fma, if_less, load, splat, store
from karma_stream.jit import inner, kernel
from karma_stream.online import keys, monitor, shares
from karma_stream.online.clusters import Clusters, note_excess, update, usual_excess
from karma_stream.online.monitor import LJUNG_BOX, SCORE, Monitors
from karma_stream.online.shares import Shares
from karma_stream.online.store import WIDEST, Store, keep
from karma_stream.windows.panel import Panel

# Assign only; also count the windows and feed the monitors; also move the models and stop to look.
ASSESS, RECORD, LEARN = 0, 1, 2

LAGS = 20
# The least shift worth an alert: in standard deviations of one window; in a coefficient, which
# matters for long windows; and in the share of windows that changed cluster.
LEAST_EFFECT, LEAST_CHANGE, LEAST_MOVED = 0.35, 0.02, 0.08
_SHARE_MEMORY = 500

RULES = np.dtype(
    [
        *((name, "i8") for name in ("p", "batch_size", "memory", "min_cluster_size")),
        *((name, "f8") for name in ("score", "ljung_box", "mix_shift", "switch", "outlier")),
        *((name, "?") for name in ("absolute", "textbook")),
    ],
    align=True,
)
PROGRESS = np.dtype(
    [
        ("index", "i8"),  # of the next window
        ("outliers", "i8"),
        ("look_at_outliers", "i8"),  # the count at which the pool is next looked into
        ("last_cluster", "i8"),
        ("repeats", "i8"),  # windows in the same cluster as the one before
        ("switching", "i8"),  # whether some key has passed its threshold
        ("mix_statistic", "f8"),
        ("mix_span", "i8"),
        ("mix_hold", "f8"),  # these three are as a cluster's hold, patience and alerted_at
        ("mix_patience", "f8"),
        ("mix_alerted_at", "i8"),
        ("mix_wait_until", "i8"),
    ]
)
RESULT = np.dtype(
    [("cluster", "i8"), ("score", "f8"), ("residual_std", "f8"), ("outlier", "?")], align=True
)


class Books(NamedTuple):
    """Everything that the loop reads or writes."""

    rules: np.ndarray  # one record
    progress: np.ndarray  # one record
    clusters: Clusters
    monitors: Monitors
    shares: Shares
    store: Store
    pool: Store  # one ring, of outliers
    keys: np.ndarray
    strays: np.ndarray


class _Batch(NamedTuple):
    """Scratch for one mini-batch."""

    usual: np.ndarray  # by cluster, as the batch began: level and spread of excess loss; length
    slopes: np.ndarray
    counts: np.ndarray  # by cluster: windows learned, windows monitored
    rows: np.ndarray  # by lane
    figures: np.ndarray  # by lane: least loss, cube root of excess loss
    signals: np.ndarray
    vector: np.ndarray
    lower: np.ndarray


@kernel
def advance(books: Books, panel: Panel, slots: np.ndarray, mode: int, results: np.ndarray) -> int:
    """Take windows a mini-batch at a time. Return how many if it stopped for a look, else 0."""
    rules, (k, size) = books.rules[0], books.clusters.live.shape
    b = block.new_block(block.longest_in(panel), size, max(k, LAGS) + 1)
    batch = _Batch(
        np.empty((k, 3)),
        np.empty((k, size)),
        np.empty((k, 2), np.int64),
        np.empty(LANES, np.int64),
        np.empty((2, LANES)),
        np.empty(size + 3),
        np.empty(2 * size + 1),
        np.empty((size, size)),
    )
    for start in range(0, len(results), rules["batch_size"]):
        stop = min(start + rules["batch_size"], len(results))
        _open(books.clusters, rules, batch)
        for first in range(start, stop, LANES):
            some = results[first : min(first + LANES, stop)]
            longest = block.fill(b, panel, first, len(some))
            _assign(books.clusters, rules, b, longest, batch, panel.scales[first:], some)
            if mode != ASSESS:
                _gather(books.clusters, rules, b, longest, batch, some)
                _file(books, batch, panel, first, slots[first:], some)
                _watch(books, b, longest, batch, slots[first:], some)
                books.progress[0]["index"] += len(some)
        if mode == LEARN and _close(books, batch, stop - start):
            return stop
    return 0


@inner
def _open(clusters: Clusters, rules: np.void, batch: _Batch) -> None:
    k, size = clusters.live.shape
    for row in range(k):
        mean, spread = usual_excess(clusters.tallies[row], size, rules["textbook"])
        batch.usual[row, 0], batch.usual[row, 1] = mean, spread
        batch.usual[row, 2] = clusters.tallies[row]["length"]
        batch.counts[row, 0] = batch.counts[row, 1] = 0
        for i in range(size):
            batch.slopes[row, i] = 0.0


@inner
def _nearest(b: Block, longest: int, models: np.ndarray, rules: np.void, batch: _Batch) -> None:
    """Find each lane's nearest model, and leave its residuals and slope in the block."""
    block.model_losses(b, longest, models, rules["p"], rules["absolute"])
    for lane in range(LANES):
        batch.rows[lane] = block.least(b, len(models), lane)
        batch.figures[0, lane] = b.out[batch.rows[lane], lane]
    block.use_models(b, models, batch.rows)
    block.residuals(b, longest, rules["p"])
    block.slope(b, longest, rules["p"], np.bool_(False))


@inner
def _assign(
    clusters: Clusters,
    rules: np.void,
    b: Block,
    longest: int,
    batch: _Batch,
    scales: np.ndarray,
    results: np.ndarray,
) -> None:
    _nearest(b, longest, clusters.live, rules, batch)
    block.gram(b, longest, rules["p"])
    block.own_gain(b)
    for lane in range(len(results)):
        row, result, n = batch.rows[lane], results[lane], b.n[0, lane] - rules["p"]
        # Misfit grows with length, so count no more than the store keeps or the cluster knows.
        excess = -min(n, WIDEST, 2.0 * batch.usual[row, 2]) * np.log(1.0 - b.out[0, lane])
        batch.figures[1, lane] = root = np.cbrt(excess)
        result["cluster"] = clusters.tallies[row]["id"]
        result["score"] = (root - batch.usual[row, 0]) / batch.usual[row, 1]
        result["outlier"] = result["score"] > rules["outlier"]
        result["residual_std"] = np.sqrt(b.css[0, lane] / n) * scales[lane]


@inner
def _gather(
    clusters: Clusters, rules: np.void, b: Block, longest: int, batch: _Batch, results: np.ndarray
) -> None:
    """Add each window that is no outlier to its cluster's normal equations."""
    size, fade = clusters.live.shape[1], 1.0 - 1.0 / rules["memory"]
    if rules["absolute"]:
        block.slope(b, longest, rules["p"], rules["absolute"])
    for lane in range(len(results)):
        if results[lane]["outlier"]:
            continue
        row, n = batch.rows[lane], b.n[0, lane] - rules["p"]
        pull = curve = n / b.css[0, lane]
        if rules["absolute"]:  # the curvature is that of noise between Gaussian and Laplace
            pull = n / batch.figures[0, lane]
            curve = 0.8 * pull * pull
        information = clusters.information[row]
        for i in range(size):
            batch.slopes[row, i] += pull * b.slope[i, lane]
            for j in range(i + 1):
                information[i, j] = fade * information[i, j] + curve * b.gram[i * size + j, lane]
        batch.counts[row, 0] += 1


@inner
def _file(
    books: Books, batch: _Batch, panel: Panel, first: int, slots: np.ndarray, results: np.ndarray
) -> None:
    """Count each window, and keep it in its cluster's ring or in the pool."""
    progress = books.progress[0]
    for lane in range(len(results)):
        row, slot, index = batch.rows[lane], slots[lane], progress["index"] + lane
        tally, outlier = books.clusters.tallies[row], results[lane]["outlier"]
        rings = books.pool if outlier else books.store
        keep(rings, 0 if outlier else row, panel, first + lane, index, slot)
        tally["windows"] += 1
        progress["repeats"] += tally["id"] == progress["last_cluster"]
        progress["last_cluster"] = tally["id"]
        if slot != keys.NO_KEY:
            key = books.keys[slot]
            key["last_seen"], key["odd"] = index, (key["odd"] + 1) * outlier
            if key["odd"] == books.rules[0]["min_cluster_size"]:
                progress["look_at_outliers"] = 0
        if outlier:
            tally["outliers"] += 1
            progress["outliers"] += 1
            continue
        tally["last_seen"] = index
        note_excess(tally, batch.figures[1, lane])
        tally["length"] += (panel.lengths[first + lane] - tally["length"]) / tally["usual_weight"]
        tally["hold"] *= 1.0 - 1.0 / tally["patience"]


@inner
def _watch(
    books: Books, b: Block, longest: int, batch: _Batch, slots: np.ndarray, results: np.ndarray
) -> None:
    """Feed the monitors, and follow the keys.

    The references assign the windows again for this. Were the live models to do it, every
    boundary that they moved would look like a change in the clusters on both sides, and
    like a switch by the keys that it passed over.
    """
    rules, size, signals = books.rules[0], len(b.coefs), batch.signals
    _nearest(b, longest, books.clusters.reference, rules, batch)
    _ljung_box(b, longest, rules["p"])
    for lane in range(len(results)):
        if results[lane]["outlier"]:
            continue
        row, index = batch.rows[lane], books.progress[0]["index"] + lane
        shares.count(books.shares, row, index, slots[lane])
        cluster = results[lane]["cluster"]
        if slots[lane] != keys.NO_KEY and cluster == books.clusters.tallies[row]["id"]:
            odds = keys.follow(books.keys, books.strays, slots[lane], cluster, index)
            books.progress[0]["switching"] |= odds > rules["switch"]
        unit = np.sqrt(b.n[0, lane] - rules["p"]) / b.css[0, lane]
        for i in range(size):
            signals[i] = b.slope[i, lane] * unit
        signals[size + 1], signals[size + 2] = b.out[0, lane], b.out[1, lane]
        signals[size] = monitor.deviate(signals[size + 1], signals[size + 2])
        monitor.observe(books.monitors, row, signals, index, slots[lane], batch.vector)
        place = books.monitors.seen[row] % monitor.HISTORY
        books.monitors.marks[row, place]["length"] = b.n[0, lane]
        batch.counts[row, 1] += 1


@inner
def _ljung_box(b: Block, longest: int, p: int) -> None:
    """Rows 0 and 1 of `out`: each window's statistic, and its lags, up to a third of n."""
    block.lagged_dots(b.e, b.e, p, longest, np.int64(LAGS), b.out)
    n, css = load(b.n, 0) - p, load(b.css, 0)
    total = lags = splat(0.0)
    for lag in range(1, LAGS + 1):
        sum_, too_far = load(b.out, lag - 1), 3 * lag if lag > 1 else 0
        total = if_less(n, too_far, total, fma(sum_, sum_ / (n - lag), total))
        lags = if_less(n, too_far, lags, lag)
    store(b.out, 0, total * n * (n + 2.0) / (css * css))
    store(b.out, 1, lags)


@inner
def _close(books: Books, batch: _Batch, count: int) -> bool:
    """Move the models and scan the monitors; return whether anything needs a look."""
    rules, progress, monitors = books.rules[0], books.progress[0], books.monitors
    look = progress["switching"] > 0 or progress["outliers"] >= progress["look_at_outliers"]
    rate = min(count / _SHARE_MEMORY, 1.0)
    for row in range(len(batch.counts)):
        tally = books.clusters.tallies[row]
        tally["share"] += rate * (batch.counts[row, 0] / count - tally["share"])
        if batch.counts[row, 0]:
            update(books.clusters, row, batch.slopes[row], rules["p"], batch.lower)
        if tally["settles_at"]:
            look |= tally["windows"] >= tally["settles_at"]
            continue
        if batch.counts[row, 1] and rules["textbook"]:
            monitor.scan_textbook(monitors, row)
        elif batch.counts[row, 1]:
            least = max(LEAST_EFFECT, LEAST_CHANGE * np.sqrt(tally["length"]))
            monitor.scan(monitors, row, least, tally["hold"], batch.vector)
        look |= monitors.readings[row, SCORE]["statistic"] > rules["score"]
        look |= monitors.readings[row, LJUNG_BOX]["statistic"] > rules["ljung_box"]
    if progress["index"] >= progress["mix_wait_until"]:
        progress["mix_hold"] *= max(1.0 - count / progress["mix_patience"], 0.0)
        statistic, span = shares.scan(books.shares, max(LEAST_MOVED, progress["mix_hold"]))
        progress["mix_statistic"], progress["mix_span"] = statistic, span
        look |= statistic > rules["mix_shift"]
    return look
