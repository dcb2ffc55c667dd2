"""Search the outliers for new kinds of behaviour, whenever enough more have come."""

from typing import NamedTuple

import numpy as np

from karma_stream.online.core.allowance import RISING_OUTLIERS, STEADY_OUTLIERS
from karma_stream.online.core.clustering import Clustering
from karma_stream.online.core.minibatch import MiniBatch
from karma_stream.online.core.monitor import Monitor, observer
from karma_stream.online.core.window_store import CAPACITY
from karma_stream.online.lifecycle import pool
from karma_stream.online.lifecycle.candidate import Candidate
from karma_stream.online.lifecycle.changes import drift_or_birth

# The whole pool is clustered once it has the outliers for this many clusters, or is half full.
_SEVERAL = 4
# That is slow, so each time that it finds nothing the next waits twice as long, up to this many.
_LONGEST_GAP = 4 * CAPACITY

# All count outliers.
_SEARCHES = np.dtype(
    [
        ("wait", "i8"),  # still to come before the next search for one kind
        ("crowded", "i8"),  # since the pool last had few
        ("cluster_at", "i8"),  # the value of `crowded` at which the pool is next clustered
    ]
)


class NewKindState(NamedTuple):
    searches: np.ndarray  # one record
    min_cluster_size: int


@observer(NewKindState)
def _observe(state: NewKindState, batch: MiniBatch) -> bool:
    searches = state.searches[0]
    for window in batch.windows:
        searches["wait"] -= window["outlier"]
        searches["crowded"] += window["outlier"]
        if window["outlier_run"] == state.min_cluster_size:
            searches["wait"] = 0
    return searches["wait"] <= 0


class NewKindMonitor(Monitor):
    """Raises `new_cluster`, or `drift` if the outliers have taken a cluster's place."""

    name = "new_kinds"

    def __init__(self, clustering: Clustering) -> None:
        least = clustering.settings.min_cluster_size
        self.state = NewKindState(np.array([(least, 0, 0)], _SEARCHES), least)

    def check(self, clustering: Clustering) -> None:
        searches, least = self.state.searches[0], self.state.min_cluster_size
        if searches["wait"] > 0:
            return
        fresh = len(clustering.pool.indices(0, clustering.now - pool.lifetime(clustering)))
        crowded = fresh >= min(_SEVERAL * least, CAPACITY // 2)
        if not crowded:
            searches["crowded"], searches["cluster_at"] = fresh, 0
        lone_key = fresh and clustering.keys.table["outlier_run"].max() >= least
        if fresh < least and not lone_key:
            searches["wait"] = least - fresh
            return
        if not (lone_key or _may_search(clustering)):
            searches["wait"] = least // 2
            return
        outliers = pool.Pool(clustering)
        candidate, searches["wait"] = outliers.search()
        due = crowded and searches["crowded"] >= searches["cluster_at"]
        if candidate:
            self._act(clustering, candidate, candidate.members.size)
        elif due and outliers.count_unexplained() >= least:
            self._search_for_several(clustering, outliers)

    def _search_for_several(self, clustering: Clustering, outliers: pool.Pool) -> None:
        searches = self.state.searches[0]
        found = outliers.search_for_several(int(searches["crowded"]))
        decided = [self._act(clustering, candidate, size) for candidate, size in found]
        doubled = min(searches["crowded"], _LONGEST_GAP)
        gap = self.state.min_cluster_size if any(decided) else doubled
        searches["cluster_at"] = searches["crowded"] + gap

    def _act(self, clustering: Clustering, candidate: Candidate, size: int) -> bool:
        least = self.state.min_cluster_size
        evidence = {"trigger": "outliers", "statistic": size, "threshold": least}
        return drift_or_birth(clustering, candidate, evidence)


def _may_search(clustering: Clustering) -> bool:
    """Real data always has outliers. Once the first kinds are sorted out, only a rise is urgent."""
    urgent = clustering.now < pool.lifetime(clustering) or pool.may_be_rising(clustering)
    return clustering.allowance.take(RISING_OUTLIERS if urgent else STEADY_OUTLIERS, clustering.now)
