"""The second stage: windows from every partition through the group's one learner."""

from __future__ import annotations

from collections import deque
from collections.abc import Callable, Iterable, Sequence
from dataclasses import asdict
from itertools import chain, groupby, islice
from typing import Any

from karma_stream.alerts.alert import Alert
from karma_stream.alerts.alert_log import AlertLog
from karma_stream.alerts.finding import BACK, DROPPED, Detection
from karma_stream.alerts.kinds import KINDS
from karma_stream.kafka.clients import ServiceError
from karma_stream.kafka.journal import ENTRY_COST, Entry, Journal
from karma_stream.kafka.outbox import Outbox
from karma_stream.kafka.spread_sources import SpreadSources
from karma_stream.kafka.state_formats import (
    GroupSettings,
    Naming,
    PackedWindow,
    Progress,
    WindowsMessage,
    pack,
    unpack,
)
from karma_stream.kafka.topics import LEARNER
from karma_stream.live.directory import NewKey, Time
from karma_stream.live.journaling import decided_ids
from karma_stream.live.view import LiveView, LookupState
from karma_stream.online.learner_settings import ADJUSTABLE
from karma_stream.pipeline.model_file import Model
from karma_stream.pipeline.step import Results, Step
from karma_stream.windows.collection import Windows

# A snapshot is megabytes, so one is taken only when this much would have to be replayed.
_REPLAY_BYTES = 32 << 20
_CALL_BYTES = 16 << 20
# What a piece of samples costs to replay, beyond its bytes.
_VALUES_COST = 4000

# A window's time as it was written, and the partition and offset of its last message.
_Provenance = tuple[Time, int, int]


def first_snapshot(model: Model, position: int) -> Entry:
    """Return the entry that a new group starts from."""
    own = Model(model.engine, model.metadata).to_bytes()
    return Entry(LEARNER, True, [pack(Progress(position)), own, pack(LookupState())])


