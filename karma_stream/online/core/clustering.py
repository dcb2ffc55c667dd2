"""A ready learner's parts, and the changes that several of them must hear of."""

from collections import deque
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np

from karma_stream.alerts import wording
from karma_stream.online.core import loop
from karma_stream.online.core.alert_queue import AlertQueue
from karma_stream.online.core.allowance import Allowance
from karma_stream.online.core.clusters import Clusters, usual_excess
from karma_stream.online.core.family import Family
from karma_stream.online.core.intervals import Intervals
from karma_stream.online.core.keys import NO_KEY, Keys
from karma_stream.online.core.monitor import Monitor
from karma_stream.online.core.renumbering import Renumbering, is_among
from karma_stream.online.core.window_store import WIDEST, Stored, WindowStore
from karma_stream.online.learner_settings import LearnerSettings
from karma_stream.online.records import StateChange
from karma_stream.times import seconds_or_nan
from karma_stream.windows.panel import Panel
from karma_stream.windows.window import Key

M = TypeVar("M", bound=Monitor)

# A cluster that is new, or has just moved, takes this many windows before its reference freezes,
# since the windows that gave it its model were picked for being odd.
SETTLING = 32
# The `run_correlation` above which windows count as arriving kind by kind.
IN_RUNS = 0.4
# Stored windows older than this, such as a rare cluster's, say little of the present boundaries.
RECENT = 3000
# A normal score exceeds this once in 2,000 windows.
_OUTLIER = 3.3
# A boundary that moves more than these shares of a cluster's windows, or of all windows, shifts
# their statistics by enough for a monitor to notice in time.
_MOVED_OF_CLUSTER, _MOVED_OF_ALL = 0.03, 0.02
# Keeps `run_correlation` defined where one cluster has nearly every window.
_LEAST_MIXING = 0.01
# The keys of this many of a cluster's latest windows give it its clock.
_CLOCKED_BY = 32
# The evidence that holds the id of a cluster.
_OTHER_CLUSTERS = ("from_cluster", "to_cluster", "parent")
# Bounds the memory of a learner whose changes of state nobody takes.
_MOST_CHANGES = 10_000


class StateChanges(deque[StateChange]):
    def __deepcopy__(self, memo: Any) -> "StateChanges":
        """They cannot change, and a call for each of them would be slow."""
        return self.copy()


@dataclass
class Schedule:
    """When periodic work is due, in windows learned."""

    next_upkeep: int = 0
    next_review: int = 0
    review_gap: int = 0
    last_refit: int = 0


