"""Merge clusters whose windows are no further apart than the halves of one crowd."""

from typing import NamedTuple

import numpy as np

from karma_stream.online.separation import separation
from karma_stream.online.state import RECENT, State
from karma_stream.online.store import Held

# These lie far below the bars for a split, so that neither undoes the other.
_CHANCE_DISTANCE, _TWIN_DISTANCE, _TWIN_GAP = 3.5, 9.0, 2.95
# A cluster that has died can live on from a busy neighbour's far edge, where it saves about 4.
_EDGE_DISTANCE = 6.0
_GLANCE = 48


class _Pair(NamedTuple):
    """Two clusters that may be one: the rows, and the figure that says so beside its bar."""

    statistic: float
    threshold: float
    one: int
    other: int


def merge_closest(state: State) -> bool:
    """Merge the likeliest pair of twins; return whether there was one."""
    # Most reviews find the clusters far apart, which a few windows of each are enough to show.
    close = _regret(state, state.books.store.latest(_GLANCE))[1] < 2 * _TWIN_DISTANCE
    suspects = np.flatnonzero(close.any(axis=0) | close.any(axis=1))
    if not len(suspects):
        return False
    indices = state.books.store.tags["index"][suspects]
    held = state.books.store.held(among=indices[indices >= max(state.now - RECENT, 1)])
    (losses, regret), lengths = _regret(state, held), held.tags["length"]
    counts = np.bincount(held.rings, minlength=len(regret))
    proven = (counts >= 30) | ((counts > 0) & (state.now - state.tallies["changed"] > RECENT))
    pairs = []
    for one, other in np.argwhere(proven[:, None] & close & (regret < _TWIN_DISTANCE)).tolist():
        both = (held.rings == one) | (held.rings == other)
        sides = separation(losses[both, one] - losses[both, other], lengths[both])
        ratio = state.tallies["share"][one] / (state.tallies["share"][other] + 1e-9)
        bar = _EDGE_DISTANCE if ratio < 0.1 else _CHANCE_DISTANCE
        if regret[one, other] < bar and ratio < 2:
            pairs.append(_Pair(regret[one, other], bar, one, other))
        elif sides.distance < _TWIN_DISTANCE and sides.gap < _TWIN_GAP and sides.smaller >= 20:
            pairs.append(_Pair(sides.distance, _TWIN_DISTANCE, one, other))
    if pairs:
        _merge(state, min(pairs), held)
    return bool(pairs)


def _regret(state: State, held: Held) -> tuple[np.ndarray, np.ndarray]:
    """Each window's losses, and what each cluster's would pay on average under each other model."""
    losses = state.log_losses(held.panel(), state.books.clusters.live)
    members = held.rings == np.arange(len(state.tallies))[:, None]
    means = members @ losses / np.maximum(members.sum(axis=1, keepdims=True), 1)
    regret = means - means.diagonal()[:, None]
    regret[~members.any(axis=1)] = np.inf
    np.fill_diagonal(regret, np.inf)
    return losses, regret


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