class LearnerStage:
    """Runs the engine. Its journal holds only how far it has read since the snapshot.

    The engine is deterministic, so replaying those windows in silence brings it up to date.
    `read(start, stop)` yields the records of the windows topic between two offsets.
    """

    def __init__(self, journal: Journal, read: Callable[[int, int], Iterable[Any]]) -> None:
        if not journal.snapshot:
            raise ServiceError("the group's state has lost its model; use a new --group")
        head, model, *more = journal.snapshot
        progress = unpack(head, Progress)
        stored = unpack(more[0], LookupState) if more else LookupState()
        self.model = Model.from_bytes(model)
        self.engine, self.view = self.model.engine, LiveView.restored(self.model.engine, stored)
        self._named, self.stored_version = stored.named, (journal.changes or [head])[-1][0]
        self.lacks_log = not more
        self.position = self.snapshot_position = progress.position
        self._held: deque[_Provenance] = deque(progress.held)
        self._snapshot_bytes = sum(map(len, journal.snapshot))
        self._replay_bytes = 0
        self._unsent: list[Alert] = []
        self._spread = SpreadSources()
        if journal.changes:
            stop = unpack(journal.changes[-1], Progress).position
            self._replay(read(self.position, stop))
            self.position = stop

    @property
    def held(self) -> int:
        """The number of windows that wait for the end of warm-up."""
        return len(self._held)

    def recall(self, alerts: Iterable[Alert]) -> None:
        """Take every alert so far, for a snapshot from before they were kept in it."""
        alert_log = AlertLog()
        for alert in chain(alerts, self._unsent):
            alert_log.add(alert)
        self.view.resume(alert_log, {})

    def adjust(self, agreed: GroupSettings, outbox: Outbox) -> bool:
        """Take the group's settings and names, and say if any were new.

        The watch comes on with a batch. The snapshot keeps a replay from judging earlier windows
        by later settings.
        """
        wanted = agreed.learner
        now = asdict(self.engine.settings)
        now |= {name: list(now[name] or ()) or None for name in ("mute", "rules")}
        given = {n: wanted[n] for n in ADJUSTABLE if n != "watch" and wanted[n] != now[n]}
        if given:
            with self.view.lock:
                self.engine.adjust(**given)
            self.view.report.show_in(self.engine.settings.timezone)
        if changed := self.take_names(agreed.namings) or bool(given):
            self.view.report.record(status=self.engine.clusterer.status())
            self.snapshot(outbox)
        return changed

    def take_names(self, namings: Iterable[Naming]) -> bool:
        """Give the names that the learner has not had yet, and say if there were any."""
        new = [each for each in namings if each.serial > self._named]
        for each in new:
            self._named = each.serial
            self.view.rename(each.cluster, each.name)
        return bool(new)

    def consume(self, records: Sequence[Any], outbox: Outbox, end: int = 0) -> int:
        """Learn from as many records as make one good call, and return how many were used.

        `end` is the offset after the records and any markers of transactions that follow them.
        """
        used = size = 0
        while used < len(records) and size < _CALL_BYTES:
            size += len(records[used].value or b"")
            used += 1
        clustering = self.engine.clusterer.clustering
        with self.view.lock:
            self._learn(records[:used], outbox)
        if used:
            self.position = records[used - 1].offset + 1
        if used == len(records):
            self.position = max(self.position, end)
        decided = decided_ids(clustering, self.engine.clusterer.clustering, outbox.alerts)
        if decided or self._replay_bytes > max(_REPLAY_BYTES, 4 * self._snapshot_bytes):
            self.snapshot(outbox)
        else:
            outbox.entries.append(Entry(LEARNER, False, [pack(Progress(self.position))]))
        return used

    def snapshot(self, outbox: Outbox) -> None:
        """Add the whole state to the outbox."""
        self._send(self._unsent, outbox)
        head = pack(Progress(self.position, list(self._held)))
        items = [head, self.model.to_bytes(), pack(self.view.stored(self._named))]
        outbox.entries.append(Entry(LEARNER, True, items))
        self.snapshot_position = self.position
        self._snapshot_bytes, self._replay_bytes = sum(map(len, items)), 0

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
        """Give the engine each run of like windows in one call, and the detections between."""
        run: list[tuple[PackedWindow, int]] = []
        for record in records:
            batch = unpack(record.value, WindowsMessage)
            self._replay_bytes += len(record.value) + ENTRY_COST
            if batch.watch and not self.engine.settings.watch:
                self._learn_windows(run, outbox)
                self.engine.adjust(watch=True)
            if moved := [
                new for new in batch.keys if self.view.directory.meet(new, batch.partition)
            ]:
                self._learn_windows(run, outbox)
                self._take(Step.of([self._ending(new) for new in moved]), [], outbox)
            if batch.keys and self.model.is_joint:
                self._spread.note(batch.keys, self.view.directory.listings)
            for values in batch.values:
                self._replay_bytes += _VALUES_COST
                self.view.report.add_samples(values.samples())
            run += [(window, batch.partition) for window in batch.windows]
            if batch.detections:
                self._learn_windows(run, outbox)
                detections = [
                    self.view.directory.without_moves(r, batch.partition) for r in batch.detections
                ]
                self._take(Step.of(detections), [], outbox)
            for reason, unit, count in batch.set_aside:
                self.view.report.set_aside(reason, count, unit)
        self._learn_windows(run, outbox)
        if outbox:
            self._send(self._unsent, outbox)

    def _ending(self, moved: NewKey) -> Detection:
        """The partition that a key has left can no longer tell when its alerts are over."""
        incidents = self.engine.pager.incidents.of(moved.key)
        how = BACK if all(each.kind == "silence" for each in incidents) else DROPPED
        return Detection(moved.seconds or 0.0, moved.seconds is not None, ended=((moved.key, how),))

    def _learn_windows(self, run: list[tuple[PackedWindow, int]], outbox: Outbox | None) -> None:
        """Empty `run`, which holds windows with their partitions."""
        for (watched, partition), group in groupby(run, _watch_of):
            some = list(group)
            rows = [each.row() for each, _ in some]
            columns = zip(*((w.key, w.seconds, w.interval) for w, _ in some), strict=True)
            step = Step(Windows.of_plain(rows, *map(list, columns)), (), watched, partition)
            self._take(step, [(each.time, at, each.offset) for each, at in some], outbox)
        run.clear()

    def _take(self, step: Step, origins: list[_Provenance], outbox: Outbox | None) -> None:
        remaining = iter(origins)
        for results in self.engine.run(step, self.view.report.stride(step.windows.size)):
            self.view.write(results)
            self._publish(results, list(islice(remaining, len(results.windows))), outbox)

    def _publish(self, results: Results, sources: list[_Provenance], outbox: Outbox | None) -> None:
        _, windows, outcome, alerts = results[:4]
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
            message = self._spread.explanation(windows[at].key) or message
            outbox.reject(reason, message, windows[at].key, sources[at][0], sources[at][1:])
        self._send([*self._unsent, *alerts], outbox)

    def _send(self, alerts: list[Alert], outbox: Outbox) -> None:
        for alert in alerts:
            outbox.alert(alert)
        self._unsent = []


def _watch_of(placed: tuple[PackedWindow, int]) -> tuple[bool, int]:
    """Whether a window's samples were watched, and if not, its partition."""
    window, partition = placed
    return (True, 0) if window.watched else (False, partition)
