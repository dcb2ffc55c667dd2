"""Second thoughts from the stored windows: refit, merge twins, split pairs, retire the dead."""

from itertools import combinations
from typing import NamedTuple

import numpy as np
from scipy.sparse.csgraph import connected_components

from karma_stream.batch.search import cluster_panel
from karma_stream.online import births, pool
from karma_stream.online.separation import separation
from karma_stream.online.state import RECENT, State
from karma_stream.online.store import CAPACITY, Held

# The bars for merging and for splitting lie far apart, so that neither undoes the other.
_CHANCE_DISTANCE, _TWIN_DISTANCE, _TWIN_GAP = 3.5, 9.0, 2.95
# A cluster that has died can live on from a busy neighbour's far edge, where it saves about 4.
_EDGE_DISTANCE = 6.0
_SPLIT_DISTANCE, _SPLIT_GAP = 16.0, 4.5


def refit(state: State) -> None:
    """Run K-Models over the whole store from the live models, so that ids keep their meaning."""
    books, held = state.books, state.books.store.held()
    state.last_refit = state.now
    if not held.size:
        return
    k, live = len(state.tallies), books.clusters.live
    models, labels = cluster_panel(
        held.panel(), k, state.p, state.q, loss=state.settings.loss, start=live
    )
    live[:] = models
    moved = labels != held.rings
    for row in np.unique(np.r_[labels[moved], held.rings[moved]]).tolist():
        books.store.replace(row, held.take(labels == row))
        if ((labels == row) != (held.rings == row)).sum() > 0.1 * (labels == row).sum():
            state.tallies["changed"][row] = state.now


def regroup(state: State) -> bool:
    """Merge and split until the count is right; return whether anything changed."""
    before = state.tallies["id"].tolist()
    while _merge_closest(state):
        pass
    for row in range(len(state.tallies)):
        if births.has_room(state) or not len(state.declined):
            _split(state, row)
    return before != state.tallies["id"].tolist()


class _Pair(NamedTuple):
    """Two clusters that may be one: the rows, and the figure that says so beside its bar."""

    statistic: float
    threshold: float
    one: int
    other: int


def _merge_closest(state: State) -> bool:
    held = state.books.store.held(since=state.now - RECENT)
    panel, k = held.panel(), len(state.tallies)
    losses = state.log_losses(panel, state.books.clusters.live)
    # The mean loss that a cluster's windows would pay under each other model.
    counts, regret = np.bincount(held.rings, minlength=k), np.zeros((k, k))
    np.add.at(regret, held.rings, losses - losses[np.arange(held.size), held.rings, None])
    regret /= np.maximum(counts, 1)[:, None]
    proven = (counts >= 30) | ((counts > 0) & (state.now - state.tallies["changed"] > RECENT))
    pairs = []
    for one, other in np.argwhere(proven[:, None] & (regret < _TWIN_DISTANCE)).tolist():
        if one == other:
            continue
        both = (held.rings == one) | (held.rings == other)
        sides = separation(losses[both, one] - losses[both, other], panel.lengths[both])
        ratio = state.tallies["share"][one] / (state.tallies["share"][other] + 1e-9)
        bar = _EDGE_DISTANCE if ratio < 0.1 else _CHANCE_DISTANCE
        if regret[one, other] < bar and ratio < 2:
            pairs.append(_Pair(regret[one, other], bar, one, other))
        elif sides.distance < _TWIN_DISTANCE and sides.gap < _TWIN_GAP and sides.smaller >= 20:
            pairs.append(_Pair(sides.distance, _TWIN_DISTANCE, one, other))
    if pairs:
        _merge(state, min(pairs), held)
    return bool(pairs)


def _merge(state: State, pair: _Pair, held: Held) -> None:
    """The older id lives on, unless the younger has far more of the windows."""
    stays, goes = sorted((pair.one, pair.other))
    if state.tallies["share"][goes] > 4 * state.tallies["share"][stays]:
        stays, goes = goes, stays
    kept, gone = state.id(stays), state.id(goes)
    windows = held.take((held.rings == stays) | (held.rings == goes))
    panel, before = windows.panel(), state.books.clusters.live[stays].copy()
    after = state.fit(panel, before)
    with state.regrouping(state.now):
        for name in ("windows", "outliers", "share"):
            state.tallies[name][stays] += state.tallies[name][goes]
        state.tallies["last_seen"][stays] = windows.indices[-1]
        state.anchor(stays, after, panel)
        state.learn_usual(stays, panel)
        state.books.store.replace(stays, windows)
        state.remove_cluster(goes)
    table = state.keys.table
    touched = np.isin(table["home"], (kept, gone))
    table["home"][touched] = kept
    for name in ("away", "evidence", "streak"):
        table[name][touched | (table["rival"] == gone)] = 0
    state.raise_alert(
        "merged",
        kept,
        f"Clusters {kept} and {gone} behave alike, and are now both cluster {kept}. "
        f"Point anything that refers to cluster {gone} at it.",
        trigger="merged",
        statistic=pair.statistic,
        threshold=pair.threshold,
        before=before,
        after=after,
        windows=windows.size,
        keys=state.keys.most_involved(windows.tags["key"][windows.rings == goes]),
        from_cluster=gone,
        to_cluster=kept,
    )


