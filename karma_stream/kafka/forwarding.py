"""Pack what intake has for the learner into messages that the windows topic will take."""

from __future__ import annotations

from collections.abc import Iterable, Iterator

from msgspec.structs import replace

from karma_stream.alerts.finding import Detection
from karma_stream.kafka.outbox import Outbox
from karma_stream.kafka.state_formats import (
    PackedSamples,
    PackedWindow,
    WindowsMessage,
    pack,
)
from karma_stream.live.directory import NewKey

Item = NewKey | PackedWindow | Detection | PackedSamples

# The learner's backlog is judged by its offsets, so messages are of about one size.
_BATCH_BYTES = 256 << 10
# What a window takes beyond its samples, key and time, and a batch beyond its items.
_WINDOW_BYTES, _HEAD_BYTES = 50, 2048


def forward(head: WindowsMessage, items: Iterable[Item], outbox: Outbox) -> None:
    """Send the items in order. `head` is the first message, still without any."""
    room = outbox.room_for_windows - _HEAD_BYTES
    batch, filled = head, 0
    for item, size in _fitted(items, room, head.partition, outbox):
        # The learner takes a message's detections after its values and windows.
        out_of_turn = batch.detections and isinstance(item, PackedWindow | PackedSamples)
        if out_of_turn or (filled and filled + size > min(_BATCH_BYTES, room)):
            outbox.forward(batch)
            batch, filled = WindowsMessage(head.partition, [], watch=head.watch), 0
        if isinstance(item, PackedWindow):
            batch.windows.append(item)
        elif isinstance(item, Detection):
            batch.detections.append(item)
        elif isinstance(item, PackedSamples):
            batch.values.append(item)
        else:
            batch.keys.append(item)
        filled += size
    if filled or batch.set_aside:
        outbox.forward(batch)


def _size(item: Item) -> int:
    """The bytes that an item takes, or a few more."""
    if not isinstance(item, PackedWindow):
        return len(pack(item))
    time = item.time if isinstance(item.time, str) else ""
    return len(item.series) + len(f"{item.key}{time}{item.channels or ''}".encode()) + _WINDOW_BYTES


def _fitted(
    items: Iterable[Item], room: int, partition: int, outbox: Outbox
) -> Iterator[tuple[Item, int]]:
    """Each item that can be sent, with its size."""
    for item in items:
        if (size := _size(item)) <= room or isinstance(item, NewKey):
            yield item, size
        elif isinstance(item, Detection):
            yield from _fitted(_halves(item), room, partition, outbox)
        elif isinstance(item, PackedSamples):
            yield from _fitted(_fewer(item), room, partition, outbox)
        else:
            message = f"it takes {size:,} bytes; raise max.message.bytes on the windows topic"
            outbox.reject("window too long", message, item.key, item.time, (partition, item.offset))


def _halves(detection: Detection) -> list[Detection]:
    """A detection holds findings or ends, never both."""
    found, ended = detection.findings, detection.ended
    half = (len(found) + len(ended)) // 2
    parts = slice(half), slice(half, None)
    return [replace(detection, findings=found[part], ended=ended[part]) for part in parts]


def _fewer(values: PackedSamples) -> list[PackedSamples]:
    """The two halves. The report does without a sample that does not fit by itself."""
    samples = values.samples()
    half = len(samples.codes) // 2
    return [PackedSamples.of(samples, part) for part in (slice(half), slice(half, None)) if half]
