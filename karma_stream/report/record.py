"""What the report is drawn from, in bounded memory."""

from __future__ import annotations

from collections.abc import Sequence
from copy import copy
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, TypeVar

import numpy as np

from karma_stream.alerts import wording
from karma_stream.alerts.alert import INFO, Alert
from karma_stream.alerts.alert_log import AlertLog
from karma_stream.online.records import Assignment, ClusterStatus, StateChange
from karma_stream.report.backtest_section import BacktestSection
from karma_stream.report.events import Events
from karma_stream.report.examples import Examples
from karma_stream.report.members import Members
from karma_stream.report.timeline import COLUMNS, EMPTY, OTHER, SLOTS, Timeline
from karma_stream.report.traces import Recent
from karma_stream.windows.window import Key
from karma_stream.words.text import clip

MAX_REASONS = 40
MAX_EXAMPLES = 3
# The report judges the present on the latest windows. Their number is this times the number of
# keys, so that every key is likely to be among them.
_LATEST_OF_KEY = 2
# A small fleet is judged on at least this many, so that one odd window is not a large share.
_LEAST_LATEST = 20
TESTS = {"score": 0, "ljung_box": 1}

T = TypeVar("T")


@dataclass(frozen=True)
class Cluster:
    """A cluster that has been seen. `status` is its latest, kept after it is merged or retired."""

    id: int
    slot: int
    status: ClusterStatus | None = None
    live: bool = True


class Aside(NamedTuple):
    """How many things were set aside for one reason, and the first few."""

    total: int
    examples: tuple[str, ...]


