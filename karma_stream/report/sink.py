"""Record the engine's results, in bounded memory, for the report and the plots."""

from __future__ import annotations

import threading
from collections import deque
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from karma_stream.alerts.alert import Alert
from karma_stream.alerts.alert_log import AlertLog
from karma_stream.alerts.kinds import KINDS
from karma_stream.online.records import ClusterStatus, Outcome
from karma_stream.pipeline.engine import Engine
from karma_stream.pipeline.step import Results
from karma_stream.report import excerpts
from karma_stream.report.backtest_section import BacktestSection
from karma_stream.report.events import MAX_SHOWN, Events, Place
from karma_stream.report.excerpts import Excerpt
from karma_stream.report.local_dates import with_seconds
from karma_stream.report.record import Record
from karma_stream.report.recorder import Recorder
from karma_stream.report.timeline import COLUMNS
from karma_stream.times import EARLIEST_EPOCH
from karma_stream.windows.samples import Samples, time_or_position
from karma_stream.windows.window import Key, Window

MAX_HELD = 5_000
BLOCK = 8_192
# The windows in a usual mini-batch, within which no statistic changes.
_LEAST_STRIDE = 16
# Pictures are kept for more alerts than are shown, since others take their places as those end.
_PICTURES = 2 * MAX_SHOWN
# The latest values of all keys that a page has room for, and the least and most for one.
RECENT_VALUES, LEAST_RECENT, MOST_RECENT = 400_000, 24, 120


