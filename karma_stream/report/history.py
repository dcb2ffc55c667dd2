"""Record what a learner did, in bounded memory, for the report and the plots."""

from __future__ import annotations

import threading
from collections import deque
from collections.abc import Iterable, Mapping, Sequence
from copy import copy
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, NamedTuple, TypeVar

import numpy as np

from karma_stream.alerts.alert import INFO, Alert
from karma_stream.alerts.kinds import KINDS
from karma_stream.alerts.wording import is_epoch
from karma_stream.detect.scanner import Readings
from karma_stream.online.records import Assignment, ClusterStatus, Outcome
from karma_stream.report.events import Event, Events, inherited
from karma_stream.report.excerpts import Excerpt, compact
from karma_stream.report.members import Members
from karma_stream.report.recorder import Recorder
from karma_stream.report.samples import Samples
from karma_stream.report.timeline import COLUMNS, OTHER, SLOTS, Timeline
from karma_stream.report.traces import Recent
from karma_stream.watch.feed import feed
from karma_stream.watch.watcher import Watcher
from karma_stream.windows.window import Window

if TYPE_CHECKING:
    from karma_stream.online.learner import OnlineKARMA

MAX_REASONS = 40
MAX_EXAMPLES = 3
MAX_HELD = 5_000
BLOCK = 8_192
LEAST_STEP = 16
# The latest values of all keys that a page has room for, and the least and most for one.
RECENT_VALUES, LEAST_RECENT, MOST_RECENT = 400_000, 24, 120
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
    """What a `History` holds. A position counts recorded windows; adding `offset` gives an index.

    Every attribute is flat or holds values that never change, so that it is cheap to copy.
    """

    def __init__(self, batch: bool) -> None:
        self.batch = batch
        self.windows = 0
        self.waiting = 0
        self.offset = 0
        self.last_time: Any = None
        self.clusters: dict[int, Cluster] = {}
        self.outliers = np.zeros(SLOTS, np.int64)
        self.events = Events()
        self.sampled: tuple[float, ...] = ()  # the times of the first sample and of the latest
        self.recent: tuple[Recent, ...] = ()  # only in a snapshot
        self.aside: dict[tuple[str, str], Aside] = {}
        self.timeline = Timeline()
        self.members = Members()
        self.samples = Samples()

    def interval(self, cluster: int) -> float | None:
        """Return the seconds between a cluster's samples, if they are known."""
        known = self.clusters.get(cluster)
        return known.status.interval if known and known.status else None