class Record:
    """What the sink holds. A position counts recorded windows; adding `offset` gives an index.

    Every attribute is flat or holds values that never change, so that it is cheap to copy.
    """

    timezone = "UTC"  # in which times are shown
    backtest: BacktestSection | None = None
    unconfirmed: tuple[str, ...] = ()  # the pages that a few more samples would settle

    def __init__(self, batch: bool) -> None:
        self.batch = batch
        self.windows = 0
        self.waiting = 0
        self.offset = 0
        self.last_time: Any = None
        self.clusters: dict[int, Cluster] = {}
        self.outliers = np.zeros(SLOTS, np.int64)
        self.events = Events(AlertLog(), {}, {})  # filled only in a snapshot
        self.sampled: tuple[float, ...] = ()  # the times of the first sample and of the latest
        self.watches_keys = True
        self.watched: frozenset[Key] = frozenset()  # the keys with enough of a past to be judged
        # Clusters that appeared or drifted and paged before the record began, each with the time.
        self.earlier_changes: dict[int, Any] = {}
        self.latest_slots, self.latest_outliers = np.zeros(0, np.uint8), np.zeros(0, bool)
        self.earlier_keys: dict[Key, tuple[Key, int]] = {}  # each with its source and cluster
        self.earlier_states: dict[Key, int] = {}  # from before the first recorded window
        self.recent: tuple[Recent, ...] = ()  # only in a snapshot
        self.aside: dict[tuple[str, str], Aside] = {}
        self.timeline = Timeline()
        self.members = Members(keeps_totals=batch)
        self.samples = Examples()

    @property
    def may_watch(self) -> bool:
        """Whether a key is watched once it has sent enough. A batch fit watches none."""
        return self.watches_keys and not self.batch

    def interval(self, cluster: int) -> float | None:
        """Return the seconds between a cluster's samples, if they are known."""
        known = self.clusters.get(cluster)
        return known.status.interval if known and known.status else None

    def names(self) -> dict[int, str]:
        """The names that clusters have now, or had when they ended."""
        known = (each.status for each in self.clusters.values() if each.status)
        return {status.id: clip(status.name) for status in known if status.name}

    def called(self, cluster: int) -> str:
        """Return a cluster as a sentence refers to it."""
        return wording.cluster(cluster, self.names().get(cluster))

    def detached(self) -> Record:
        """Return a copy that later changes leave alone."""
        twin = _detach(self)
        for name in ("timeline", "members", "samples"):
            setattr(twin, name, _detach(getattr(twin, name)))
        return twin

    def add_assignments(self, assignments: list[Assignment]) -> np.ndarray:
        """Count the next windows, and return their clusters' slots."""
        timeline = self.timeline
        start, end = self.windows, self.windows + len(assignments)
        self._make_room(end)
        ids = [each.cluster for each in assignments]
        slot_of = {cluster: self._slot(cluster) for cluster in sorted(set(ids))}
        slots = np.array([slot_of[cluster] for cluster in ids], np.uint8)
        columns = np.arange(start, end) // timeline.width
        np.add.at(timeline.counts.reshape(-1), columns * SLOTS + slots, 1)
        outliers = np.array([each.outlier for each in assignments], bool)
        np.add.at(self.outliers, slots[outliers], 1)
        self.members.add([each.key for each in assignments], slots, columns, start)
        latest = max(_LEAST_LATEST, _LATEST_OF_KEY * len(self.members.rows))
        self.latest_slots = np.append(self.latest_slots, slots)[-latest:]
        self.latest_outliers = np.append(self.latest_outliers, outliers)[-latest:]
        for position in range(start + -start % timeline.width, end, timeline.width):
            timeline.times[position // timeline.width] = assignments[position - start].time
        self.windows, self.last_time = end, assignments[-1].time
        return slots

    def add_state_changes(self, changes: Sequence[StateChange]) -> None:
        """Their windows must have been recorded. Those from before the record are passed over."""
        for index, key, state in changes:
            if index >= self.offset and (row := self.members.rows.get(key)) is not None:
                column = self.timeline.column(index - self.offset)
                self.members.entered[row, column] = self._slot(state)

    def present_states(self) -> dict[Key, int]:
        """Each key's state, unless it has none or that cluster has ended."""
        ids = {each.slot: each.id for each in self.clusters.values()}
        slots = zip(self.members.rows, self.members.last_entered().tolist(), strict=True)
        states = self.earlier_states | {key: ids.get(at, -1) for key, at in slots if at != EMPTY}
        live = {each.id for each in self.clusters.values() if each.live}
        return {key: state for key, state in states.items() if state in live}

    def add_status(self, status: Sequence[ClusterStatus]) -> None:
        live = {each.id for each in status}
        for cluster in self.clusters.values():
            if cluster.live and cluster.id not in live:
                self.clusters[cluster.id] = replace(cluster, live=False)
        note, position = self.timeline.note_level, self.windows - 1
        for each in status:
            if (slot := self._slot(each.id)) != OTHER:
                self.clusters[each.id] = Cluster(each.id, slot, each)
                note(position, slot, TESTS["score"], each.score_shift, each.score_threshold)
                note(
                    position,
                    slot,
                    TESTS["ljung_box"],
                    each.ljung_box_shift,
                    each.ljung_box_threshold,
                )

    def models_of(self, alert: Alert) -> dict[int, Any]:
        """The present models of the clusters that an alert names."""
        named = [alert.cluster, *map(alert.evidence.get, ("from_cluster", "to_cluster", "parent"))]
        clusters = [self.clusters[each] for each in named if each in self.clusters]
        return {each.id: each.status.model for each in clusters if each.status}

    def add_aside(self, reason: str, count: int, unit: str, example: str) -> None:
        aside = self.aside
        if count <= 0:
            return
        if (reason, unit) not in aside and len(aside) >= MAX_REASONS:
            reason = "other reasons"
        total, examples = aside.get((reason, unit), (0, ()))
        if example and len(examples) < MAX_EXAMPLES and example not in examples:
            examples = (*examples, example)
        aside[reason, unit] = Aside(total + count, examples)

    def _make_room(self, windows: int) -> None:
        while windows > COLUMNS * self.timeline.width:
            self.timeline.fold()
            self.members.fold()

    def _slot(self, cluster: int) -> int:
        clusters = self.clusters
        if cluster not in clusters:
            slot = len(clusters) + OTHER + 1
            if slot == SLOTS and (slot := self._free_slot()) == OTHER:
                return OTHER
            clusters[cluster] = Cluster(cluster, slot)
        return clusters[cluster].slot

    def _free_slot(self) -> int:
        """Forget the oldest cluster that has ended, and return its slot."""
        ended = next((each for each in self.clusters.values() if not each.live), None)
        if ended is None:
            return OTHER
        slot = self.clusters.pop(ended.id).slot
        for counts in (self.timeline.counts.T, self.outliers):
            counts[OTHER] += counts[slot]
            counts[slot] = 0
        self.timeline.levels[:, slot] = np.nan
        self.latest_slots[self.latest_slots == slot] = OTHER
        self.members.release(slot)
        self.samples.release(slot)
        return slot

    def add_alert(self, alert: Alert) -> int:
        """Mark an alert on the timeline, and return its position."""
        evidence = alert.evidence
        position = min(max(alert.index - self.offset, 0), max(self.windows + self.waiting - 1, 0))
        self._make_room(position + 1)
        if alert.severity != INFO:
            self.timeline.alerts[self.timeline.column(position)] += 1
        test = TESTS.get(evidence.get("trigger", ""))
        if alert.kind == "drift" and test is not None and alert.cluster in self.clusters:
            # The monitor starts afresh after an alert, so no status shows the peak.
            slot = self.clusters[alert.cluster].slot
            statistic, threshold = evidence.get("statistic"), evidence.get("threshold")
            self.timeline.note_level(position, slot, test, statistic, threshold)
        return position


def _detach(holder: T) -> T:
    """Copy an object and, one level down, its attributes."""
    twin = copy(holder)
    vars(twin).update({name: copy(value) for name, value in vars(holder).items()})
    return twin
