"""A partition of the state topic: now and then a snapshot, and after it the changes."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from typing import NamedTuple

from karma_stream.kafka.clients import ServiceError
from karma_stream.kafka.state_formats import Fragment, pack, unpack

PART_BYTES = 512 << 10
_PART_HEAD = 16
# What a small entry costs to read back, beyond its bytes.
ENTRY_COST = 500


class Entry(NamedTuple):
    """A snapshot or a change. A large snapshot is made an item at a time, as it is sent."""

    partition: int
    snapshot: bool
    items: Iterable[bytes]


class Journal(NamedTuple):
    """The items of the latest snapshot, and the changes since."""

    snapshot: list[bytes]
    changes: list[bytes]


def split(entry: Entry, room: int = PART_BYTES) -> Iterator[bytes]:
    """Yield an entry as messages of up to `room` bytes."""
    waiting, size = None, min(room, PART_BYTES) - _PART_HEAD
    for item in entry.items:
        for start in range(0, max(len(item), 1), size):
            if waiting:
                yield pack(waiting)
            stop = start + size
            waiting = Fragment(entry.snapshot, stop >= len(item), False, item[start:stop])
    if waiting:
        waiting.ends_entry = True
        yield pack(waiting)


def first_entry(messages: Iterator[bytes]) -> list[bytes]:
    """Take messages up to the first that ends an entry."""
    taken = []
    for message in messages:
        taken.append(message)
        if unpack(message, Fragment).ends_entry:
            break
    return taken


def join(messages: Iterable[bytes]) -> Journal:
    """Put a partition's messages together again. An entry cut short at the end is left out."""
    journal = Journal([], [])
    items: list[bytes] = []
    pieces: list[bytes] = []
    for message in messages:
        part = unpack(message, Fragment)
        pieces.append(part.data)
        if part.ends_item:
            items.append(b"".join(pieces))
            pieces = []
        if part.ends_entry:
            if part.snapshot:
                journal = Journal(items, [])
            else:
                journal.changes.extend(items)
            items = []
    if journal.changes and not journal.snapshot:
        raise ServiceError("the group's state has lost its snapshot; use a new --group")
    return journal
