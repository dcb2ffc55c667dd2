"""Merge clusters whose windows are no further apart than the two halves of one cluster."""

from typing import NamedTuple

import numpy as np

from karma_stream.alerts import wording
from karma_stream.online.core.cluster_names import merged_name
from karma_stream.online.core.clustering import RECENT, Clustering
from karma_stream.online.core.window_store import Stored
from karma_stream.online.lifecycle.separation import separation

# These lie far below the bars for a split, so that neither undoes the other.
_CHANCE_DISTANCE, _TWIN_DISTANCE, _TWIN_GAP = 3.5, 9.0, 2.95
# A cluster whose kind has ended may still get the outermost windows of a neighbour that is over
# ten times as busy, and saves those about 4.
_EDGE_DISTANCE, _EDGE_RATIO = 6.0, 0.1
# A busy cluster's windows may be content with a rare one's model, though not the other way round.
_BUSIEST_RATIO = 2
# Most reviews find the clusters far apart, which this many windows of each are enough to show.
_SCREENED = 48
# They overstate a regret by this many standard errors once in 700 reviews.
_SCREEN_ERRORS = 3
# Fewer windows than these measure a cluster's regret, or the gap on one side, too roughly.
_FEWEST_FOR_REGRET, _FEWEST_FOR_GAP = 30, 20
# The older id is kept, unless the younger has this many times its share of the windows.
_FAR_BUSIER = 4
_NOT_ZERO = 1e-9


class _Pair(NamedTuple):
    """Two clusters that may be one: the figure that says so, its bar, and the rows."""

    statistic: float
    threshold: float
    one: int
    other: int


def merge_closest(clustering: Clustering) -> bool:
    """Merge the pair that is most alike, if any is alike enough; return whether one was."""
    close = _may_be_close(clustering, clustering.store.latest(_SCREENED)) & _may_merge(clustering)
    suspects = np.flatnonzero(close.any(axis=0) | close.any(axis=1))
    if not len(suspects):
        return False
    indices = clustering.store.tags["index"][suspects]
    stored = clustering.store.windows(among=indices[indices >= max(clustering.now - RECENT, 1)])
    if pairs := _alike(clustering, stored, close):
        _merge(clustering, min(pairs), stored)
    return bool(pairs)


def _may_merge(clustering: Clustering) -> np.ndarray:
    """For each pair, false if one is taught and the other has a name too."""
    named = np.isin(clustering.stats["id"], list(clustering.names))
    barred = np.outer(clustering.stats["taught"] > 0, named)
    return ~(barred | barred.T)


def _may_be_close(clustering: Clustering, latest: Stored) -> np.ndarray:
    """For each pair, whether its regret over a few windows leaves room for that of twins."""
    losses, regret = _regret(clustering, latest)
    members = latest.rings == np.arange(clustering.count)[:, None]
    counts = members.sum(axis=1, keepdims=True)
    gaps = (
        losses
        - losses[np.arange(latest.size), latest.rings, None]
        - np.nan_to_num(regret, posinf=0)[latest.rings]
    )
    error = np.sqrt(members @ np.square(gaps)) / np.maximum(counts, 1)
    margin = np.where(counts < _FEWEST_FOR_REGRET, np.inf, _SCREEN_ERRORS * error)
    return regret < _TWIN_DISTANCE + np.minimum(margin, _TWIN_DISTANCE)


def _alike(clustering: Clustering, stored: Stored, close: np.ndarray) -> list[_Pair]:
    (losses, regret), stats = _regret(clustering, stored), clustering.stats
    counts = np.bincount(stored.rings, minlength=clustering.count)
    old = clustering.now - stats["changed"] > RECENT
    measured = (counts >= _FEWEST_FOR_REGRET) | ((counts > 0) & old)
    pairs = []
    for one, other in np.argwhere(measured[:, None] & close & (regret < _TWIN_DISTANCE)).tolist():
        both = (stored.rings == one) | (stored.rings == other)
        sides = separation(losses[both, one] - losses[both, other], stored.tags["length"][both])
        ratio = stats["share"][one] / (stats["share"][other] + _NOT_ZERO)
        bar = _EDGE_DISTANCE if ratio < _EDGE_RATIO else _CHANCE_DISTANCE
        twins = sides.distance < _TWIN_DISTANCE and sides.gap < _TWIN_GAP
        if regret[one, other] < bar and ratio < _BUSIEST_RATIO:
            pairs.append(_Pair(regret[one, other], bar, one, other))
        elif twins and sides.smaller >= _FEWEST_FOR_GAP:
            pairs.append(_Pair(sides.distance, _TWIN_DISTANCE, one, other))
    return pairs


def _regret(clustering: Clustering, stored: Stored) -> tuple[np.ndarray, np.ndarray]:
    """Each window's losses, and what each cluster's would add on average under each other model."""
    losses = clustering.family.losses(stored.panel(), clustering.clusters.live)
    members = stored.rings == np.arange(clustering.count)[:, None]
    means = members @ losses / np.maximum(members.sum(axis=1, keepdims=True), 1)
    regret = means - means.diagonal()[:, None]
    regret[~members.any(axis=1)] = np.inf
    np.fill_diagonal(regret, np.inf)
    return losses, regret


def _merge(clustering: Clustering, pair: _Pair, stored: Stored) -> None:
    stays, goes = sorted((pair.one, pair.other))
    shares, taught = clustering.stats["share"], clustering.stats["taught"]
    if taught[goes] or (shares[goes] > _FAR_BUSIER * shares[stays] and not taught[stays]):
        stays, goes = goes, stays
    kept, gone = clustering.id(stays), clustering.id(goes)
    windows = stored.take((stored.rings == stays) | (stored.rings == goes))
    before = clustering.clusters.live[stays].copy()
    after = clustering.family.fit(windows.panel(), before)
    _absorb(clustering, stays, goes, windows, after)
    both = f"Clusters {kept} and {gone}"
    if clustering.names.keys() & {kept, gone}:
        both = wording.sentence(f"{clustering.called(kept)} and {clustering.called(gone)}")
    clustering.rename(kept, merged_name(clustering.names.get(kept), clustering.names.get(gone)))
    clustering.raise_alert(
        "merged",
        kept,
        f"{both} behave alike, and are now both {clustering.called(kept)}. "
        f"Point anything that refers to cluster {gone} at it.",
        trigger="merged",
        statistic=pair.statistic,
        threshold=pair.threshold,
        before=before,
        after=after,
        windows=windows.size,
        keys=clustering.keys.most_involved(windows.tags["key"][windows.rings == goes]),
        from_cluster=gone,
        to_cluster=kept,
    )
    clustering.rename(gone, None)


def _absorb(
    clustering: Clustering, stays: int, goes: int, windows: Stored, model: np.ndarray
) -> None:
    """Give one cluster the other's counts, windows and keys, and remove the other."""
    kept, gone, panel = clustering.id(stays), clustering.id(goes), windows.panel()
    with clustering.changing_references(clustering.now):
        for name in ("windows", "outliers", "share"):
            clustering.stats[name][stays] += clustering.stats[name][goes]
        clustering.stats["last_seen"][stays] = windows.indices[-1]
        clustering.set_model(stays, model, panel)
        clustering.learn_usual(stays, panel)
        clustering.store.replace(stays, windows)
        clustering.remove_cluster(goes)
    homes = clustering.keys.table["home"]
    homes[homes == gone] = kept
    for monitor in clustering.monitors:
        monitor.clusters_merged(kept, gone, clustering)