class ReportSink:
    """It adds the alerts to `log`. One thread may write while others take snapshots."""

    def __init__(self, batch: bool = False, log: AlertLog | None = None) -> None:
        self.log = log or AlertLog()
        self._record, self._recorder = Record(batch), Recorder()
        self._held: deque[Window] = deque(maxlen=MAX_HELD)
        self._places: dict[str, Place] = {}
        self._excerpts: dict[str, Excerpt] = {}
        self._lock = threading.RLock()

    def stride(self, coming: int) -> int:
        """The windows to learn between results, for the timeline to have a reading in each column
        once this many more have come.
        """
        record = self._record
        return max(_LEAST_STRIDE, record.timeline.width, (record.windows + coming) // COLUMNS)

    def write(self, results: Results) -> None:
        with self._lock:
            if results.samples:
                self.add_samples(results.samples)
            self.record(results.windows, results.outcome, results.alerts, results.status)
            self._record.add_state_changes(results.state_changes)
            self.log.follow(results.incidents, results.n_windows)
            self._record.watches_keys = results.watches_keys

    @property
    def timezone(self) -> str:
        return self._record.timezone

    def show_in(self, timezone: str) -> None:
        self._record.timezone = timezone

    def show_backtest(self, section: BacktestSection) -> None:
        self._record.backtest = section

    def show_unconfirmed(self, messages: Iterable[str]) -> None:
        self._record.unconfirmed = tuple(messages)

    def begin(self, engine: Engine) -> None:
        """Take what an engine knows from before the first window that will be recorded."""
        keys, states = engine.states.of_all()
        with self._lock:
            self._record.earlier_states = dict(zip(keys, states.tolist(), strict=True))
            self._record.earlier_changes = _paged_changes(engine)
            self._record.watches_keys = engine.settings.watch
            self.note_watched(engine.window_detector.coverage().watched)
            if not engine.pager.waiting:  # those are yet to be logged
                self.log.follow(engine.pager.incidents.by_id, engine.clusterer.count)

    def note_watched(self, keys: Iterable[Key]) -> None:
        """Mark keys as watched, though their earlier samples went to a saved model and not here."""
        with self._lock:
            self._record.watched = self._record.watched.union(keys)

    def watched(self) -> frozenset[Key]:
        """The keys that the watch judges."""
        with self._lock:
            if not self._record.may_watch:
                return frozenset()
            return self._record.watched | self._recorder.watched()

    def add_samples(self, samples: Samples) -> None:
        """The alerts on the samples before these must have been recorded."""
        times = time_or_position(samples.times)
        with self._lock:
            self._recorder.add_samples(samples._replace(times=times), self._excerpts)
            ends = times[[0, -1]] if len(times) else np.zeros(1)
            if np.isfinite(ends).all() and np.abs(ends).min() >= EARLIEST_EPOCH:
                first, last = ends.tolist()
                self._record.sampled = (*self._record.sampled, first)[0], last

    def record(
        self,
        windows: Sequence[Window] = (),
        outcome: Outcome | None = None,
        alerts: Iterable[Alert] = (),
        status: Sequence[ClusterStatus] | None = None,
    ) -> None:
        """See `History.record`."""
        if self.timezone != "UTC":
            windows, outcome, alerts = with_seconds(windows, outcome, alerts, self.timezone)
        with self._lock:
            if outcome is not None and (len(windows) or any(outcome)):
                self._add_values(windows, outcome)
                self._add_outcome(windows, outcome)
            if status is not None:
                self._record.add_status(status)
            for alert in alerts:
                self._add_alert(alert)

    def set_aside(self, reason: str, count: int, unit: str, example: str = "") -> None:
        with self._lock:
            self._record.add_aside(reason, count, unit, example)

    def resume(
        self, windows: int, pictures: Mapping[str, Excerpt], keys: dict[Key, tuple[Key, int]]
    ) -> None:
        """Begin after some windows, with what `pictures` gave and each key's source and cluster."""
        with self._lock:
            self._record.offset, self._record.earlier_keys = windows, keys
            self._excerpts = dict(pictures)
            self._places = {a.id: (-1, self._record.models_of(a)) for _, a in self.log.entries}

    def pictures(self, most: int) -> dict[str, Excerpt]:
        """The excerpts of the alerts with the best claim to be shown."""
        with self._lock:
            events = self._events()
        names = [each.alert.id for each in events.shown() if each.alert.id in events.excerpts]
        return {name: excerpts.compact(events.excerpts[name]) for name in names[:most]}

    def snapshot(self) -> Record:
        """Return a copy that later recording leaves alone."""
        with self._lock:
            record = self._record.detached()
            record.events, record.watched = self._events(), self.watched()
            points = RECENT_VALUES // max(self._recorder.keys, 1)
            record.recent = self._recorder.recent(min(max(points, LEAST_RECENT), MOST_RECENT))
        return record

    def _events(self) -> Events:
        self._recorder.grow(self._excerpts)
        return Events(self.log, self._places, self._excerpts)

    def _add_values(self, windows: Sequence[Window], outcome: Outcome) -> None:
        """A window that was rejected gets the index of the next."""
        record, usable = self._record, np.ones(len(windows), int)
        usable[[each.position for each in outcome.rejections if each.position < len(usable)]] = 0
        first = record.offset + record.windows + record.waiting
        if outcome.assignments:
            first = outcome.assignments[-1].index + 1 - int(usable.sum())
        indexes = first + usable.cumsum() - usable
        self._recorder.add_windows(windows, indexes, self._excerpts)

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

    def _add_alert(self, alert: Alert) -> None:
        self.log.add(alert)
        self._places[alert.id] = self._record.add_alert(alert), self._record.models_of(alert)
        if alert.kind == "resolved":
            if (name := alert.evidence.get("resolves", "")) in self._excerpts:
                self._excerpts[name] = excerpts.ending(self._excerpts[name], alert)
        elif KINDS[alert.kind].on_keys or alert.kind == "switch" or "channels" in alert.evidence:
            self._cut_excerpt(alert)
        if len(self._places) > len(self.log.entries) or len(self._excerpts) > 2 * _PICTURES:
            self._forget()

    def _cut_excerpt(self, alert: Alert) -> None:
        if excerpt := self._recorder.excerpt(alert):
            self._excerpts[alert.id] = excerpt

    def _forget(self) -> None:
        logged = {alert.id for _, alert in self.log.entries}
        self._places = {name: place for name, place in self._places.items() if name in logged}
        shown = {each.alert.id for each in Events(self.log, {}, {}).shown(_PICTURES)}
        self._excerpts = {name: each for name, each in self._excerpts.items() if name in shown}


def _paged_changes(engine: Engine) -> dict[int, Any]:
    """The clusters that have paged and have appeared or drifted since warm-up, with the times."""
    if (clustering := engine.clusterer.clustering) is None:
        return {}
    changes = clustering.stats[["id", "changed"]].tolist()
    return {
        cluster: clustering.alerts.time_of(index, clustering.now)
        for cluster, index in changes
        if index > engine.settings.warmup and cluster in engine.pager.clusters_told
    }
