"""The first stage: one input partition's messages, through an intake, on to the learner."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from operator import itemgetter
from time import time as now
from typing import Any

from karma_stream.detect.detector import Tuning
from karma_stream.formats.messages.decoder import Decoder
from karma_stream.formats.messages.message import UnusableMessageError
from karma_stream.kafka import forwarding
from karma_stream.kafka.journal import ENTRY_COST, Entry, Journal
from karma_stream.kafka.outbox import Outbox
from karma_stream.kafka.partition_state import TOMBSTONE, PartitionState
from karma_stream.kafka.state_formats import (
    BufferChange,
    PackedSamples,
    PackedWindow,
    Progress,
    TopicIds,
    WindowsMessage,
    pack,
)
from karma_stream.kafka.topics import BUFFERS
from karma_stream.live.directory import NewKey, Time
from karma_stream.local_clock import local_clock
from karma_stream.pipeline import dropped
from karma_stream.pipeline.intake import Intake
from karma_stream.pipeline.step import Step
from karma_stream.pipeline.windowing import Windowing
from karma_stream.times import lacks_zone
from karma_stream.windows.key_names import joint_source
from karma_stream.windows.window import Channels, Key, Window

# A snapshot waits for at least this many bytes of changes.
_LEAST_CHANGES = 4 << 20
# What a sample or a window takes in a transaction, beyond its numbers.
_ITEM_BYTES = 50
# The intake gets this many samples at a time, which fill a third of a message. It gets fewer where
# a window from each would hold more than so many values.
_MOST_SAMPLES, _MOST_VALUES = 4096, 2 << 20

_EXPLANATIONS = {
    dropped.REPEATED: "the key already has a sample at this time",
    dropped.LATE: "the sample's window has closed; see --reorder",
    dropped.GAP: "{} samples before a gap reached no window; see --max-gap",
    dropped.CLOCK_RESET: "{} samples from before the clock went back reached no window",
    dropped.WILD: "{} samples were far ahead of the key's others in time",
    dropped.IDLE: "{} samples of an idle key were dropped to make room; see --max-keys",
    dropped.TOO_MANY_KEYS: "the partition has all the live keys that it may; see --max-keys",
    dropped.SEEN: "the model that the group started from has seen the key past this time",
}


class PartitionStage:
    """Once a partition is watched it stays so. `past` is as in `PartitionState`."""

    def __init__(
        self,
        partition: int,
        decoder: Decoder,
        windowing: dict[str, Any],
        journal: Journal,
        watch: bool = False,
        past: Callable[[], Intake] | None = None,
    ) -> None:
        self.partition, self._decoder = partition, decoder
        self._state = state = PartitionState(Windowing.checked(**windowing), journal, past)
        self.intake, self.position = state.intake, state.progress.position
        self.topic_ids, self.read_at = state.progress.topic_ids, state.progress.read_at
        self.unkeyed_samples = False
        self._piece = min(_MOST_SAMPLES, _MOST_VALUES // self.intake.windowing.window)
        self._snapshot_bytes = sum(map(len, journal.snapshot))
        self._change_bytes = sum(len(change) + ENTRY_COST for change in journal.changes)
        if state.is_old or (watch and not self.intake.watches):
            self._snapshot_bytes = 0  # a snapshot comes next, so that no replay crosses the change
        # Another release may have sent the detections of the samples that were replayed. An alert
        # that it opened, for a key that this one finds calm, would otherwise never be resolved.
        self._items: list[forwarding.Item] = [*self.intake.detector.ends_of_calm(state.replayed)]
        self.intake.watches |= watch
        self._met: set[Key] = set()
        self._changes: list[bytes] = []
        self._set_aside: Counter[tuple[str, str]] = Counter()
        self._pending_bytes = 0
        self._begin_piece()

    def consume(self, records: Sequence[Any], outbox: Outbox, end: int = 0) -> int:
        """Work through records until the outbox is full, and return how many were used.

        `end` is the offset after the records and any markers of transactions that follow them.
        """
        used, self._decoder.formats.table = 0, self._state.table
        for record in records:
            try:
                self._read(record)
            except UnusableMessageError as error:
                self._reject(record, error)
            used += 1
            self.position = record.offset + 1
            if len(self._rows) >= self._piece:
                self._take_piece(outbox)
            if outbox.full(self._pending_bytes):
                break
        if used:
            self.read_at = now()
        if used == len(records):
            self.position = max(self.position, end)
        outbox.consumed += used
        self._take_piece(outbox)
        self._forward(outbox)
        self._journal(outbox)
        return used

    def tune(self, tuning: Tuning) -> None:
        """Take the group's settings, between calls of `consume`."""
        if tuning != self.intake.detector.tuning:
            self.intake.tune(tuning)
            self._snapshot_bytes = 0  # a snapshot comes next, so that no replay crosses the change
            self._begin_piece()

    def start_at(self, position: int, topic_ids: TopicIds, outbox: Outbox) -> None:
        """Store where reading goes on. Until a first message, its age counts from now."""
        self.position, self.topic_ids, self.read_at = position, topic_ids, self.read_at or now()
        self._take_piece(outbox)
        self._journal(outbox)

    def _begin_piece(self) -> None:
        self._clock = local_clock(self.intake.detector.tuning.timezone, self.intake.buffers.latest)
        self._rows: list[tuple[Key, float | None, float | None]] = []
        self._origins: list[tuple[Any, Time, Key]] = []  # by row: its record, time and source
        self._placed: list[tuple[int, forwarding.Item]] = []  # each after so many rows
        self._rejections: list[tuple[int, str, str, Key, Time]] = []  # each with its offset

    def _read(self, record: Any) -> None:
        rows, origins, decoder = self._rows, self._origins, self._decoder
        if record.value is None:
            for key in decoder.spellings(record.key, record.headers):
                rows.append((key, None, None))
                origins.append((record, None, None))
            return
        readings = decoder.decode(record.key, record.value, record.headers, _stamp(record))
        for key, time, seconds, data in readings:
            if self._clock and seconds is not None and lacks_zone(time):
                # The intake keeps no time of a whole window or a null, so the clock must not.
                seconds = self._clock.one(key, seconds, isinstance(data, float) and data == data)
            if key not in self._met:
                self._meet(key, seconds)
            if isinstance(data, float):
                rows.append((key, seconds, data))
                origins.append((record, time, decoder.source_of(key)))
                self.unkeyed_samples |= record.key is None
            else:
                self._pack(len(rows), record, Window(data, key, seconds), time, False)

    def _meet(self, key: Key, seconds: float | None) -> None:
        """Tell the learner which partition a key is in. Telling it twice does no harm."""
        if len(self._met) > self.intake.windowing.max_keys:
            self._met.clear()
        self._met.add(key)
        source = self._decoder.source_of(key)
        source = joint_source(key, source) if self.intake.joiner else source
        self._items.append(NewKey(key, source, seconds))

    def _pack(self, after: int, record: Any, window: Window, time: Time, watched: bool) -> None:
        seconds, series = window.time, window.series
        series, names = (series.values, series.names) if type(series) is Channels else (series, ())
        data = series.tobytes()
        if seconds is None and (stamp := _stamp(record)) is not None:
            time = seconds = stamp
        packed = PackedWindow(
            window.key, time, seconds, record.offset, data, watched, window.interval, names or ()
        )
        self._placed.append((after, packed))
        self._pending_bytes += len(data) + _ITEM_BYTES

    def _reject(self, record: Any, error: UnusableMessageError) -> None:
        key = error.key
        if key is None:
            with suppress(UnusableMessageError):
                key = self._decoder.key(record.key, record.headers)
        self._rejections.append((record.offset, error.reason, str(error), key, error.time))
        self._set_aside[error.reason, "message"] += 1

    def _take_piece(self, outbox: Outbox) -> None:
        """Give the intake the samples so far, and queue all results in the order of the input."""
        named = [source for _, _, source in self._origins]
        named = named if named.count(None) < len(named) else []
        change = BufferChange(self.position, self._rows, {}, self.topic_ids, self.read_at, named)
        if (table := self._state.table).resources:
            keys = table.counters.keys() & {str(key) for key, _, _ in self._rows}
            change.counters = {key: table.counters[key] for key in sorted(keys)}
            change.resources = table.pop_changes()
        whole, self._placed = self._placed, []
        for start, step in self._state.apply(change):
            self._place(start, step)
        self._items += [item for _, item in sorted(self._placed + whole, key=itemgetter(0))]
        for offset, reason, message, key, time in sorted(self._rejections, key=itemgetter(0)):
            outbox.reject(reason, message, key, time, (self.partition, offset))
        self._changes.append(pack(change))
        self._pending_bytes += _ITEM_BYTES * len(self._rows)
        self._begin_piece()

    def _place(self, start: int, step: Step) -> None:
        """Take a step of the rows from `start` on."""
        self._decoder.advice.note(step)
        if samples := step.samples:
            for at in range(0, len(samples.codes), _MOST_SAMPLES):
                some = PackedSamples.of(samples, slice(at, at + _MOST_SAMPLES))
                self._placed.append((start + at, some))
        for _, detection, _, at in step.detections:
            self._placed.append((start + at + 1, detection))
            self._met -= {each.key for each in detection.findings if each.kind == "silence"}
        for window, at in zip(step.windows.each(), step.closers, strict=True):
            record = self._origins[start + at][0]
            self._pack(start + at + 1, record, window, window.time, step.watched)
        for at, key, reason, count, detail in step.dropped:
            self._set_aside[reason, "sample"] += count
            if reason != TOMBSTONE:
                record, time, _ = self._origins[start + at]
                time = time if key == self._rows[start + at][0] else None
                message = detail or _EXPLANATIONS[reason].format(count)
                self._rejections.append((record.offset, reason, message, key, time))

    def _forward(self, outbox: Outbox) -> None:
        set_aside = [(*kind, count) for kind, count in self._set_aside.items() if count]
        head = WindowsMessage(self.partition, [], set_aside, watch=self.intake.watches)
        forwarding.forward(head, self._items, outbox)
        self._items, self._pending_bytes = [], 0
        self._set_aside.clear()

    def _journal(self, outbox: Outbox) -> None:
        changes, self._changes = self._changes, []
        self._change_bytes += sum(map(len, changes)) + ENTRY_COST
        # Waiting for the changes to outgrow the snapshot keeps its cost per sample constant.
        due = self._change_bytes > max(self._snapshot_bytes, _LEAST_CHANGES)
        if due or not self._snapshot_bytes:
            self._change_bytes = 0
            outbox.entries.append(Entry(BUFFERS + self.partition, True, self._snapshot()))
        else:
            outbox.entries.append(Entry(BUFFERS + self.partition, False, changes))

    def _snapshot(self) -> Iterator[bytes]:
        self._snapshot_bytes = 0
        for item in self._state.snapshot(Progress(self.position, [], self.topic_ids, self.read_at)):
            self._snapshot_bytes += len(item)
            yield item


def _stamp(record: Any) -> float | None:
    """The Kafka timestamp, in seconds."""
    return None if record.timestamp is None or record.timestamp < 0 else record.timestamp / 1000
