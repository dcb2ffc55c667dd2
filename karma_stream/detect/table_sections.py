"""A detector's tables as sections of a model file."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np

from karma_stream.detect.tables import NONE
from karma_stream.detect.detector import Tuning
from karma_stream.detect.key_slots import KeyEntry, KeySlots
from karma_stream.errors import ModelFileError
from karma_stream.storage.section import Section

if TYPE_CHECKING:
    from karma_stream.detect.table_detector import TableDetector

# Version 2 added the detector's name.
_VERSION, _SLICE_VERSION = 2, 1
# This many keys are saved at a time, so that no second copy of a large table is needed.
_ROWS = 1024


def save(name: str, detector: TableDetector) -> Iterator[Section]:
    """A section of this name, then one for each slice of its tables."""
    (stream, keys, panels), entries = detector.tables, detector.index.entries
    head = {"detector": detector.name, "entries": entries, "stream": stream}
    yield Section(name, _VERSION, head | {"tuning": list(detector.tuning)})
    for part in _slices(len(entries)):
        content = {"keys": keys[part], "panels": panels[part]}
        yield Section(f"{name}.{part.start}", _SLICE_VERSION, content)


def restore(head: Section, remaining: Iterator[Section], detector: TableDetector) -> None:
    """Fill a fresh detector from what `save` gave, in that order."""
    head.require_version(_VERSION)
    if head.version > 1 and (kind := head.value("detector", str)) != detector.name:
        raise ModelFileError(
            f"its section {head.name!r} is of the detector {kind!r:.60}, which this release does "
            "not have. Upgrade karma-stream"
        )
    if "tuning" in head.content:
        detector.tune(head.typed("tuning", Tuning))
    entries = head.typed("entries", list[KeyEntry | None])
    head.within("entries", [entry.panel for entry in entries if entry], 0, len(entries) - 1)
    detector.index = KeySlots(entries)
    head.require(len(detector.index.slots) == sum(map(bool, entries)), "entries", "has a key twice")
    head.require(len(entries) <= detector.max_keys, "entries", "has too many keys")
    detector.reserve(len(entries))
    stream, keys, panels = detector.tables
    head.within("stream.cursor", head.fill("stream", stream)["cursor"], 0, len(entries))
    for part in _slices(len(entries)):
        section = _next(remaining, f"{head.name}.{part.start}")
        section.fill("keys", keys[part])
        section.fill("panels", panels[part])
    _check(head, detector)


def _check(head: Section, detector: TableDetector) -> None:
    """Check every number that the loop uses as an index or a divisor."""
    (stream, keys, panels), entries = detector.tables, detector.index.entries
    count = len(entries)
    idle = stream["due"] == stream["ended"] == episodes.NONE
    head.require(idle & (stream["slots"] == count), "stream")
    live = np.array([slot for slot, entry in enumerate(entries) if entry], np.int64)
    homes = np.array([entry.panel for entry in entries if entry], np.int64)
    head.require((keys["slot"][live] == live) & (keys["panel"][live] == homes), "keys.panel")
    head.require(np.delete(keys["count"][:count], live) == 0, "keys.count")
    head.require(panels["size"][:count] == np.bincount(homes, minlength=count), "panels.size")
    head.require((panels["strength"] == 0) | (panels["size"] > 0), "panels.strength")
    for name, (values, least, most) in detector.bounds().items():
        head.within(name, values, least, most)


def _slices(count: int) -> list[slice]:
    return [slice(start, min(start + _ROWS, count)) for start in range(0, count, _ROWS)]


def _next(sections: Iterator[Section], name: str) -> Section:
    section = next(sections, None)
    if section is None or section.name != name:
        raise ModelFileError(f"damaged: it has no section {name!r}")
    section.require_version(_SLICE_VERSION)
    return section
