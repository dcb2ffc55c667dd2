"""A detector's tables as sections of a model file."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np

from karma_stream.detect import migration
from karma_stream.detect.detector import Tuning
from karma_stream.detect.episodes import ENDINGS
from karma_stream.detect.key_slots import KeyEntry, KeySlots
from karma_stream.detect.tables import NONE, STOPS
from karma_stream.errors import ModelFileError
from karma_stream.storage.section import Section

if TYPE_CHECKING:
    from karma_stream.detect.table_detector import TableDetector

# Version 2 added the detector's name, 3 its groups and other fields of keys, and 4 those of rules.
_VERSION, _SLICE_VERSION = 4, 3
_GROUPS_FROM = 3
# This many keys are saved at a time, so that no second copy of a large table is needed.
_ROWS = 1024


def save(name: str, detector: TableDetector) -> Iterator[Section]:
    """A section of this name, then one for each slice of its tables."""
    (stream, keys, panels, groups, _), entries = detector.tables, detector.index.entries
    head = {"detector": detector.name, "entries": entries, "stream": stream}
    yield Section(name, _VERSION, head | {"tuning": list(detector.tuning[:2])})
    for part in _slices(len(entries)):
        content = {"keys": _saved(keys[part]), "panels": panels[part], "groups": groups[part]}
        yield Section(f"{name}.{part.start}", _SLICE_VERSION, content)


def restore(head: Section, remaining: Iterator[Section], detector: TableDetector) -> None:
    """Fill a fresh detector from what `save` gave, in that order."""
    head.require_version(_VERSION)
    if head.version > 1 and (kind := head.value("detector", str)) != detector.name:
        raise ModelFileError(
            f"its section {head.name!r} is of the detector {kind!r:.60}, which this release does "
            "not have. Upgrade karma-stream"
        )
    _restore_index(head, detector)
    (stream, keys, panels, groups, _), entries = detector.tables, detector.index.entries
    for part in _slices(len(entries)):
        section = _next(remaining, f"{head.name}.{part.start}")
        if head.version < _GROUPS_FROM:
            migration.fill_slice(section, keys[part], panels[part])
            continue
        if head.version < _VERSION:
            migration.add_fields_of_rules(section, len(keys[part]))
        for name, table in (("keys", _saved(keys)), ("panels", panels), ("groups", groups)):
            section.fill(name, table[part])
    if head.version < _GROUPS_FROM:
        migration.fill_same(head, "stream", stream)
        migration.link(detector.tables, entries)
    else:
        head.fill("stream", stream)
    saved = head.typed("tuning", tuple[float, str]) if "tuning" in head.content else ()
    head.require(not saved or saved[0] > 0, "tuning")
    detector.tune(Tuning(*saved))
    _check(head, detector)


def _saved(keys: np.ndarray) -> np.ndarray:
    """A view without the settings."""
    return keys[[name for name in keys.dtype.names or () if name != "settings"]]


def _restore_index(head: Section, detector: TableDetector) -> None:
    is_old = head.version < _GROUPS_FROM
    entries = migration.entries(head) if is_old else head.typed("entries", list[KeyEntry | None])
    rows = [(entry.panel, entry.group) for entry in entries if entry]
    head.within("entries", rows, 0, len(entries) - 1)
    detector.index = KeySlots(entries)
    head.require(len(detector.index.slots) == len(rows), "entries", "has a key twice")
    head.require(len(entries) <= detector.max_keys, "entries", "has too many keys")
    detector.reserve(len(entries))


def _check(head: Section, detector: TableDetector) -> None:
    """Check every number that the loop uses as an index or a divisor."""
    (stream, keys, panels, groups, _), entries = detector.tables, detector.index.entries
    count, live = len(entries), [slot for slot, entry in enumerate(entries) if entry]
    head.require(all(stream[name] == NONE for name in STOPS) and stream["slots"] == count, "stream")
    head.require(keys["slot"][live] == live, "keys.slot")
    head.require(np.delete(keys["count"][:count], live) == 0, "keys.count")
    for field, table in (("panel", panels), ("group", groups)):
        rows = np.array([getattr(entry, field) for entry in entries if entry], np.int64)
        head.require(keys[field][live] == rows, f"keys.{field}")
        head.require(table["size"][:count] == np.bincount(rows, minlength=count), f"{field}s.size")
    head.require((panels["strength"] == 0) | (panels["size"] > 0), "panels.strength")
    head.within("keys.ending", keys["ending"], 0, len(ENDINGS) - 1)
    _check_list(head, stream[0], keys[:count])
    for name, (values, least, most) in detector.bounds().items():
        head.within(name, values, least, most)


def _check_list(head: Section, stream: np.void, keys: np.ndarray) -> None:
    """The list of keys that are checked for silence holds each listed key once, and the cursor."""
    left, following = set(np.flatnonzero(keys["listed"]).tolist()), keys["next"].tolist()
    head.require(stream["cursor"] == NONE or stream["cursor"] in left, "stream.cursor")
    slot = int(stream["head"])
    while slot in left:
        left.remove(slot)
        slot = following[slot]
    head.require(slot == NONE and not left, "keys.next")


def _slices(count: int) -> list[slice]:
    return [slice(start, min(start + _ROWS, count)) for start in range(0, count, _ROWS)]


def _next(sections: Iterator[Section], name: str) -> Section:
    section = next(sections, None)
    if section is None or section.name != name:
        raise ModelFileError(f"damaged: it has no section {name!r}")
    section.require_version(_SLICE_VERSION)
    return section
