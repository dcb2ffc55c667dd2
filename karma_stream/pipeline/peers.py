"""What the clusters know of a key: where it belongs, its peers, and the tails of keys like it."""

from collections.abc import Callable
from typing import Any

import numpy as np

from karma_stream.alerts.finding import Finding
from karma_stream.errors import InvalidWindowError
from karma_stream.online.core.clustering import Clustering
from karma_stream.online.families.arma_family import ArmaFamily
from karma_stream.pipeline.known_states import is_known_move
from karma_stream.windows.window import Key

# Changes that begin within this many warm-ups, or rounds of the keys, only correct the warm-up.
_SETTLING = 2
# An excursion is measured against this many samples before it.
_CALM = 32
# A new key borrows the excursion that this share of its cluster's stored windows stay within, once
# there are enough of them. It is about the greatest in 2,500 samples.
_WITHIN, _LEAST_STORED = 0.95, 40
# A cluster is only a rough guide, so it excuses nothing stronger than this.
_MOST_ROUTINE = 10.0
# Beyond this many, peers are only sampled for whether they moved, which keeps an alert cheap.
_MOST_ASKED = 2000
_MOST_METRICS = 1000  # bounds the memory of the search for peers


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


class Peers:
    """Answers the pager's questions, as of one moment of the stream."""

    def __init__(
        self,
        clustering: Clustering | None,
        metrics: MetricIndex,
        windows: int,
        keys: int,
        warmup: int,
    ) -> None:
        self._clustering, self._metrics, self.windows = clustering, metrics, windows
        self.round = max(keys, 1)
        self.settled_at = _SETTLING * max(warmup, self.round)
        self.names = clustering.names if clustering else {}
        # Otherwise a window may be a whole source, and is not stored as one plain series.
        self._clusters_keys_alone = bool(clustering and isinstance(clustering.family, ArmaFamily))

    def home(self, key: Key, source: Key = None) -> int:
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
        """Its home; or else that of most keys of its metric, or the one that suits its values."""
        home = self.home(finding.key, finding.source)
        if home >= 0 or self._clustering is None or not self._clusters_keys_alone:
            return home
        homes = (
            self._clustering.homes(self._same_metric(finding)).tolist() if finding.metric else []
        )
        if known := [home for home in homes if home >= 0]:
            return int(np.bincount(known).argmax())
        try:
            panel = self._clustering.family.preprocessing.panel([finding.recent])
        except InvalidWindowError:
            return -1
        return int(self._clustering.nearest_ids(panel, self._clustering.clusters.live)[0])

    def peers(self, finding: Finding, moved: Callable[[Key], bool]) -> tuple[int, int]:
        """Its peers share its cluster and its metric's name."""
        if (cluster := self.cluster_of(finding)) < 0 or self._clustering is None:
            return 0, 0
        if finding.metric and self.home(finding.key) < 0 and not self._clusters_keys_alone:
            return self._peers_of_source(finding, cluster, moved)
        slots, names = self._same_metric(finding), self._clustering.keys.names
        own = self._clustering.keys.slots.get(finding.key, -1)
        slots = slots[(self._clustering.homes(slots) == cluster) & (slots != own)]
        asked = slots[:: len(slots) // _MOST_ASKED + 1].tolist()
        count = sum(moved(names[slot]) for slot in asked)
        return len(slots), round(count * len(slots) / max(len(asked), 1))

    def _peers_of_source(
        self, finding: Finding, cluster: int, moved: Callable[[Key], bool]
    ) -> tuple[int, int]:
        """For a channel: the same channel of the other sources in its source's cluster."""
        assert self._clustering is not None
        names, key, source = self._clustering.keys.names, str(finding.key), str(finding.source)
        slots = np.flatnonzero(self._clustering.homes(np.arange(len(names))) == cluster).tolist()
        others = [str(names[at]) for at in slots if names[at] != finding.source and source in key]
        asked = others[:: len(others) // _MOST_ASKED + 1]
        count = sum(moved(key.replace(source, other, 1)) for other in asked)
        return len(others), round(count * len(others) / max(len(asked), 1))

    def is_routine(self, finding: Finding) -> bool:
        """Whether a new key's excursion, and its largest step, are within its cluster's."""
        clustering = self._clustering
        if not (finding.recent and clustering and finding.kind in ("spike", "amplitude", "level")):
            return False
        if finding.strength > _MOST_ROUTINE or not self._clusters_keys_alone:
            return False
        rows = np.flatnonzero(clustering.stats["id"] == self.cluster_of(finding))
        stored = clustering.store.windows(int(rows[0])) if len(rows) else None
        if stored is None or stored.size < _LEAST_STORED:
            return False
        try:
            own = clustering.family.preprocessing.panel([finding.recent]).series(0)
        except InvalidWindowError:
            return False
        rows, lengths = stored.samples, stored.tags["length"]
        # A daily cycle goes as far as a jump does, but not from one sample to the next.
        return _is_within(own, rows, lengths) and _is_within(
            np.diff(own), np.diff(rows), lengths - 1
        )

    def is_known_move(self, finding: Finding) -> bool:
        return bool(self._clustering and is_known_move(self._clustering, finding))

    def added_loss(self, before: Any, after: Any) -> float:
        assert self._clustering is not None
        return self._clustering.family.added_loss(before, after)

    def _same_metric(self, finding: Finding) -> np.ndarray:
        assert self._clustering is not None
        return self._metrics.slots(self._clustering.keys.names, finding)


def _is_within(own: np.ndarray, rows: np.ndarray, lengths: np.ndarray) -> bool:
    known = np.sort(_excursions(rows, lengths))
    return bool(_excursions(own[None], np.array([len(own)])) <= known[int(_WITHIN * len(known))])


def _excursions(rows: np.ndarray, lengths: np.ndarray) -> np.ndarray:
    """Each series' furthest value from its first few, in units of their own mean deviation."""
    inside, counts = np.arange(rows.shape[1]) < lengths[:, None], np.minimum(lengths, _CALM)
    centres = (rows * inside)[:, :_CALM].sum(axis=1, dtype=float) / counts
    distances = np.abs(rows - centres[:, None]) * inside
    spreads = distances[:, :_CALM].sum(axis=1) / counts
    return np.divide(distances.max(axis=1), spreads, np.full(len(rows), np.inf), where=spreads > 0)