def _split(state: State, row: int) -> None:
    """Give a cluster of its own to a part that a clear gap divides from the rest."""
    held, least = state.books.store.held(row), state.settings.min_cluster_size
    usual = state.tallies["usual_mean"][row] ** 3
    if held.size < max(4 * least, 40) or usual < state.size + 0.3:
        return  # too few to judge, or no more varied than chance makes them
    panel, reference = held.panel(), state.books.clusters.reference[row]
    for k in (2, 3):  # of three kinds in a line, no two halves look apart
        models, labels = cluster_panel(
            panel, k, state.p, state.q, n_init=2, seed=state.settings.seed or 0
        )
        parts, gap = _parts(state.log_losses(panel, models), labels, panel.lengths)
        sizes = np.bincount(parts)
        if len(sizes) < 2 or sizes.min() < least:
            continue
        # The part that the reference suits worst is the one to leave.
        excess = state.excess(panel, reference)
        leaving = parts == np.argmax(
            [np.median(excess[parts == part]) for part in range(len(sizes))]
        )
        if _worth_an_alert(state, held, leaving):
            _divide(state, row, held.take(~leaving), held.take(leaving), gap)
        return


def _worth_an_alert(state: State, held: Held, leaving: np.ndarray) -> bool:
    """Once the first kinds are sorted out, a part must be sizeable, current, and common or new."""
    if state.now < pool.lifetime(state):
        return True
    smaller = leaving if leaving.mean() < 0.5 else ~leaving
    lately = held.indices >= state.now - (state.now - held.indices[0]) // 3
    least = state.settings.min_cluster_size
    if smaller.sum() < min(3 * least, CAPACITY // 3) or (smaller & lately).sum() < least / 2:
        return False
    return (
        smaller.mean() >= 0.2 or pool.surge(np.flatnonzero(smaller), 0, held.size)[0] > pool.SURGE
    )


def _parts(losses: np.ndarray, labels: np.ndarray, lengths: np.ndarray) -> tuple[np.ndarray, float]:
    """Label the windows by groups of models that no clear gap divides; also the least such gap."""
    k = losses.shape[1]
    touching, gaps = np.zeros((k, k), bool), []
    for one, other in combinations(range(k), 2):
        both = (labels == one) | (labels == other)
        sides = separation(losses[both, one] - losses[both, other], lengths[both])
        # Among few windows a gap opens by chance more easily.
        bar = _SPLIT_GAP + 4 / np.sqrt(sides.smaller + 1)
        touching[one, other] = sides.distance < _SPLIT_DISTANCE or sides.gap < bar
        gaps += [] if touching[one, other] else [sides.gap]
    return connected_components(touching, directed=False)[1][labels], min(gaps, default=0.0)


def _divide(state: State, row: int, staying: Held, leaving: Held, gap: float) -> None:
    live = state.books.clusters.live[row].copy()
    if births.has_room(state):
        with state.regrouping(state.now):
            state.anchor(row, state.fit(staying.panel(), live), staying.panel())
            state.learn_usual(row, staying.panel())
    candidate = pool.Candidate(
        state.fit(leaving.panel(), live), leaving, row, int(leaving.indices[0])
    )
    births.spawn(state, candidate, {"trigger": "split", "statistic": gap, "threshold": _SPLIT_GAP})


def retire(state: State) -> None:
    """Remove the clusters that have had no window for long, but never the last."""
    if state.settings.retire_after is None:
        return
    # Every key must have had a few turns, and a rare cluster twenty of its usual gaps.
    patience = max(state.settings.retire_after, 3 * len(state.keys.names))
    for row in np.flatnonzero(state.now - state.tallies["last_seen"] > patience)[::-1].tolist():
        held, last = state.books.store.held(row), int(state.tallies["last_seen"][row])
        limit = max(patience, 20 * np.diff(held.indices).mean()) if held.size > 2 else patience
        if state.now - last <= limit or len(state.tallies) == 1:
            continue
        state.raise_alert(
            "retired",
            state.id(row),
            f"Cluster {state.id(row)} has had no window since {state.when(last)} and is retired. "
            "If its sources should be running, check them.",
            trigger="retired",
            statistic=state.now - last,
            threshold=limit,
            before=state.books.clusters.live[row],
            onset=last,
            keys=state.keys.most_involved(held.tags["key"]),
        )
        with state.regrouping(state.now):
            state.remove_cluster(row)
