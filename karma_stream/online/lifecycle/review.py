"""Work from the stored windows: refit the models, and merge and split the clusters."""

import numpy as np

from karma_stream.online.core.clustering import Clustering
from karma_stream.online.lifecycle import births
from karma_stream.online.lifecycle.merges import merge_closest
from karma_stream.online.lifecycle.splits import split

# A cluster that gains or loses this share of its windows has moved, and may take keys with it.
_MOVED = 0.1


def refit(clustering: Clustering) -> None:
    """Run K-Models over the whole store from the live models, so that ids keep their meaning."""
    stored, live = clustering.store.windows(), clustering.clusters.live
    clustering.schedule.last_refit = clustering.now
    if not stored.size:
        return
    models, labels = clustering.family.refit(stored.panel(), live)
    learning = clustering.stats["taught"] == 0
    live[learning] = models[learning]
    if not learning.all():
        labels = clustering.family.nearest(stored.panel(), live)
    moved = labels != stored.rings
    for row in np.unique(np.r_[labels[moved], stored.rings[moved]]).tolist():
        clustering.store.replace(row, stored.take(labels == row))
        if ((labels == row) != (stored.rings == row)).sum() > _MOVED * (labels == row).sum():
            clustering.stats["changed"][row] = clustering.now


def merge_and_split(clustering: Clustering, asked: bool) -> bool:
    """Merge and split until the count is right; return whether anything changed.

    The allowance of searches goes first to the cluster that has been due for longest.
    """
    before = clustering.stats["id"].tolist()
    while merge_closest(clustering):
        pass
    for row in np.argsort(clustering.stats["split_due"], kind="stable").tolist():
        if births.has_room(clustering) or not len(clustering.declined):
            split(clustering, row, asked)
    return before != clustering.stats["id"].tolist()
