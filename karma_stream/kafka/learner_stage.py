"""The second stage: windows from every partition through the group's one learner."""

from __future__ import annotations

import logging
import threading
from collections import deque
from collections.abc import Callable, Iterable, Sequence
from itertools import groupby
from typing import Any

import numpy as np

from karma_stream.alerts.alert import Alert
from karma_stream.alerts.finding import BACK, DROPPED, Detection
from karma_stream.alerts.kinds import KINDS
from karma_stream.kafka.clients import ServiceError
from karma_stream.kafka.journal import ENTRY_COST, Entry, Journal
from karma_stream.kafka.ledger import Ledger
from karma_stream.kafka.outbox import Outbox
from karma_stream.kafka.state_formats import (
    GroupSettings,
    LookupState,
    Naming,
    NewKey,
    PackedWindow,
    Progress,
    Time,
    WindowsMessage,
    pack,
    unpack,
)
from karma_stream.kafka.topics import LEARNER
from karma_stream.live.directory import KeyDirectory
from karma_stream.online.learner_settings import ADJUSTABLE
from karma_stream.pipeline.learner import OnlineKARMA
from karma_stream.report.excerpts import Excerpt
from karma_stream.report.history import History
from karma_stream.windows.window import Window

log = logging.getLogger(__name__)

# A snapshot is megabytes, so one is taken only when this much would have to be replayed.
_REPLAY_BYTES = 32 << 20
_CALL_BYTES = 16 << 20
# What a piece of samples costs to replay, beyond its bytes.
_VALUES_COST = 4000
# The pictures that outlive a restart. Each takes up to 40 kB of a snapshot.
_MOST_EXCERPTS = 40


def first_snapshot(learner: OnlineKARMA, position: int) -> Entry:
    """Return the entry that a new group starts from."""
    return Entry(LEARNER, True, [pack(Progress(position)), learner.to_bytes(), pack(LookupState())])