class Clustering:
    """The clusters, their stored windows and keys, and the monitors that watch them."""

    def __init__(self, settings: LearnerSettings, family: Family) -> None:
        self.settings, self.family = settings, family
        self.counters = np.zeros(1, loop.COUNTERS)
        self.clusters = Clusters.empty(0, family)
        self.store = WindowStore.empty(0, 1)  # a ring for each cluster
        self.pool = WindowStore.empty(1, 1)  # one ring, of outliers
        self.keys = Keys()
        self.monitors: list[Monitor] = []
        self.alerts = AlertQueue()
        self.state_changes = StateChanges(maxlen=_MOST_CHANGES)  # which are not saved
        self.schedule = Schedule()
        self.allowance = Allowance()
        self.next_id = 0
        self.names: dict[int, str] = {}
        # The ids of a `Segmenter`'s states. Every key knows them, and none is split or retired.
        self.given_states: set[int] = set()
        self.intervals = Intervals(settings.max_keys)
        # Models that were announced but given no cluster, so that they are announced once.
        self.declined = np.empty((0, self.family.size))
        self.parameters = loop.Parameters(
            family=family.parameters,
            signals=family.signals,
            freedom=float(family.freedom),
            batch_size=settings.batch_size,
            memory=settings.memory,
            textbook=settings.textbook,
            outlier_threshold=settings.threshold("outlier", _OUTLIER),
        )

    @property
    def now(self) -> int:
        """The number of windows learned, which is the index of the next."""
        return self.counters["windows"].item()

    @property
    def stats(self) -> np.ndarray:
        return self.clusters.stats

    @property
    def count(self) -> int:
        """The number of clusters."""
        return len(self.clusters.stats)

    @property
    def seconds(self) -> float:
        """The time of the latest window, or NaN."""
        return seconds_or_nan(self.alerts.time_of(self.now - 1, self.now))

    def id(self, row: int) -> int:
        return int(self.stats["id"][row])

    def monitor(self, kind: type[M]) -> M:
        return next(monitor for monitor in self.monitors if isinstance(monitor, kind))

    def admit(
        self, panel: Panel, keys: Sequence[Key] | None, times: Sequence[Any] | None
    ) -> np.ndarray:
        """Make room for the next windows, note their times, and return their keys' slots."""
        slots = self.keys.look_up(keys) if keys else np.full(panel.size, NO_KEY)
        self.renumber_keys(self.keys.grow())
        if (longest := min(max(panel.lengths.tolist()), self.family.widest)) > self.store.width:
            self.store, self.pool = self.store.widened(longest), self.pool.widened(longest)
        self.alerts.note_times(self.now, panel.size, times)
        return slots

    def advance(self, panel: Panel, slots: np.ndarray, mode: int, results: np.ndarray) -> int:
        """Run the compiled loop. Return how many windows it took if it stopped for a check."""
        states = tuple([monitor.state for monitor in self.monitors])
        arrays = loop.LoopArrays(
            self.counters, self.clusters, self.store, self.pool, self.keys.table, states
        )
        return loop.advance(arrays, self.parameters, panel, slots, mode, results)

    def nearest_ids(self, panel: Panel, models: np.ndarray) -> np.ndarray:
        """The cluster of least loss for each window, by the live models or by the references."""
        return self.stats["id"][self.family.nearest(panel, models)]

    def homes(self, slots: np.ndarray) -> np.ndarray:
        """The id of the cluster in which each of some keys has settled, or -1."""
        homes, windows = self.keys.table["home"][slots], self.keys.table["windows"][slots]
        return np.where((windows > 0) & is_among(homes, self.stats["id"]), homes, -1)

    def excess_at(self, row: int, score: float) -> float:
        """The excess loss at which a window of a cluster gets this score."""
        mean, spread = usual_excess(self.stats[row], self.family.freedom, False)
        return float(mean + score * spread) ** 3

    def run_correlation(self) -> float:
        """How much a window's cluster follows the last one's: 0 if well mixed, 1 in long runs."""
        shares = self.stats["windows"] / max(self.stats["windows"].sum(), 1)
        chance, repeated = shares @ shares, self.counters["repeats"][0] / self.now
        return float((repeated - chance) / max(1 - chance, _LEAST_MIXING))

    def outlier_share(self) -> float:
        """Of all the windows that the present clusters have had."""
        return float(self.stats["outliers"].sum() / max(self.stats["windows"].sum(), 1))

    def when(self, index: int) -> str:
        """A window's date, or else its place in the stream."""
        time = self.alerts.time_of(index, self.now)
        return wording.moment(time, self.settings.timezone) or f"window {index:,}"

    def called(self, cluster: int) -> str:
        """A cluster's id, with its name if it has one."""
        return wording.cluster(cluster, self.names.get(cluster))

    def rename(self, cluster: int, name: str | None) -> None:
        self.names.pop(cluster, None)
        if name:
            self.names[cluster] = name
        else:
            self.stats["taught"][self.stats["id"] == cluster] = 0

    def interval(self, row: int, windows: Stored | None = None) -> float | None:
        """The seconds between the samples of a cluster's latest windows, or of these."""
        if rate := self.settings.sample_rate:
            return 1 / rate
        if not self.intervals:
            return None
        tags = self.store.latest_tags(row, _CLOCKED_BY) if windows is None else windows.tags
        slots = tags["key"][-_CLOCKED_BY:].tolist()
        keys = [None if slot == NO_KEY else self.keys.names[slot] for slot in slots]
        return self.intervals.shared_by(keys, self.seconds)

    def raise_alert(self, kind: str, cluster: int, message: str, **evidence: Any) -> None:
        """Queue an alert for the latest window. Models among the evidence become coefficients."""
        if evidence.keys() >= {"before", "after"}:
            evidence |= self.family.what_changed(evidence["before"], evidence["after"])
        for name in evidence.keys() & {"before", "after"}:
            evidence[name] = self.family.coefficients(evidence[name])
        # Slots are given out ahead of the loop, so their number would depend on chunking.
        evidence["live_keys"] = self.keys.count_seen()
        ids = [cluster, *map(evidence.get, _OTHER_CLUSTERS), *evidence.get("shares_after", ())]
        if names := {str(each): name for each, name in self.names.items() if each in ids}:
            evidence["cluster_names"] = dict(sorted(names.items()))
        self.alerts.add(kind, cluster, message, evidence, self.now)

    def add_cluster(self, model: np.ndarray, members: Panel) -> int:
        """Give a model the next id and a row of its own; return the row."""
        row = self.count
        self._renumber_clusters(Renumbering(np.arange(row), row + 1))
        stats = self.stats[row]
        stats["id"], stats["last_seen"] = self.next_id, self.now
        stats["length"] = (
            self.family.samples(members.lengths).mean() // 1 if members.size else WIDEST
        )
        self.next_id += 1
        self.set_model(row, model, members)
        self.learn_usual(row, members)
        return row

    def remove_cluster(self, row: int) -> None:
        self._renumber_clusters(Renumbering(np.delete(np.arange(self.count), row), self.count - 1))
        self.declined = self.declined[:0]

    def _renumber_clusters(self, rows: Renumbering) -> None:
        self.clusters = rows.carry(self.clusters, Clusters.empty(rows.total, self.family))
        self.store = rows.carry(self.store, WindowStore.empty(rows.total, self.store.width))
        for monitor in self.monitors:
            monitor.clusters_renumbered(rows, self)

    def renumber_keys(self, slots: Renumbering | None) -> None:
        """Pass on a change to the table of keys, if there was one."""
        if slots is not None:
            slots.translate(self.store.tags["key"])
            slots.translate(self.pool.tags["key"])
            for monitor in self.monitors:
                monitor.keys_renumbered(slots)

    def set_model(self, row: int, model: np.ndarray, members: Panel) -> None:
        """Start a cluster afresh from a model and the windows that it was fitted to.

        A taught cluster keeps the model that it has.
        """
        model = self.clusters.live[row] if self.stats["taught"][row] else model
        self.clusters.live[row] = self.clusters.reference[row] = model
        self.clusters.information[row] = self.family.information(members, model)
        self.stats["changed"][row] = self.now
        self.allowance.renew()
        self.settle_again(row)

    def learn_usual(self, row: int, members: Panel) -> None:
        """Take a cluster's usual excess loss from these windows."""
        self.clusters.set_usual_excess(row, self.family.excess(members, self.clusters.live[row]))

    def settle_again(self, row: int) -> None:
        """Pause the watch on a cluster until it has a new reference and baseline."""
        self.stats["settles_at"][row] = self.stats["windows"][row] + SETTLING
        self.restart_baseline(row)

    def freeze_reference(self, row: int) -> None:
        """End a cluster's settling: fix its live model as its reference, and begin a baseline."""
        with self.changing_references(self.now):
            self.clusters.reference[row] = self.clusters.live[row]
        self.restart_baseline(row)
        self.stats["settles_at"][row] = 0

    def restart_baseline(self, row: int) -> None:
        self.stats["split_due"][row] = 0
        for monitor in self.monitors:
            monitor.cluster_changed(row)

    def restart_shares(self) -> None:
        for monitor in self.monitors:
            monitor.shares_changed(self)

    @contextmanager
    def changing_references(self, onset: int) -> Iterator[None]:
        """Afterwards, restart the baseline of each cluster that has gained or lost windows.

        A neighbour would otherwise report the same event again.
        """
        stored = self.store.windows(since=self.now - RECENT)
        panel, losses = stored.panel(), dict[bytes, np.ndarray]()
        before = self._nearest_references(panel, losses)
        yield
        after = self._nearest_references(panel, losses)
        for row, cluster in enumerate(self.stats["id"]):
            moved = (before == cluster) != (after == cluster)
            lately = moved[stored.indices >= onset].sum()
            if moved.sum() > _MOVED_OF_CLUSTER * (before == cluster).sum() or lately > 1:
                self.restart_baseline(row)
        if (before != after).sum() > _MOVED_OF_ALL * stored.size:
            self.restart_shares()

    def _nearest_references(self, panel: Panel, losses: dict[bytes, np.ndarray]) -> np.ndarray:
        """Each window's cluster by the references. `losses` keeps those of each model so far."""
        models = self.clusters.reference
        if new := [model for model in models if model.tobytes() not in losses]:
            table = self.family.losses(panel, new)
            losses.update(zip((model.tobytes() for model in new), table.T, strict=True))
        return self.stats["id"][np.argmin([losses[model.tobytes()] for model in models], axis=0)]
