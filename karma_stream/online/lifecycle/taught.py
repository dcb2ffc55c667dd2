"""Keep each taught name on the behaviour that it was taught for.

A taught model comes from few windows and does not learn. A cluster that is born beside it does
learn, and so may come to suit the taught behaviour better and take its windows.
"""

import numpy as np

from karma_stream.online.core.clustering import Clustering
from karma_stream.online.core.clusters import INHERITED, TAUGHT
from karma_stream.online.core.window_store import Stored

# Windows are of a taught kind if their median has at most this score under its model.
_REACH = 2.0
# A cluster is judged by this many of its latest windows, once it has had half of them.
_JUDGED = 64


def is_within(clustering: Clustering, row: int, windows: Stored) -> bool:
    """Whether some windows are still of the kind that a cluster was taught."""
    excess = clustering.family.excess(windows.panel(), clustering.clusters.live[row])
    return bool(np.median(excess) <= clustering.excess_at(row, _REACH))


def pass_names_on(clustering: Clustering) -> None:
    """Name each cluster whose windows are of a taught kind.

    Such a cluster passes its name no further, or a name could follow a slow change step by step.
    """
    taught = np.flatnonzero(clustering.stats["taught"] == TAUGHT)
    if not len(taught):
        return
    latest = clustering.store.latest(_JUDGED)
    for row, cluster in enumerate(clustering.stats["id"].tolist()):
        own = latest.take(latest.rings == row)
        if cluster in clustering.names or own.size < _JUDGED // 2:
            continue
        nearest = clustering.family.nearest(own.panel(), clustering.clusters.live[taught])
        if is_within(clustering, source := int(taught[np.bincount(nearest).argmax()]), own):
            clustering.rename(cluster, clustering.names.get(clustering.id(source)))
            clustering.stats["taught"][row] = INHERITED