class LearnerStage:
    """Runs the learner. Its journal holds only how far it has read since the snapshot.

    The learner is deterministic, so replaying those windows in silence brings it up to date.
    `read(start, stop)` yields the records of the windows topic between two offsets. Another
    thread must hold `lock` while it reads anything but `history`.
    """

    def __init__(self, journal: Journal, read: Callable[[int, int], Iterable[Any]]) -> None:
        if not journal.snapshot:
            raise ServiceError("the group's state has lost its model; use a new --group")
        head, model, *more = journal.snapshot
        progress = unpack(head, Progress)
        records = unpack(more[0], LookupState) if more else LookupState()
        self.learner, self.lock = OnlineKARMA.from_bytes(model), threading.Lock()
        self.directory = KeyDirectory(self.learner.max_keys, records.listings)
        self._remember(Ledger(records.alerts, records.alert_counts), records.excerpts)
        self._named, self.stored_version = records.named, (journal.changes or [head])[-1][0]
        self.lacks_ledger = not more
        self.position = self.snapshot_position = progress.position
        self._held: deque[tuple[Time, int, int]] = deque(progress.held)
        self._snapshot_bytes = sum(map(len, journal.snapshot))
        self._replay_bytes = 0
        self._unsent: list[Alert] = []
        if journal.changes:
            stop = unpack(journal.changes[-1], Progress).position
            self._replay(read(self.position, stop))
            self.position = stop
        if not self.lacks_ledger:
            self.history._follow(self.learner)

    @property
    def held(self) -> int:
        """The number of windows that wait for the end of warm-up."""
        return len(self._held)

    def recall(self, alerts: Iterable[Alert]) -> None:
        """Take every alert so far, for a snapshot from before they were kept in it."""
        ledger = Ledger()
        ledger.add(alerts, self.learner._incidents)
        ledger.add(self._unsent, self.learner._incidents)
        self._remember(ledger, {})
        self.history._follow(self.learner)

    def adjust(self, agreed: GroupSettings, outbox: Outbox) -> bool:
        """Take the group's settings and names, and say if any were new.

        The watch comes on with a batch. The snapshot keeps a replay from judging earlier windows
        by later settings.
        """
        wanted = agreed.learner
        now = self.learner._get_params() | {"mute": list(self.learner.mute or ()) or None}
        given = {n: wanted[n] for n in ADJUSTABLE if n != "watch" and wanted[n] != now[n]}
        if given:
            with self.lock:
                self.learner._set_alerting(**given)
        if changed := self.take_names(agreed.namings) or bool(given):
            self.history.record(status=self.learner.status())
            self.snapshot(outbox)
        return changed

    def take_names(self, namings: Iterable[Naming]) -> bool:
        """Give the names that the learner has not had yet, and say if there were any."""
        new = [each for each in namings if each.serial > self._named]
        for each in new:
            self._named = each.serial
            if each.cluster not in self.learner.models:
                log.warning("Cluster %d was merged or retired before it got its name", each.cluster)
                continue
            with self.lock:
                self.learner.name_cluster(each.cluster, each.name)
            log.info("Cluster %d is now called %r", each.cluster, each.name or str(each.cluster))
        return bool(new)

    def consume(self, records: Sequence[Any], outbox: Outbox, end: int = 0) -> int:
        """Learn from as many records as make one good call, and return how many were used.

        `end` is the offset after the records and any markers of transactions that follow them.
        """
        used = size = 0
        while used < len(records) and size < _CALL_BYTES:
            size += len(records[used].value or b"")
            used += 1
        was_ready = self.learner.ready
        with self.lock:
            self._learn(records[:used], outbox)
        if used:
            self.position = records[used - 1].offset + 1
        if used == len(records):
            self.position = max(self.position, end)
        # Never replay past an event that gave out or ended an id: another kind of processor, or
        # a later release, might round differently and decide otherwise.
        altered = any(KINDS[alert.kind].alters_clusters for alert in outbox.alerts)
        decided = altered or self.learner.ready != was_ready
        if decided or self._replay_bytes > max(_REPLAY_BYTES, 4 * self._snapshot_bytes):
            self.snapshot(outbox)
        else:
            outbox.entries.append(Entry(LEARNER, False, [pack(Progress(self.position))]))
        return used

    def snapshot(self, outbox: Outbox) -> None:
        """Add the whole state to the outbox."""
        self._send(self._unsent, outbox)
        head = pack(Progress(self.position, list(self._held)))
        listings = list(self.directory.listings.values())
        counts, excerpts = dict(self.ledger.counts), self.history._excerpts(_MOST_EXCERPTS)
        records = LookupState(self.ledger.entries, counts, listings, excerpts, self._named)
        items = [head, self.learner.to_bytes(), pack(records)]
        outbox.entries.append(Entry(LEARNER, True, items))
        self.snapshot_position = self.position
        self._snapshot_bytes, self._replay_bytes = sum(map(len, items)), 0

    def _remember(self, ledger: Ledger, excerpts: dict[str, Excerpt]) -> None:
        self.ledger, self.history = ledger, History()
        self.history.record(status=self.learner.status())
        earlier = self.learner.n_windows if self.learner.ready else 0
        keys = {key: (each.source, each.cluster) for key, each in self.directory.listings.items()}
        self.history._resume(ledger.entries, ledger.counts, earlier, excerpts, keys)

    def _replay(self, records: Iterable[Any]) -> None:
        waiting, size = [], 0
        for record in records:
            waiting.append(record)
            size += len(record.value or b"")
            if size >= _CALL_BYTES:
                self._learn(waiting, None)
                waiting, size = [], 0
        self._learn(waiting, None)

    def _learn(self, records: Sequence[Any], outbox: Outbox | None) -> None:
        """Give the learner each run of like windows in one call, and the reports between them."""
        run: list[tuple[PackedWindow, int]] = []
        for record in records:
            batch = unpack(record.value, WindowsMessage)
            self._replay_bytes += len(record.value) + ENTRY_COST
            if batch.watch and not self.learner.watch:
                self._learn_windows(run, outbox)
                self.learner._set_alerting(watch=True)
            if moved := [new for new in batch.keys if self.directory.meet(new, batch.partition)]:
                self._learn_windows(run, outbox)
                self._take_reports([self._ending(new) for new in moved], outbox)
            for values in batch.values:
                self._replay_bytes += _VALUES_COST
                self.history._see(values.readings())
            run += [(window, batch.partition) for window in batch.windows]
            if batch.reports:
                self._learn_windows(run, outbox)
                reports = [self.directory.without_moves(r, batch.partition) for r in batch.reports]
                self._take_reports(reports, outbox)
            for reason, unit, count in batch.set_aside:
                self.history.set_aside(reason, count, unit=unit)
        self._learn_windows(run, outbox)
        if outbox:
            self._send(self._unsent, outbox)

    def _ending(self, moved: NewKey) -> Detection:
        """The partition that a key has left can no longer tell when its alerts are over."""
        incidents = map(self.learner._incidents.__getitem__, self.learner._standing(moved.key)[1])
        how = BACK if all(each.kind == "silence" for each in incidents) else DROPPED
        return Detection(moved.seconds or 0.0, moved.seconds is not None, ended=((moved.key, how),))

    def _take_reports(self, reports: list[Detection], outbox: Outbox | None) -> None:
        for report in reports:
            self.learner._take_report(report, report.time)
        alerts = self.history._pop(self.learner)
        self.ledger.add(alerts, self.learner._incidents)
        if outbox:
            self._send([*self._unsent, *alerts], outbox)

    def _learn_windows(self, run: list[tuple[PackedWindow, int]], outbox: Outbox | None) -> None:
        """Empty `run`, which holds windows with their partitions."""
        for origin, some in groupby(
            run, lambda each: (True, 0) if each[0].watched else (False, each[1])
        ):
            with self.learner._fed_from(*origin):
                self._process(list(some), outbox)
        run.clear()

    def _process(self, run: list[tuple[PackedWindow, int]], outbox: Outbox | None) -> None:
        windows = [
            Window(np.frombuffer(w.series, "<f8"), w.key, w.seconds, w.interval) for w, _ in run
        ]
        sources = [(window.time, partition, window.offset) for window, partition in run]
        outcome, alerts = self.history.process(self.learner, windows)
        self.ledger.add(alerts, self.learner._incidents)
        self.directory.note(windows, outcome)
        assignments, rejections = outcome
        refused = {rejection.position for rejection in rejections}
        self._held.extend(source for at, source in enumerate(sources) if at not in refused)
        # A model file saved during warm-up brings windows that came from no topic.
        foreign = max(0, len(assignments) - len(self._held))
        released = [self._held.popleft() for _ in assignments[foreign:]]
        if outbox is None:
            # Had such an alert been sent, a snapshot would have ended the replay before it. It
            # comes from a release or a processor that decides otherwise, and must not be lost.
            self._unsent += [alert for alert in alerts if KINDS[alert.kind].alters_clusters]
            return
        for assignment in assignments[:foreign]:
            outbox.assign(assignment, assignment.time, None)
        for assignment, source in zip(assignments[foreign:], released, strict=True):
            outbox.assign(assignment, source[0], source[1:])
        for at, reason, message in rejections:
            outbox.reject(reason, message, windows[at].key, sources[at][0], sources[at][1:])
        self._send([*self._unsent, *alerts], outbox)

    def _send(self, alerts: list[Alert], outbox: Outbox) -> None:
        for alert in alerts:
            outbox.alert(alert)
        self._unsent = []
