"""The sections that hold the pager and a scanner."""

from collections.abc import Iterable, Iterator
from dataclasses import asdict
from typing import Any

import msgspec
import numpy as np

from karma_stream.alerts.alert import SEVERITIES
from karma_stream.alerts.budget import Budget
from karma_stream.alerts.incidents import Incident, Incidents
from karma_stream.alerts.pager import Pager
from karma_stream.detect import episodes
from karma_stream.detect.key_slots import KeyEntry, KeySlots
from karma_stream.detect.table_detector import TableDetector
from karma_stream.errors import ModelFileError
from karma_stream.online.saving.core_sections import restore_alerts
from karma_stream.storage.section import Section
from karma_stream.windows.window import Key

# Version 2 of the pager added the message, time and values of each open alert.
PAGER_VERSION, SCANNER_VERSION = 2, 1
# A scanner is saved this many keys at a time, so that no second copy of a large one is needed.
_ROWS = 1024


def save_pager(pager: Pager) -> dict[str, Any]:
    return {
        "waiting": [asdict(alert) for alert in pager.waiting],
        "open": msgspec.to_builtins(list(pager.incidents.by_id.values())),
        "budget": pager.budget.events,
        "serial": pager.serial,
        "keys_told": list(pager.keys_told.items()),
        "clusters_told": list(pager.clusters_told.items()),
    }


def restore_pager(section: Section, pager: Pager) -> None:
    pager.waiting.extend(restore_alerts(section))
    incidents = section.typed("open", list[Incident])
    for each in incidents:
        unique = all(len(set(names)) == len(names) for names in (each.open, each.sources))
        section.require(unique and bool(each.keys) and each.severity in SEVERITIES, "open")
    section.require(len({each.id for each in incidents}) == len(incidents), "open")
    pager.incidents, pager.serial = Incidents(incidents), section.integer("serial")
    pager.budget = Budget(section.typed("budget", list[tuple[float, float, bool]]))
    pager.keys_told = dict(section.typed("keys_told", list[tuple[Key, int]]))
    pager.clusters_told = dict(section.typed("clusters_told", list[tuple[int, int]]))


def save_scanner(name: str, scanner: TableDetector) -> Iterator[Section]:
    """A section of this name, then one for each slice of its tables."""
    (stream, keys, panels), entries = scanner.fleet, scanner.roster.entries
    yield Section(name, SCANNER_VERSION, {"entries": entries, "stream": stream})
    for part in _slices(len(entries)):
        content = {"keys": keys[part], "panels": panels[part]}
        yield Section(f"{name}.{part.start}", SCANNER_VERSION, content)


def restore_scanner(name: str, sections: Iterable[Section], scanner: TableDetector) -> None:
    """Fill a fresh scanner from what `save_scanner` gave, in that order."""
    remaining = iter(sections)
    head = _next(remaining, name)
    entries = head.typed("entries", list[KeyEntry | None])
    head.within("entries", [entry.panel for entry in entries if entry], 0, len(entries) - 1)
    scanner.roster = KeySlots(entries)
    head.require(len(scanner.roster.slots) == sum(map(bool, entries)), "entries", "has a key twice")
    head.require(len(entries) <= scanner.max_keys, "entries", "has too many keys")
    scanner.reserve(len(entries))
    stream, keys, panels = scanner.fleet
    head.within("stream.cursor", head.fill("stream", stream)["cursor"], 0, len(entries))
    for part in _slices(len(entries)):
        section = _next(remaining, f"{name}.{part.start}")
        section.fill("keys", keys[part])
        section.fill("panels", panels[part])
    _check_scanner(head, scanner)


def _check_scanner(head: Section, scanner: TableDetector) -> None:
    """Check every number that the loop uses as an index or a divisor."""
    (stream, keys, panels), entries = scanner.fleet, scanner.roster.entries
    count = len(entries)
    idle = stream["due"] == stream["ended"] == episodes.NONE
    head.require(idle & (stream["slots"] == count), "stream")
    live = np.array([slot for slot, entry in enumerate(entries) if entry], np.int64)
    homes = np.array([entry.panel for entry in entries if entry], np.int64)
    head.require((keys["slot"][live] == live) & (keys["panel"][live] == homes), "keys.panel")
    head.require(np.delete(keys["count"][:count], live) == 0, "keys.count")
    head.require(panels["size"][:count] == np.bincount(homes, minlength=count), "panels.size")
    head.require((panels["strength"] == 0) | (panels["size"] > 0), "panels.strength")
    for name, (values, least, most) in scanner.bounds().items():
        head.within(name, values, least, most)


def _slices(count: int) -> list[slice]:
    return [slice(start, min(start + _ROWS, count)) for start in range(0, count, _ROWS)]


def _next(sections: Iterator[Section], name: str) -> Section:
    section = next(sections, None)
    if section is None or section.name != name:
        raise ModelFileError(f"damaged: it has no section {name!r}")
    section.require_version(SCANNER_VERSION)
    return section
