"""Keys whose windows go on fitting no cluster, and are too unlike each other to get their own."""

from typing import Any, NamedTuple

import numpy as np

from karma_stream.alerts import wording
from karma_stream.online.core.clustering import Clustering
from karma_stream.online.core.keys import NO_KEY
from karma_stream.online.core.minibatch import MiniBatch
from karma_stream.online.core.monitor import Monitor, observer
from karma_stream.online.core.renumbering import Renumbering, is_among
from karma_stream.online.lifecycle import births, pool
from karma_stream.online.lifecycle.candidate import Candidate
from karma_stream.storage.section import Section

# An outlier adds 1 to its key's cumulative sum, and any other window takes this much off. So the
# sum grows while more than 60% are outliers.
_FOR_A_FIT = 1.5
# The alert waits for this many times the outliers that a cluster needs, so that they have had
# their chance to get one.
_PATIENCE = 2
# Keys that are this far toward the threshold are named in the same alert.
_ALONG = 0.5

_MISFIT = np.dtype(
    [
        ("sum", "f8"),  # at most the threshold
        ("onset", "i8"),  # the index at which it last rose from 0
        ("told", "i8"),  # 1 from an alert until it is back at 0
    ]
)


class MisfitState(NamedTuple):
    keys: np.ndarray  # by slot
    due: np.ndarray  # one value: whether a key has reached the threshold
    threshold: float


@observer(MisfitState)
def _observe(state: MisfitState, batch: MiniBatch) -> bool:
    check = False
    for window in batch.windows:
        if window["key"] == NO_KEY:
            continue
        key = state.keys[window["key"]]
        if key["sum"] == 0:
            key["onset"], key["told"] = window["index"], 0
        step = 1.0 if window["outlier"] else -_FOR_A_FIT
        key["sum"] = min(max(key["sum"] + step, 0.0), state.threshold)
        check |= key["sum"] == state.threshold and not key["told"]
    state.due[0] |= check
    return check


class MisfitMonitor(Monitor):
    """Raises `new_cluster` with `created` false, once for a key until it has fitted again."""

    name = "misfit"

    def __init__(self, clustering: Clustering) -> None:
        keys = np.zeros(len(clustering.keys.table), _MISFIT)
        threshold = float(_PATIENCE * clustering.settings.min_cluster_size)
        self.state = MisfitState(keys, np.zeros(1, bool), threshold)

    def check(self, clustering: Clustering) -> None:
        keys, due, threshold = self.state
        if not due[0]:
            return
        due[0], untold = False, keys["sum"] * (keys["told"] == 0)
        if untold.max() < threshold:
            return
        slots = np.flatnonzero(untold >= _ALONG * threshold)
        keys["told"][slots] = 1
        onset = int(keys["onset"][untold == threshold].min())
        outliers = pool.outliers(clustering, onset)
        outliers = outliers.take(is_among(outliers.tags["key"], slots))
        if outliers.size:  # else they have just been given a cluster
            self._announce(clustering, pool.as_one_kind(clustering, outliers, onset), len(slots))

    def _announce(self, clustering: Clustering, candidate: Candidate, keys: int) -> None:
        evidence = births.evidence_of(clustering, candidate)
        clustering.raise_alert(
            "new_cluster",
            evidence["parent"],
            f"{wording.names(evidence['keys'], keys)} {'has' if keys == 1 else 'have'} fitted no "
            f"cluster since about {clustering.when(candidate.onset)}. The odd windows show "
            f"{births.difference(clustering, candidate)}.",
            trigger="misfit",
            statistic=self.state.threshold,
            threshold=self.state.threshold,
            **evidence,
            created=False,
        )

    def kind_declined(self, clustering: Clustering) -> None:
        self.state.keys["told"] |= self.state.keys["sum"] > 0

    def clusters_renumbered(self, rows: Renumbering, clustering: Clustering) -> None:
        """A new cluster may be theirs, so keys must show again that they fit none."""
        keys = self.state.keys
        keys["sum"] = np.minimum(keys["sum"], _ALONG * self.state.threshold)

    def keys_renumbered(self, slots: Renumbering) -> None:
        keys = slots.carry(self.state.keys, np.zeros(slots.total, _MISFIT))
        self.state = self.state._replace(keys=keys)

    def save(self, clustering: Clustering) -> dict[str, Any]:
        return {"keys": self.state.keys[: len(clustering.keys.names)], "due": self.state.due}

    def restore(self, section: Section, clustering: Clustering) -> None:
        super().restore(section, clustering)
        section.within("keys.onset", self.state.keys["onset"], 0, clustering.now)
        section.within("keys.sum", self.state.keys["sum"], 0, self.state.threshold)
