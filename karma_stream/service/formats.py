"""What the service keeps in its internal topics, as MessagePack after one version byte."""

from __future__ import annotations

from typing import Any, TypeVar

import msgspec

from karma_stream.alerts.finding import Report
from karma_stream.service.clients import ServiceError
from karma_stream.windows.window import Key

# Version 2 added the fields that have to do with the watch, and 3 those of counters as rates.
# Older versions read as their defaults.
VERSION = 3

T = TypeVar("T")
Time = int | float | str | None


class GroupSettings(msgspec.Struct):
    """What every copy must agree on, fixed when the group first starts.

    `model` is the SHA-256 of the model file that it started from. `start` gives the first offset
    to read in each input partition that is not read from its beginning. `topic_id` tells the
    topic from a later one of the same name.
    """

    topic: str
    windowing: dict[str, Any]
    learner: dict[str, Any]
    model: str | None
    start: dict[int, int]
    topic_id: str = ""


class Part(msgspec.Struct, array_like=True):
    """One message of the state topic: a piece of an item of a snapshot, or of a change."""

    snapshot: bool
    ends_item: bool
    ends_entry: bool
    data: bytes


class Samples(msgspec.Struct):
    """A change to an input partition's buffers. A value of None is a tombstone for its key.

    `sources` holds the source of each key whose messages name one.
    """

    position: int
    rows: list[tuple[Key, float | None, float | None]]
    sources: dict[Key, Key] = {}


class Progress(msgspec.Struct):
    """How far a stage has read: the head of every snapshot, and a change to the learner.

    `held` gives the time and origin of each window that the learner holds for warm-up.
    """

    position: int
    held: list[tuple[Time, int, int]] = []


class Packed(msgspec.Struct, array_like=True, gc=False):
    """A window on its way to the learner. `series` is float64, little-endian."""

    key: Key
    time: Time
    seconds: float | None
    offset: int
    series: bytes
    watched: bool = False  # it was cut from samples that were watched one by one


class Batch(msgspec.Struct):
    """One message of the windows topic. `set_aside` has rows of reason, unit and count.

    `reports` come after the windows. `watch` tells the learner that the group's watch is on.
    """

    partition: int
    windows: list[Packed]
    set_aside: list[tuple[str, str, int]] = []
    reports: list[Report] = []
    watch: bool = False


def pack(value: Any) -> bytes:
    """Encode one of the structures above."""
    return bytes([VERSION]) + msgspec.msgpack.encode(value)


def unpack(data: bytes | None, kind: type[T]) -> T:
    """Decode what `pack` wrote."""
    if not data or not 1 <= data[0] <= VERSION:
        raise ServiceError(
            "the group's internal topics hold a message from a newer karma-stream, or from another "
            "program; upgrade, or use a new --group"
        )
    try:
        return msgspec.msgpack.decode(memoryview(data)[1:], type=kind)
    except msgspec.DecodeError as error:
        raise ServiceError(f"the group's state is damaged ({error}); use a new --group") from None
