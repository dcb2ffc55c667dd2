"""Remove the clusters that have had no window for long."""

import numpy as np

from karma_stream.online.core.clustering import Clustering

# Every key must have had a few turns, and a rare cluster many of its usual gaps between windows.
_ROUNDS, _GAPS = 3, 20


def retire(clustering: Clustering) -> None:
    """Retire each cluster that is due, but never the last, nor one that was named or given."""
    if clustering.settings.retire_after is None:
        return
    least = max(clustering.settings.retire_after, _ROUNDS * len(clustering.keys.names))
    idle = clustering.now - clustering.stats["last_seen"]
    for row in np.flatnonzero(idle > least)[::-1].tolist():
        gaps = np.diff(clustering.store.windows(row).indices)
        limit = max(least, _GAPS * gaps.mean()) if len(gaps) > 1 else least
        is_kept = clustering.id(row) in clustering.names.keys() | clustering.given_states
        if idle[row] > limit and clustering.count > 1 and not is_kept:
            _announce(clustering, row, limit)
            with clustering.changing_references(clustering.now):
                clustering.remove_cluster(row)


def _announce(clustering: Clustering, row: int, limit: float) -> None:
    last = int(clustering.stats["last_seen"][row])
    clustering.raise_alert(
        "retired",
        clustering.id(row),
        f"Cluster {clustering.id(row)} has had no window since {clustering.when(last)} and is "
        "retired. If its sources should be running, check them.",
        trigger="retired",
        statistic=clustering.now - last,
        threshold=limit,
        before=clustering.clusters.live[row],
        onset=last,
        keys=clustering.keys.most_involved(clustering.store.windows(row).tags["key"]),
    )
