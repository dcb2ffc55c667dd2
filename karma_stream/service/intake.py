"""The first stage: one input partition's messages to windows for the learner."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import suppress
from typing import Any

from karma_stream.io import windower as rules
from karma_stream.io.messages.decoder import Decoder
from karma_stream.io.messages.reading import UnusableMessageError
from karma_stream.io.windower import Windower
from karma_stream.service.formats import Batch, Packed, Progress, Samples, Time, pack, unpack
from karma_stream.service.journal import ENTRY_COST, PART_BYTES, Entry, Journal
from karma_stream.service.outbox import Outbox
from karma_stream.service.topics import BUFFERS
from karma_stream.windows.window import Key

_LEAST_CHANGES = 4 << 20
_BATCH_BYTES = 256 << 10
_WINDOW_COST = 50

_EXPLANATIONS = {
    rules.REPEATED: "the key already has a sample at this time",
    rules.LATE: "the sample's window has closed; see --reorder",
    rules.GAP: "{} samples before a gap reached no window; see --max-gap",
    rules.CLOCK_RESET: "{} samples from before the clock went back reached no window",
    rules.IDLE: "{} samples of an idle key were dropped to make room; see --max-keys",
    rules.TOO_MANY_KEYS: "the partition has all the live keys that it may; see --max-keys",
}


def make_windower(windowing: dict[str, Any]) -> Windower:
    """Build a `Windower` from the options of the same names."""
    options = dict(windowing)
    return Windower(options.pop("window"), **options)


class Intake:
    """Decodes and windows one input partition. Its journal holds the samples since a snapshot."""

    def __init__(
        self, partition: int, decoder: Decoder, windowing: dict[str, Any], journal: Journal
    ) -> None:
        self.partition = partition
        self.position = -1
        self.unkeyed_samples = False
        self.windower = make_windower(windowing)
        self._decoder = decoder
        self._snapshot_bytes = sum(map(len, journal.snapshot))
        self._change_bytes = sum(len(change) + ENTRY_COST for change in journal.changes)
        self._restore(journal)
        self._dropped: list[tuple[Key, str, int]] = []
        self.windower._on_set_aside = lambda *dropped: self._dropped.append(dropped)
        self._batch = Batch(partition, [])
        self._batch_bytes = 0
        self._set_aside: Counter[tuple[str, str]] = Counter()

    def consume(self, records: Sequence[Any], outbox: Outbox) -> int:
        """Work through records until the outbox is full, and return how many were used."""
        rows: list[tuple[Key, float | None, float | None]] = []
        used = 0
        for record in records:
            try:
                self._take(record, rows, outbox)
            except UnusableMessageError as error:
                self._reject(record, error, outbox)
            used += 1
            if outbox.full(len(rows) * _WINDOW_COST):
                break
        self.position = records[used - 1].offset + 1
        outbox.consumed += used
        self._forward(outbox)
        self._journal(rows, outbox)
        return used

    def skip_to(self, position: int, outbox: Outbox) -> None:
        """Own up to input that the broker deleted before it was read."""
        message = f"offsets {self.position} to {position - 1} were deleted before they were read"
        outbox.reject("input expired", message, None, None, (self.partition, self.position))
        self.position = position
        self._journal([], outbox)

    def _take(self, record: Any, rows: list[Any], outbox: Outbox) -> None:
        if record.value is None:
            for key in _spellings(self._decoder.key(record.key, record.headers)):
                rows.append((key, None, None))
                self._set_aside["tombstone", "sample"] += self.windower.drop(key)
            return
        for key, time, seconds, data in self._decoder.decode(
            record.key, record.value, record.headers
        ):
            if not isinstance(data, float):
                self._pack(record, key, time, seconds, data, outbox)
                continue
            rows.append((key, seconds, data))
            if record.key is None:
                self.unkeyed_samples = True
            for window in self.windower.add(key, seconds, data):
                self._pack(record, key, window.time, window.time, window.series, outbox)
            if self._dropped:
                self._report_dropped(record, key, time, outbox)

    def _pack(
        self, record: Any, key: Key, time: Time, seconds: float | None, series: Any, outbox: Outbox
    ) -> None:
        if seconds is None and record.timestamp is not None and record.timestamp >= 0:
            time = seconds = record.timestamp / 1000
        data = series.tobytes()
        self._batch.windows.append(Packed(key, time, seconds, record.offset, data))
        self._batch_bytes += len(data) + len(str(key).encode()) + _WINDOW_COST
        if self._batch_bytes >= _BATCH_BYTES:
            self._forward(outbox)

    def _forward(self, outbox: Outbox) -> None:
        self._batch.set_aside = [(*kind, count) for kind, count in self._set_aside.items() if count]
        if self._batch.windows or self._batch.set_aside:
            outbox.forward(self._batch)
        self._batch, self._batch_bytes = Batch(self.partition, []), 0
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
        self._dropped.clear()

    def _journal(self, rows: list[Any], outbox: Outbox) -> None:
        change = pack(Samples(self.position, rows))
        self._change_bytes += len(change) + ENTRY_COST
        # Waiting for the changes to outgrow the snapshot keeps its cost per sample constant.
        due = self._change_bytes > max(self._snapshot_bytes, _LEAST_CHANGES)
        if due or not self._snapshot_bytes:
            self._change_bytes = 0
            outbox.entries.append(Entry(BUFFERS + self.partition, True, self._snapshot()))
        else:
            outbox.entries.append(Entry(BUFFERS + self.partition, False, [change]))

    def _snapshot(self) -> Iterator[bytes]:
        head = pack(Progress(self.position))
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

    def _restore(self, journal: Journal) -> None:
        if not journal.snapshot:
            return
        head, *buffers = journal.snapshot
        self.position = unpack(head, Progress).position
        for rows in buffers:
            self.windower._load(unpack(rows, list))
        for change in journal.changes:
            samples = unpack(change, Samples)
            self.position = samples.position
            for key, time, value in samples.rows:
                if value is None:
                    self.windower.drop(key)
                else:
                    self.windower.add(key, time, value)


def _spellings(key: Key) -> list[Key]:
    """A Kafka key is text even where the message's own key is a number."""
    if isinstance(key, str) and key.isascii() and key.isdecimal() and len(key) < 19:
        return [key, int(key)]
    return [key]
