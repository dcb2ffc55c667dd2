"""What the clusters know of a key: where it belongs, and the states that it is known to visit."""

from collections import Counter
from collections.abc import Callable
from typing import Any

import numpy as np

from karma_stream.alerts.finding import Finding
from karma_stream.online.core.clustering import Clustering
from karma_stream.online.families.arma_family import ArmaFamily
from karma_stream.pipeline.known_states import is_known_move
from karma_stream.windows.key_names import split_key
from karma_stream.windows.window import Key

# Changes that begin within this many warm-ups, or rounds of the keys, only correct the warm-up.
_SETTLING = 2
# A source with this many metrics is like a server, some of which change rhythm with every load.
_MANY_METRICS = 5
_MOST_METRICS = 1000  # bounds the memory of the search for keys of one metric


class MetricIndex:
    """Finds the keys of one metric. It follows from the keys' names, so it is not saved."""

    def __init__(self) -> None:
        self._names: list[Key] = []
        self._found: dict[tuple[str, str], tuple[int, np.ndarray]] = {}

    def __deepcopy__(self, memo: object) -> "MetricIndex":
        return MetricIndex()

    def slots(self, names: list[Key], finding: Finding) -> np.ndarray:
        """Those named like its key, but for the source. `names` only grows until replaced."""
        if names is not self._names or len(self._found) > _MOST_METRICS:
            self._names, self._found = names, {}
        start, source, end = str(finding.key).partition(str(finding.source))
        start = start if source else ""
        searched, slots = self._found.get((start, end), (0, np.zeros(0, np.int64)))
        fresh = enumerate(map(str, names[searched:]), searched)
        more = [slot for slot, name in fresh if name.startswith(start) and name.endswith(end)]
        slots = np.append(slots, more) if more else slots
        self._found[start, end] = len(names), slots
        return slots


class ClusterFacts:
    """Answers the pager's questions, as of one moment of the stream."""

    def __init__(
        self,
        clustering: Clustering | None,
        metrics: MetricIndex,
        windows: int,
        keys: int,
        warmup: int,
        is_sampled: Callable[[Key], bool],
    ) -> None:
        self._is_sampled = is_sampled
        self._clustering, self._metrics, self.windows = clustering, metrics, windows
        self.round = max(keys, 1)
        self.settled_at = _SETTLING * max(warmup, self.round)
        self.names = clustering.names if clustering else {}
        # Otherwise a window may be a whole source, and is not stored as one plain series.
        self._clusters_keys_alone = bool(clustering and isinstance(clustering.family, ArmaFamily))

    def home(self, key: Key, source: Key) -> int:
        """The cluster in which a key has settled, or its source if it is a channel; or -1."""
        if self._clustering is None:
            return -1
        slots = self._clustering.keys.slots
        if key not in slots and not self._clusters_keys_alone:
            key = source
        if (slot := slots.get(key)) is None:
            return -1
        return int(self._clustering.homes(np.array([slot]))[0])

    def cluster_of(self, finding: Finding) -> int:
        """Its home; or else that of most keys of its metric."""
        home = self.home(finding.key, finding.source)
        if home >= 0 or self._clustering is None or not self._clusters_keys_alone:
            return home
        homes = (
            self._clustering.homes(self._same_metric(finding)).tolist() if finding.metric else []
        )
        known = [home for home in homes if home >= 0]
        return int(np.bincount(known).argmax()) if known else -1

    def are_server_metrics(self, keys: list[Key]) -> bool:
        """Whether each of some keys is one of a source's many, and is watched sample by sample."""
        if not (keys and self._clustering and all(map(self._is_sampled, keys))):
            return False
        metrics = Counter(split_key(name)[0] for name in self._clustering.keys.names)
        return all(metrics[split_key(key)[0]] >= _MANY_METRICS for key in keys)

    def is_known_move(self, finding: Finding) -> bool:
        return bool(self._clustering and is_known_move(self._clustering, finding))

    def added_loss(self, before: Any, after: Any) -> float:
        assert self._clustering is not None
        return self._clustering.family.added_loss(before, after)

    def _same_metric(self, finding: Finding) -> np.ndarray:
        assert self._clustering is not None
        return self._metrics.slots(self._clustering.keys.names, finding)
