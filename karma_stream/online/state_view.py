"""The keys' states as of the latest window, though that may still wait for its mini-batch."""

from collections.abc import Sequence

import numpy as np

from karma_stream.online import driver
from karma_stream.online.clusterer import Clusterer
from karma_stream.online.core.clustering import Clustering
from karma_stream.online.monitors.present_state import (
    NO_STATE,
    STATE,
    StateMonitor,
    follow,
    present_ids,
)
from karma_stream.online.records import StateChange
from karma_stream.windows.window import Key


class StateView:
    """The models do not move before a mini-batch is full, so this is what learning it will find."""

    def __init__(self, clusterer: Clusterer) -> None:
        self._clustering, self._as_of = clusterer.clustering, _moment(clusterer)
        self._waiting: dict[Key, np.ndarray] = {}
        self._asked: dict[Key, int] = {}
        self.changes: list[StateChange] = []  # those that the waiting windows make
        if self._clustering and clusterer.waiting:
            self._follow_waiting(self._clustering, clusterer)

    def is_current(self, clusterer: Clusterer) -> bool:
        return self._clustering is clusterer.clustering and self._as_of == _moment(clusterer)

    def of(self, key: Key) -> int:
        """The id of a key's state, or -1."""
        if self._clustering is None:
            return NO_STATE
        if key not in self._asked:
            self._asked[key] = int(present_ids(self._record(key), self._clustering)[0])
        return self._asked[key]

    def of_all(self) -> tuple[Sequence[Key], np.ndarray]:
        """Every key that has had a window, and its state."""
        if (clustering := self._clustering) is None:
            return [], np.zeros(0, np.int64)
        names, slots = clustering.keys.names, clustering.keys.slots
        states = present_ids(clustering.monitor(StateMonitor).state.keys[: len(names)], clustering)
        for key in self._waiting.keys() & slots.keys():
            states[slots[key]] = self.of(key)
        new = [key for key in self._waiting if key not in slots and key is not None]
        return names + new, np.append(states, [self.of(key) for key in new]).astype(np.int64)

    def _follow_waiting(self, clustering: Clustering, clusterer: Clusterer) -> None:
        results = driver.assess(clustering, clusterer.batch_with([]).panel)
        for at, (cluster, outlier) in enumerate(results[["cluster", "outlier"]].tolist()):
            key = clusterer.waiting[at][1]
            record = self._waiting[key] = self._record(key)
            if follow(record[0], cluster, outlier) and key is not None:
                self.changes.append(StateChange(clustering.now + at, key, cluster))

    def _record(self, key: Key) -> np.ndarray:
        """An array of one, which is not the monitor's own."""
        assert self._clustering is not None
        if key in self._waiting:
            return self._waiting[key]
        state = self._clustering.monitor(StateMonitor).state
        if (slot := self._clustering.keys.slots.get(key)) is None:
            return state.unkeyed.copy() if key is None else np.zeros(1, STATE)
        return state.keys[[slot]]


def _moment(clusterer: Clusterer) -> tuple[int, ...]:
    """What changes whenever a state may: with a window, a refit, or a cluster that is taught."""
    clustering = clusterer.clustering
    own = (
        (clustering.next_id, clustering.count, clustering.schedule.last_refit) if clustering else ()
    )
    return clusterer.count, *own
