"""Take input through the pipeline, and commit it to the state folder together with its alerts.

Receivers read only what has been committed. So a page that was sent is never raised again, and one
that was not committed is raised when its input is read again.
"""

from __future__ import annotations

import time
from collections import Counter
from collections.abc import Iterable

from karma_stream.alerts.alert import Alert
from karma_stream.alerts.pager_section import PAGER
from karma_stream.formats.messages.advice import Advice
from karma_stream.formats.precedents import Precedents
from karma_stream.live.journaling import decided_ids
from karma_stream.live.json_output import alert_message, encode
from karma_stream.live.service_status import ServiceStatus, log_alerts
from karma_stream.pipeline.step import Results, Step
from karma_stream.standalone import withholding
from karma_stream.standalone.state_database import StateDatabase
from karma_stream.standalone.state_records import JournalEntry, SeriesNumbers, seal
from karma_stream.standalone.stored_pipeline import STATE, StoredPipeline
from karma_stream.windows.collection import Windows
from karma_stream.windows.samples import Samples
from karma_stream.windows.window import Key

# A snapshot is taken once the journal reaches this share of the last snapshot's size. That bounds
# both the replay after a kill and the bytes written for each sample.
_JOURNAL_SHARE = 0.25
# A journal of fewer bytes than this is quick to replay, so it causes no snapshot.
_LEAST_JOURNAL = 4 << 20
# What an entry costs to replay, beyond its bytes.
_ENTRY_COST = 5000
# The history needs no journal, as it can be read again. While it is read, the next snapshot waits
# this many times as long as the last one took, which bounds the share of the time spent saving.
_TIMES_SAVING = 20
# The least seconds between those snapshots, however small the state.
_LEAST_APART = 5.0
# The metrics of the clusters and the keys' states are renewed after this many seconds.
_SHOW_EVERY = 1.0


class Committer:
    """`advice` gets what the log should say once."""

    def __init__(
        self,
        pipeline: StoredPipeline,
        database: StateDatabase,
        status: ServiceStatus,
        advice: Advice,
    ) -> None:
        self.pipeline, self.state, self.advice = pipeline, pipeline.state, advice
        self._database, self._status = database, status
        self._numbers, self._is_first = SeriesNumbers(), True
        self._journal_bytes = self._snapshot_bytes = 0
        self._next_snapshot = self._next_show = 0.0
        self._is_saved = False  # the snapshot has all that was taken

    def start(self) -> None:
        """Store the settings now in force, and end alerts on keys that a replay has found calm."""
        keys = [
            key for each in self.pipeline.engine.pager.incidents.by_id.values() for key in each.open
        ]
        self._finish(Step.of(self.pipeline.intake.detector.ends_of_calm(set(keys))))
        self._status.view = self.pipeline.view

    def take(self, batch: Samples | Windows, precedents: Precedents | None = None) -> None:
        """`precedents` holds what its reader has newly learned of the input's form."""
        is_first, self._is_first, self._is_saved = self._is_first, False, False
        self.state.read_at, metrics = time.time(), self._status.metrics
        with metrics.timing("intake"):
            step = self.pipeline.cut(batch, is_first)
        self.advice.note(step)
        entry = self._numbers.entry(batch) if self.state.is_live else None
        if entry:
            entry.precedents, entry.is_first = precedents, is_first
        if precedents:
            self.pipeline.precedents.add(precedents)
        self._finish(step, entry, may_wait=not self.state.is_live)
        metrics.count(batch.size if isinstance(batch, Windows) else len(batch.codes), 0, {}, ())

    def retire(self, keys: Iterable[Key]) -> None:
        """Expect no more of these keys, and end their alerts."""
        self._finish(Step.of(self.pipeline.intake.detector.retire(keys)))

    def end_history(self) -> None:
        withholding.end_history(self.pipeline)
        self._finish(Step())

    def save(self) -> None:
        """Take a snapshot before stopping, so that an upgraded release has no journal to replay."""
        if not self._is_saved:
            self._finish(Step())

    def attend(self, source: str, behind: int = 0) -> None:
        """Take any names that wait, and renew the metrics. `behind` counts the steps to be read."""
        if time.monotonic() < self._next_show:
            return
        if namings := self._database.namings():
            self.pipeline.rename(namings)
            self._commit([], None, named=namings[-1][0])
        pipeline, metrics, place = self.pipeline, self._status.metrics, (source, 0)
        with pipeline.view.lock:
            metrics.show(pipeline.engine, {place: behind}, {place: self.state.read_at})
        clusterer = pipeline.engine.clusterer
        metrics.held_windows.set(0 if clusterer.clustering else len(clusterer.waiting))
        metrics.live_keys.set(len(pipeline.intake.buffers.live))
        self._status.log_progress(pipeline.view if self.state.is_live else None)
        self._next_show = time.monotonic() + _SHOW_EVERY

    def _finish(
        self, step: Step, entry: JournalEntry | None = None, may_wait: bool = False
    ) -> None:
        """Run a step, and commit it as this journal entry, or else with a snapshot.

        With `may_wait`, nothing is committed unless the next snapshot is due.
        """
        clusterer = self.pipeline.engine.clusterer
        clustering = clusterer.clustering
        with self._status.metrics.timing("learning"):
            results = self.pipeline.run(step)
        raised = [alert for each in results for alert in each.alerts]
        sent = withholding.to_send(self.pipeline, raised)
        decided = decided_ids(clustering, clusterer.clustering, raised)
        is_full = self._journal_bytes > max(_JOURNAL_SHARE * self._snapshot_bytes, _LEAST_JOURNAL)
        if not may_wait or time.monotonic() >= self._next_snapshot:
            paged = bool(raised or step.detections)
            self._commit(sent, None if decided or is_full else entry, paged)
        self._count(step, results, sent)

    def _commit(
        self, alerts: list[Alert], entry: JournalEntry | None, paged: bool = True, named: int = 0
    ) -> None:
        """Without an entry, a snapshot is taken. `paged` says that the pager may have changed.

        `named` is the number of the last request from `name` that the snapshot includes.
        """
        database, began, group = self._database, time.monotonic(), self.state.group
        with database.transaction():
            if entry is None:
                self._put_snapshot()
                database.drop_namings(named)
            else:
                database.add_entry(data := seal(entry))
                self._journal_bytes += len(data) + _ENTRY_COST
            if paged or entry is None:
                database.put_record(PAGER, self.pipeline.pager_record())
            database.add_alerts((x.id, encode(alert_message(x, group)).decode()) for x in alerts)
            database.put_record(STATE, seal(self.state))
        if entry is None:
            took = time.monotonic() - began
            self._next_snapshot = time.monotonic() + max(_TIMES_SAVING * took, _LEAST_APART)

    def _put_snapshot(self) -> None:
        self._snapshot_bytes = self._database.put_snapshot(self.pipeline.snapshot())
        self._numbers, self._journal_bytes, self._is_saved = SeriesNumbers(), 0, True
        self._database.forget_alerts(self.pipeline.engine.pager.incidents.by_id)

    def _count(self, step: Step, results: list[Results], sent: list[Alert]) -> None:
        rejected = Counter(each.reason for some in results for each in some.outcome.rejections)
        rejected.update(each.reason for each in step.dropped)
        assigned = sum(len(each.outcome.assignments) for each in results)
        self._status.metrics.count(0, assigned, rejected, sent)
        log_alerts(sent)
