"""The first stage: one input partition's messages to windows and reports for the learner."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import suppress
from time import time as now
from typing import Any

from karma_stream.alerts.finding import Detection
from karma_stream.formats.messages.decoder import Decoder
from karma_stream.formats.messages.message import UnusableMessageError
from karma_stream.kafka import forwarding
from karma_stream.kafka.journal import ENTRY_COST, PART_BYTES, Entry, Journal
from karma_stream.kafka.outbox import Outbox
from karma_stream.kafka.partition_watch import PartitionWatch, is_section
from karma_stream.kafka.state_formats import (
    BufferChange,
    NewKey,
    PackedWindow,
    Progress,
    Time,
    TopicIds,
    WindowsMessage,
    pack,
    unpack,
)
from karma_stream.kafka.topics import BUFFERS
from karma_stream.pipeline import windower as rules
from karma_stream.pipeline.windower import Windower
from karma_stream.windows.window import Key, Window

_LEAST_CHANGES = 4 << 20
_WINDOW_COST = 50

_EXPLANATIONS = {
    rules.REPEATED: "the key already has a sample at this time",
    rules.LATE: "the sample's window has closed; see --reorder",
    rules.GAP: "{} samples before a gap reached no window; see --max-gap",
    rules.CLOCK_RESET: "{} samples from before the clock went back reached no window",
    rules.WILD: "{} samples were far ahead of the key's others in time",
    rules.IDLE: "{} samples of an idle key were dropped to make room; see --max-keys",
    rules.TOO_MANY_KEYS: "the partition has all the live keys that it may; see --max-keys",
}


def make_windower(windowing: dict[str, Any]) -> Windower:
    """Build a `Windower` from the options of the same names."""
    options = dict(windowing)
    return Windower(options.pop("window"), **options)


class PartitionStage:
    """Decodes, windows and watches one input partition.

    Its journal holds the samples since a snapshot. Once a partition is watched it stays so.
    """

    def __init__(
        self,
        partition: int,
        decoder: Decoder,
        windowing: dict[str, Any],
        journal: Journal,
        watch: bool = False,
    ) -> None:
        self.partition = partition
        self.position = -1
        self.topic_ids: TopicIds | None = None
        self.read_at: float | None = None
        self.unkeyed_samples = False
        self.windower = make_windower(windowing)
        self.watch: PartitionWatch | None = None
        self._decoder = decoder
        self._snapshot_bytes = sum(map(len, journal.snapshot))
        self._change_bytes = sum(len(change) + ENTRY_COST for change in journal.changes)
        self._restore(journal)
        if watch and self.watch is None:
            # The next entry is a snapshot, so that no replay watches samples from before this.
            self.watch, self._snapshot_bytes = PartitionWatch(self.windower.max_keys), 0
        self._dropped: list[tuple[Key, str, int]] = []
        self.windower._on_set_aside = lambda *dropped: self._dropped.append(dropped)
        self.windower._on_counter = decoder.advice.counter
        self._set_aside: Counter[tuple[str, str]] = Counter()
        # Of the records in hand: their samples, and their windows with the samples before each.
        self._samples = BufferChange(-1, [])
        self._windows: list[tuple[int, PackedWindow]] = []
        self._window_bytes = 0
        self._new_keys: list[NewKey] = []
        self._met: set[Key] = set()

    def consume(self, records: Sequence[Any], outbox: Outbox, end: int = 0) -> int:
        """Work through records until the outbox is full, and return how many were used.

        `end` is the offset after the records and any markers of transactions that follow them.
        """
        used = 0
        for record in records:
            try:
                self._take(record, outbox)
            except UnusableMessageError as error:
                self._reject(record, error, outbox)
            used += 1
            if outbox.full(len(self._samples.rows) * _WINDOW_COST + self._window_bytes):
                break
        if used:
            self.position, self.read_at = records[used - 1].offset + 1, now()
        if used == len(records):
            self.position = max(self.position, end)
        outbox.consumed += used
        self._forward(outbox)
        self._journal(outbox)
        return used

    def start_at(self, position: int, topic_ids: TopicIds, outbox: Outbox) -> None:
        """Store where reading goes on. Until a first message, its age counts from now."""
        self.position, self.topic_ids, self.read_at = position, topic_ids, self.read_at or now()
        self._journal(outbox)

    def _take(self, record: Any, outbox: Outbox) -> None:
        rows, decoder = self._samples.rows, self._decoder
        if record.value is None:
            for key in decoder.spellings(record.key, record.headers):
                rows.append((key, None, None))
                self._set_aside["tombstone", "sample"] += self.windower.drop(key)
            return
        readings = decoder.decode(record.key, record.value, record.headers, _stamp(record))
        for key, time, seconds, data in readings:
            if key not in self._met:
                self._meet(key, seconds)
            if not isinstance(data, float):
                self._pack(record, Window(data, key, seconds), time, False)
                continue
            rows.append((key, seconds, data))
            if self.watch and (source := decoder.source_of(key)) is not None:
                self._samples.sources.setdefault(key, source)
            if record.key is None:
                self.unkeyed_samples = True
            for window in self.windower.add(key, seconds, data):
                self._pack(record, window, window.time, self.watch is not None)
            if self._dropped:
                self._report_dropped(record, key, time, outbox)

    def _meet(self, key: Key, seconds: float | None) -> None:
        """Tell the learner which partition a key is in. Telling it twice does no harm."""
        if len(self._met) > self.windower.max_keys:
            self._met.clear()
        self._met.add(key)
        self._new_keys.append(NewKey(key, self._decoder.source_of(key), seconds))

    def _pack(self, record: Any, window: Window, time: Time, watched: bool) -> None:
        seconds, data = window.time, window.series.tobytes()
        if seconds is None and (stamp := _stamp(record)) is not None:
            time = seconds = stamp
        packed = PackedWindow(
            window.key, time, seconds, record.offset, data, watched, window.interval
        )
        self._windows.append((len(self._samples.rows), packed))
        self._window_bytes += len(data) + _WINDOW_COST

    def _forward(self, outbox: Outbox) -> None:
        """Send the samples, and the windows and reports in the order in which those made them."""
        ends = self.watch.after_replay() if self.watch else []
        scanned = self.watch.scan(self._samples) if self.watch else []
        found = (f for _, each in scanned if isinstance(each, Detection) for f in each.findings)
        self._met -= {finding.key for finding in found if finding.kind == "silence"}
        placed: list[tuple[int, forwarding.Item]] = [*scanned, *self._windows]
        placed.sort(key=lambda each: each[0])
        set_aside = [(*kind, count) for kind, count in self._set_aside.items() if count]
        head = WindowsMessage(self.partition, [], set_aside, watch=self.watch is not None)
        forwarding.forward(head, [*self._new_keys, *ends, *(item for _, item in placed)], outbox)
        self._windows, self._window_bytes, self._new_keys = [], 0, []
        self._set_aside.clear()

    def _reject(self, record: Any, error: UnusableMessageError, outbox: Outbox) -> None:
        key, time = error.key, error.time
        if key is None:
            with suppress(UnusableMessageError):
                key = self._decoder.key(record.key, record.headers)
        outbox.reject(error.reason, str(error), key, time, (self.partition, record.offset))
        self._set_aside[error.reason, "message"] += 1

    def _report_dropped(self, record: Any, sender: Key, time: Time, outbox: Outbox) -> None:
        for key, reason, count in self._dropped:
            message = _EXPLANATIONS[reason].format(count)
            origin = self.partition, record.offset
            outbox.reject(reason, message, key, time if key == sender else None, origin)
            self._set_aside[reason, "sample"] += count
            self._decoder.advice.dropped(key, reason)
        self._dropped.clear()

    def _journal(self, outbox: Outbox) -> None:
        self._samples.position, self._samples.read_at = self.position, self.read_at
        self._samples.topic_ids = self.topic_ids
        change, self._samples = pack(self._samples), BufferChange(-1, [])
        self._change_bytes += len(change) + ENTRY_COST
        # Waiting for the changes to outgrow the snapshot keeps its cost per sample constant.
        due = self._change_bytes > max(self._snapshot_bytes, _LEAST_CHANGES)
        if due or not self._snapshot_bytes:
            self._change_bytes = 0
            outbox.entries.append(Entry(BUFFERS + self.partition, True, self._snapshot()))
        else:
            outbox.entries.append(Entry(BUFFERS + self.partition, False, [change]))

    def _snapshot(self) -> Iterator[bytes]:
        head = pack(Progress(self.position, topic_ids=self.topic_ids, read_at=self.read_at))
        self._snapshot_bytes = len(head)
        yield head
        rows, size = [], 0
        for row in self.windower._dump():
            rows.append(row)
            size += 2 * len(row[1]) + _WINDOW_COST
            if size >= PART_BYTES // 2:
                self._snapshot_bytes += size
                yield pack(rows)
                rows, size = [], 0
        yield pack(rows)
        for item in self.watch.dump() if self.watch else ():
            self._snapshot_bytes += len(item)
            yield item

    def _resume(self, stored: Progress | BufferChange) -> None:
        self.position, self.read_at = stored.position, stored.read_at
        self.topic_ids = stored.topic_ids

    def _restore(self, journal: Journal) -> None:
        if not journal.snapshot:
            return
        head, *items = journal.snapshot
        self._resume(unpack(head, Progress))
        sections = [item for item in items if is_section(item)]
        for rows in items[: len(items) - len(sections)]:
            self.windower._load(unpack(rows, list))
        if sections:
            self.watch = PartitionWatch(self.windower.max_keys, sections)
        for change in journal.changes:
            samples = unpack(change, BufferChange)
            self._resume(samples)
            if self.watch:
                self.watch.replay(samples)
            for key, time, value in samples.rows:
                if value is None:
                    self.windower.drop(key)
                else:
                    self.windower.add(key, time, value)


def _stamp(record: Any) -> float | None:
    """The Kafka timestamp, in seconds."""
    return None if record.timestamp is None or record.timestamp < 0 else record.timestamp / 1000