class History:
    """What a learner has done so far: the input of `render`, `write_report` and `plot`.

    Memory is bounded however long the stream. One thread may record while others render.
    It may start at any point of a learner's life, and may stay empty.

    Pass `batch=True` for the result of a batch fit, where nothing was watched for change.
    """

    def __init__(self, *, batch: bool = False) -> None:
        self._record = Record(batch)
        self._held: deque[Window] = deque(maxlen=MAX_HELD)
        self._recorder = Recorder()
        self._lock = threading.Lock()

    def process(self, learner: OnlineKARMA | Watcher, windows: Any) -> tuple[Outcome, list[Alert]]:
        """Call `learner.process` and `learner.pop_alerts`, record, and return both results.

        The results are those of one call. The windows go in a few at a time while the stream is
        short, so that the timeline has readings of each cluster's statistics between alerts.

        Given a `Watcher`, it takes samples in place of windows, as that one's `learn_many` does.
        """
        if isinstance(learner, Watcher):
            return self._watch(learner, windows)
        whole, alerts, start = Outcome([], []), [], 0
        while start < len(windows):
            part = windows[start : start + max(LEAST_STEP, self._record.timeline.width)]
            outcome = learner.process(part)
            raised = learner.pop_alerts()
            self.record(part, outcome, raised, learner.status())
            whole.assignments.extend(outcome.assignments)
            whole.rejections.extend(
                each._replace(position=start + each.position) for each in outcome.rejections
            )
            alerts += raised
            start += len(part)
        self._follow(learner)
        return whole, alerts

    def flush(self, learner: OnlineKARMA | Watcher) -> tuple[Outcome, list[Alert]]:
        """At the end of the input, call `learner.flush`, record, and return as `process` does."""
        if isinstance(learner, Watcher):
            learner.flush()
            learner = learner.learner
        outcome, alerts = Outcome(learner.flush(), []), learner.pop_alerts()
        self.record([], outcome, alerts, learner.status())
        self._follow(learner)
        return outcome, alerts

    def record(
        self,
        windows: Sequence[Window] = (),
        outcome: Outcome | None = None,
        alerts: Iterable[Alert] = (),
        status: Sequence[ClusterStatus] | None = None,
    ) -> None:
        """Record one call of `process` or `assess` that the caller made itself.

        `windows` went in and `outcome` came out, rejections included; `alerts` and `status` were
        read just after. Windows held for warm-up are matched to their assignments when those come.
        Any argument may be left out: `record(status=learner.status())` shows a restored learner's
        clusters before its first window, and without `windows` none is drawn.
        """
        with self._lock:
            if outcome is not None:
                self._add_values(windows, outcome)
                self._add_outcome(windows, outcome)
            if status is not None:
                self._add_status(status)
            for alert in alerts:
                self._add_alert(alert)

    def set_aside(
        self, reason: str, count: int = 1, *, unit: str = "window", example: str = ""
    ) -> None:
        """Count input that never reached the learner. `record` counts the learner's rejections.

        `reason` is a fixed phrase, such as "repeated timestamp"; `unit` is a singular noun, such
        as "sample", "row" or "message"; `example` says where one was. Counts add up over calls.
        """
        with self._lock:
            self._add_aside(reason, count, unit, example)

    def _watch(self, watcher: Watcher, samples: Any) -> tuple[Outcome, list[Alert]]:
        whole, alerts, windows = Outcome([], []), [], 0

        def learn(some: list[Window]) -> None:
            nonlocal windows
            (assignments, rejections), raised = self.process(watcher.learner, some)
            whole.assignments.extend(assignments)
            whole.rejections.extend(r._replace(position=windows + r.position) for r in rejections)
            alerts.extend(raised)
            windows += len(some)

        feed(watcher.learner, watcher._items(samples), learn, see=self._see)
        return whole, alerts + self._pop(watcher.learner)

    def _see(self, readings: Readings) -> None:
        """Take samples. The alerts on those before must have been recorded."""
        with self._lock:
            self._recorder.add_samples(readings, self._record.events.excerpts)
            ends = readings.times[[0, -1]].tolist() if len(readings.times) else []
            if ends and all(map(is_epoch, ends)):
                self._record.sampled = (*self._record.sampled, ends[0])[0], ends[1]

    def _pop(self, learner: OnlineKARMA) -> list[Alert]:
        """Record the alerts that wait, and return them."""
        alerts = learner.pop_alerts()
        self.record(alerts=alerts)
        self._follow(learner)
        return alerts

    def _follow(self, learner: OnlineKARMA) -> None:
        """Take what is open from the learner, whose model may bring alerts or mute their ends."""
        events, incidents = self._record.events, learner._incidents
        if events.open.keys() == incidents.keys():
            return
        with self._lock:
            for name in [name for name in incidents if name not in events.open]:
                index = max(learner.n_windows - 1, 0)
                alert = inherited(incidents[name], index, is_epoch(incidents[name].onset))
                self._keep(alert, events.counts.total() + 1, -1)
                events.counts[alert.kind] += 1
            events.open = {name: incident.severity for name, incident in incidents.items()}

    def _resume(
        self,
        alerts: Iterable[tuple[int, Alert]],
        counts: Mapping[str, int],
        windows: int,
        excerpts: Mapping[str, Excerpt],
    ) -> None:
        """Begin after some windows, with the counts of their alerts and those that were kept."""
        with self._lock:
            events = self._record.events
            for number, alert in alerts:
                self._keep(alert, number, -1)
            events.counts.update(counts)
            events.excerpts = {name: excerpts[name] for name in excerpts if name in events.endings}
            self._record.offset = windows

    def _excerpts(self, most: int) -> dict[str, Excerpt]:
        """Return those of the alerts with the best claim to be shown, for `_resume`."""
        with self._lock:
            events = self._record.events
            self._recorder.grow(events.excerpts)
            names = [each.alert.id for each in events.shown() if each.alert.id in events.excerpts]
            return {name: compact(events.excerpts[name]) for name in names[:most]}

    def _snapshot(self) -> Record:
        """Return a copy that later recording leaves alone."""
        with self._lock:
            self._recorder.grow(self._record.events.excerpts)
            record = _detach(self._record)
            for name in ("timeline", "members", "samples", "events"):
                setattr(record, name, _detach(getattr(record, name)))
            points = RECENT_VALUES // max(self._recorder.keys, 1)
            record.recent = self._recorder.recent(min(max(points, LEAST_RECENT), MOST_RECENT))
        return record

    def _add_values(self, windows: Sequence[Window], outcome: Outcome) -> None:
        """A window that was rejected gets the index of the next."""
        record, usable = self._record, np.ones(len(windows), int)
        usable[[each.position for each in outcome.rejections if each.position < len(usable)]] = 0
        first = record.offset + record.windows + record.waiting
        if outcome.assignments:
            first = outcome.assignments[-1].index + 1 - int(usable.sum())
        indexes = first + usable.cumsum() - usable
        self._recorder.add_windows(windows, indexes, record.events.excerpts)

    def _add_outcome(self, windows: Sequence[Window], outcome: Outcome) -> None:
        assignments, rejections = outcome
        usable = list(windows)
        if rejections:
            for at, reason, message in rejections:
                key = usable[at].key if at < len(usable) else None
                self._add_aside(
                    reason, 1, "window", message if key is None else f"{key}: {message}"
                )
            refused = {each.position for each in rejections}
            usable = [each for at, each in enumerate(usable) if at not in refused]
        if not assignments:
            self._held.extend(usable)
            self._record.waiting += len(usable)
            return
        # Warm-up releases all that it held, some perhaps from before this history began,
        # so windows and assignments line up at their ends.
        usable = [*self._held, *usable][-len(assignments) :]
        self._held.clear()
        self._record.waiting = 0
        self._record.offset = assignments[0].index - self._record.windows
        unseen = len(assignments) - len(usable)
        for start in range(0, unseen, BLOCK):
            self._add_assignments(assignments[start : min(start + BLOCK, unseen)])
        for start in range(0, len(usable), BLOCK):
            block = assignments[unseen + start : unseen + start + BLOCK]
            slots = self._add_assignments(block)
            self._record.samples.add(usable[start : start + BLOCK], block, slots)

    def _add_assignments(self, assignments: list[Assignment]) -> np.ndarray:
        record, timeline = self._record, self._record.timeline
        start, end = record.windows, record.windows + len(assignments)
        while end > COLUMNS * timeline.width:
            timeline.fold()
            record.members.fold()
        ids = [each.cluster for each in assignments]
        slot_of = {cluster: self._slot(cluster) for cluster in sorted(set(ids))}
        slots = np.array([slot_of[cluster] for cluster in ids], np.uint8)
        columns = np.arange(start, end) // timeline.width
        np.add.at(timeline.counts.reshape(-1), columns * SLOTS + slots, 1)
        np.add.at(record.outliers, slots[np.array([each.outlier for each in assignments], bool)], 1)
        record.members.add([each.key for each in assignments], slots, columns, start)
        for position in range(start + -start % timeline.width, end, timeline.width):
            timeline.times[position // timeline.width] = assignments[position - start].time
        record.windows, record.last_time = end, assignments[-1].time
        return slots

    def _add_status(self, status: Sequence[ClusterStatus]) -> None:
        record = self._record
        live = {each.id for each in status}
        for cluster in record.clusters.values():
            if cluster.live and cluster.id not in live:
                record.clusters[cluster.id] = replace(cluster, live=False)
        note, position = record.timeline.note_level, record.windows - 1
        for each in status:
            if (slot := self._slot(each.id)) != OTHER:
                record.clusters[each.id] = Cluster(each.id, slot, each)
                note(position, slot, TESTS["score"], each.score_shift, each.score_threshold)
                note(
                    position,
                    slot,
                    TESTS["ljung_box"],
                    each.ljung_box_shift,
                    each.ljung_box_threshold,
                )

    def _add_alert(self, alert: Alert) -> None:
        record, evidence = self._record, alert.evidence
        position = min(max(alert.index - record.offset, 0), max(record.windows - 1, 0))
        self._keep(alert, record.events.counts.total() + 1, position)
        record.events.counts[alert.kind] += 1
        if alert.severity != INFO:
            record.timeline.alerts[record.timeline.column(position)] += 1
        if alert.id in record.events.endings and (
            KINDS[alert.kind].on_keys or alert.kind == "switch"
        ):
            home = record.clusters.get(evidence.get("from_cluster", alert.cluster))
            if excerpt := self._recorder.excerpt(
                alert, record.members, home.slot if home else None
            ):
                record.events.excerpts[alert.id] = excerpt
        test = TESTS.get(evidence.get("trigger", ""))
        if alert.kind == "drift" and test is not None and alert.cluster in record.clusters:
            # The monitor starts afresh after an alert, so no status shows the peak.
            slot = record.clusters[alert.cluster].slot
            statistic, threshold = evidence.get("statistic"), evidence.get("threshold")
            record.timeline.note_level(position, slot, test, statistic, threshold)

    def _keep(self, alert: Alert, number: int, position: int) -> None:
        record, evidence = self._record, alert.evidence
        named = [alert.cluster, *map(evidence.get, ("from_cluster", "to_cluster", "parent"))]
        clusters = [record.clusters[each] for each in named if each in record.clusters]
        models = {each.id: each.status.model for each in clusters if each.status}
        record.events.add(Event(alert, number, position, models))

    def _add_aside(self, reason: str, count: int, unit: str, example: str) -> None:
        aside = self._record.aside
        if count <= 0:
            return
        if (reason, unit) not in aside and len(aside) >= MAX_REASONS:
            reason = "other reasons"
        total, examples = aside.get((reason, unit), (0, ()))
        if example and len(examples) < MAX_EXAMPLES and example not in examples:
            examples = (*examples, example)
        aside[reason, unit] = Aside(total + count, examples)

    def _slot(self, cluster: int) -> int:
        clusters = self._record.clusters
        if cluster not in clusters:
            slot = len(clusters) + OTHER + 1
            if slot == SLOTS and (slot := self._free_slot()) == OTHER:
                return OTHER
            clusters[cluster] = Cluster(cluster, slot)
        return clusters[cluster].slot

    def _free_slot(self) -> int:
        """Forget the oldest cluster that has ended, and return its slot."""
        record = self._record
        ended = next((each for each in record.clusters.values() if not each.live), None)
        if ended is None:
            return OTHER
        slot = record.clusters.pop(ended.id).slot
        for counts in (record.timeline.counts.T, record.outliers):
            counts[OTHER] += counts[slot]
            counts[slot] = 0
        record.timeline.levels[:, slot] = np.nan
        record.members.release(slot)
        record.samples.release(slot)
        return slot


def _detach(holder: T) -> T:
    """Copy an object and, one level down, its attributes."""
    twin = copy(holder)
    vars(twin).update({name: copy(value) for name, value in vars(holder).items()})
    return twin
