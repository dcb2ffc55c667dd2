"""Second thoughts from the stored windows: refit, regroup, and retire the dead."""

import numpy as np

from karma_stream.batch.search import cluster_panel
from karma_stream.online import births
from karma_stream.online.merges import merge_closest
from karma_stream.online.splits import split
from karma_stream.online.state import State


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
    while merge_closest(state):
        pass
    for row in range(len(state.tallies)):
        if births.has_room(state) or not len(state.declined):
            split(state, row)
    return before != state.tallies["id"].tolist()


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
