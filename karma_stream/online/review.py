"""Second thoughts from the stored windows: refit, merge twins, split pairs, retire the dead."""

from itertools import combinations

import numpy as np
from scipy.sparse.csgraph import connected_components

from karma_stream.batch.search import cluster_panel
from karma_stream.online import births
from karma_stream.online.separation import Separation, separation
from karma_stream.online.state import State
from karma_stream.online.store import Held

# The bars for merging and for splitting lie far apart, so that neither undoes the other.
_CHANCE_DISTANCE, _TWIN_DISTANCE, _TWIN_GAP = 3.5, 15.0, 2.95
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


def _merge_closest(state: State) -> bool:
    held = state.books.store.held()
    panel = held.panel()
    losses = state.log_losses(panel, state.books.clusters.live)
    rows = range(len(state.tallies))
    members = [np.flatnonzero(held.rings == row) for row in rows]
    # What a cluster's windows would lose under each model: it rules out most pairs at once.
    regret = np.array([(losses[m] - losses[m, row, None]).sum(0) / max(len(m), 1) for row, m in enumerate(members)])  # fmt: skip
    twins = []
    for one, other in combinations(rows, 2):
        both = np.r_[members[one], members[other]]
        if regret[one, other] + regret[other, one] < 3 * _TWIN_DISTANCE and len(both) >= 60:
            sides = separation(losses[both, one] - losses[both, other], panel.lengths[both])
            if _are_twins(sides):
                twins.append((sides, one, other, both))
    if twins:
        sides, one, other, both = min(twins, key=lambda twin: twin[0])
        _merge(state, one, other, held.take(both), sides)
    return bool(twins)


def _are_twins(sides: Separation) -> bool:
    if sides.distance < _CHANCE_DISTANCE:
        return True
    return sides.distance < _TWIN_DISTANCE and sides.gap < _TWIN_GAP and sides.smaller >= 20


def _merge(state: State, older: int, younger: int, windows: Held, sides: Separation) -> None:
    kept, gone, panel = state.id(older), state.id(younger), windows.panel()
    before = state.books.clusters.live[older].copy()
    after = state.fit(panel, before)
    with state.regrouping(state.now):
        for name in ("windows", "outliers", "share"):
            state.tallies[name][older] += state.tallies[name][younger]
        state.tallies["last_seen"][older] = state.tallies["last_seen"][[older, younger]].max()
        state.anchor(older, after, panel)
        state.learn_usual(older, panel)
        state.books.store.replace(older, windows)
        state.remove_cluster(younger)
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
        statistic=sides.distance,
        threshold=_CHANCE_DISTANCE if sides.distance < _CHANCE_DISTANCE else _TWIN_DISTANCE,
        before=before,
        after=after,
        windows=windows.size,
        keys=state.keys.most_involved(windows.tags["key"][windows.rings == younger]),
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
        _divide(state, row, held.take(~leaving), held.take(leaving), gap)
        return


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
    candidate = births.Candidate(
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
            f"Cluster {state.id(row)} has had no window since window {last:,} and is retired. "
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
