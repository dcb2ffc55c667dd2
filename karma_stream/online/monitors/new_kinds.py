"""Search the outliers for a new kind of behaviour, whenever enough more have come."""

from typing import NamedTuple

import numpy as np

from karma_stream.online.core.clustering import Clustering
from karma_stream.online.core.minibatch import MiniBatch
from karma_stream.online.core.monitor import Monitor, observer
from karma_stream.online.lifecycle import pool
from karma_stream.online.lifecycle.changes import drift_or_birth


class NewKindState(NamedTuple):
    wait: np.ndarray  # one value: the outliers still to come before the next search
    min_cluster_size: int


@observer(NewKindState)
def _observe(state: NewKindState, batch: MiniBatch) -> bool:
    for window in batch.windows:
        state.wait[0] -= window["outlier"]
        if window["outlier_run"] == state.min_cluster_size:
            state.wait[0] = 0
    return state.wait[0] <= 0


class NewKindMonitor(Monitor):
    """Raises `new_cluster`, or `drift` if the outliers have taken a cluster's place."""

    name = "new_kinds"

    def __init__(self, clustering: Clustering) -> None:
        least = clustering.settings.min_cluster_size
        self.state = NewKindState(np.array([least], np.int64), least)

    def check(self, clustering: Clustering) -> None:
        if self.state.wait[0] > 0:
            return
        least = self.state.min_cluster_size
        fresh = len(clustering.pool.indices(since=clustering.now - pool.lifetime(clustering)))
        enough = fresh >= least or clustering.keys.table["outlier_run"].max() >= least
        candidate, wait = (
            pool.Pool(clustering).search() if enough and fresh else (None, least - fresh)
        )
        if candidate:
            size = candidate.members.size
            evidence = {"trigger": "outliers", "statistic": size, "threshold": least}
            drift_or_birth(clustering, candidate, evidence)
        self.state.wait[0] = wait
