"""Record what a learner did, in bounded memory, for the report and the plots."""

from __future__ import annotations

import threading
from collections import deque
from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from karma_stream.alerts.alert import Alert
from karma_stream.alerts.kinds import KINDS
from karma_stream.detect.table_detector import Samples
from karma_stream.online.records import ClusterStatus, Outcome
from karma_stream.pipeline.feed import feed
from karma_stream.pipeline.watcher import Watcher
from karma_stream.report.events import inherited
from karma_stream.report.excerpts import Excerpt, compact
from karma_stream.report.record import Record
from karma_stream.report.recorder import Recorder
from karma_stream.report.timeline import COLUMNS
from karma_stream.times import EARLIEST_EPOCH
from karma_stream.windows.window import Key, Window

if TYPE_CHECKING:
    from karma_stream.pipeline.learner import OnlineKARMA

MAX_HELD = 5_000
BLOCK = 8_192
LEAST_STEP = 16
# The latest values of all keys that a page has room for, and the least and most for one.
RECENT_VALUES, LEAST_RECENT, MOST_RECENT = 400_000, 24, 120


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
        self._least_step = LEAST_STEP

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
            part = windows[start : start + max(self._least_step, self._record.timeline.width)]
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
                self._record.add_status(status)
            for alert in alerts:
                self._record.add_alert(alert)
                self._cut_excerpt(alert)

    def set_aside(
        self, reason: str, count: int = 1, *, unit: str = "window", example: str = ""
    ) -> None:
        """Count input that never reached the learner. `record` counts the learner's rejections.

        `reason` is a fixed phrase, such as "repeated timestamp"; `unit` is a singular noun, such
        as "sample", "row" or "message"; `example` says where one was. Counts add up over calls.
        """
        with self._lock:
            self._record.add_aside(reason, count, unit, example)

    def _expect(self, windows: int) -> None:
        """Take no more readings than the timeline will show once this many windows have come."""
        self._least_step = max(LEAST_STEP, windows // COLUMNS)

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

    def _see(self, readings: Samples) -> None:
        """Take samples. The alerts on those before must have been recorded."""
        with self._lock:
            self._recorder.add_samples(readings, self._record.events.excerpts)
            ends = readings.times[[0, -1]].tolist() if len(readings.times) else []
            if ends and min(map(abs, ends)) >= EARLIEST_EPOCH:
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
        self._record.watches_keys = learner.watch
        if events.open.keys() == incidents.keys():
            return
        with self._lock:
            for name in [name for name in incidents if name not in events.open]:
                alert = inherited(incidents[name], max(learner.n_windows - 1, 0))
                self._record.keep(alert, events.counts.total() + 1, -1)
                events.counts[alert.kind] += 1
            events.open = {name: incident.severity for name, incident in incidents.items()}

    def _resume(
        self,
        alerts: Iterable[tuple[int, Alert]],
        counts: Mapping[str, int],
        windows: int,
        excerpts: Mapping[str, Excerpt],
        keys: dict[Key, tuple[Key, int]],
    ) -> None:
        """Begin after some windows, with the counts of their alerts and those that were kept.

        `keys` gives the source and cluster of each key so far.
        """
        with self._lock:
            events = self._record.events
            for number, alert in alerts:
                self._record.keep(alert, number, -1)
            events.counts.update(counts)
            events.excerpts = {name: excerpts[name] for name in excerpts if name in events.endings}
            self._record.offset, self._record.earlier_keys = windows, keys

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
            record = self._record.detached()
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
                self._record.add_aside(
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
            self._record.add_assignments(assignments[start : min(start + BLOCK, unseen)])
        for start in range(0, len(usable), BLOCK):
            block = assignments[unseen + start : unseen + start + BLOCK]
            slots = self._record.add_assignments(block)
            self._record.samples.add(usable[start : start + BLOCK], block, slots)

    def _cut_excerpt(self, alert: Alert) -> None:
        """A key that has switched is set beside the cluster that it left."""
        record, of_keys = self._record, KINDS[alert.kind].on_keys or alert.kind == "switch"
        if of_keys and alert.id in record.events.endings:
            home = record.clusters.get(alert.evidence.get("from_cluster", alert.cluster))
            slot = home.slot if home else None
            if excerpt := self._recorder.excerpt(alert, record.members, slot):
                record.events.excerpts[alert.id] = excerpt
