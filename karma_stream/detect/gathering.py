"""Turn the keys that a loop has marked into detections, with those that moved with them."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
from msgspec.structs import replace

from karma_stream.alerts.finding import MOST_KEYS, Detection, Finding
from karma_stream.detect import arrivals
from karma_stream.detect.tables import SUSPECT

if TYPE_CHECKING:
    from karma_stream.detect.table_detector import TableDetector

# Noise often makes a key suspect. Beside a far stronger one, a key that is short of its threshold
# is not named unless it has this share of that one's strength.
_OF_STRONGEST = 1 / 4
# The search for panels that moved in the same way ends after this many that did not.
_MOST_UNLIKE = 32
# Beyond this many, peers are only sampled for whether they moved, which keeps an alert cheap.
_MOST_ASKED = 2000
# The first reminder that an event lasts comes after this many samples, or half a day if sooner.
_FIRST_REMINDER = 64
# The wait then doubles each time, until there are this many reminders a day.
_REMINDERS_A_DAY = 8


def detections(detector: TableDetector, due: int, now: Detection) -> list[Detection]:
    """A panel's findings, with those of every panel that has just moved in the same way."""
    found = _findings(detector, due)
    _close_wait(detector, due, found)
    moves, unlike = {finding.move for finding in found.values()}, 0
    for panel in np.flatnonzero(detector.tables.panels["strength"]).tolist() if found else ():
        others = _findings(detector, panel)
        if any(finding.move in moves for finding in others.values()):
            _close_wait(detector, panel, others)
            found |= others
        elif (unlike := unlike + 1) >= _MOST_UNLIKE:
            break
    ranked = sorted(found.values(), key=lambda finding: -finding.strength)
    now = replace(now, sources=len({finding.source for finding in ranked}))
    return [_led_by_first(detector, now, part) for part in parts(ranked)]


def parts(items: list[Any]) -> list[tuple[Any, ...]]:
    return [tuple(items[start : start + MOST_KEYS]) for start in range(0, len(items), MOST_KEYS)]


def put_off_reminder(key: np.void, now: float) -> None:
    lasted = max(now - key["onset"], key["reminder"])
    key["reminder"] = lasted + min(lasted, max(arrivals.day(key) / _REMINDERS_A_DAY, key["step"]))


def _findings(detector: TableDetector, panel: int) -> dict[int, Finding]:
    """By slot. The strongest is at least as strong as the panel as a whole."""
    slots, keys = np.array(detector.index.panels.members[panel]), detector.tables.keys
    slots, peaks = slots[(keys["phase"][slots] == SUSPECT) | keys["news"][slots]], keys["peak"]
    slots = slots[peaks[slots] >= min(_OF_STRONGEST * peaks[slots].max(initial=0), 1)].tolist()
    found = {slot: each for slot in slots if (each := detector.finding_of(keys[slot]))}
    greatest = max((peaks[slot] for slot in found), default=1.0)
    scale = float(detector.tables.panels["strength"][panel] / greatest)
    return {slot: replace(each, strength=each.strength * scale) for slot, each in found.items()}


def _close_wait(detector: TableDetector, panel: int, found: dict[int, Finding]) -> None:
    keys, panels = detector.tables.keys, detector.tables.panels
    panels["strength"][panel] = 0.0
    keys["news"][detector.index.panels.members[panel]] = False
    for slot, finding in found.items():
        key = keys[slot]
        panels["total"][panel] -= key["share"]
        key["age"], key["quiet"], key["share"] = 0, 0, 0.0
        detector.open(key, finding)


def _led_by_first(
    detector: TableDetector, now: Detection, findings: tuple[Finding, ...]
) -> Detection:
    """Make the detection, and set the time at which its first key is checked for lasting."""
    keys, slot = detector.tables.keys, detector.index.slots[findings[0].key]
    first = min(_FIRST_REMINDER * keys["step"][slot], arrivals.day(keys[slot]) / 2)
    keys["reminder"][slot] = max(first, keys["step"][slot])
    peers = _peers(detector, findings[0], slot, now.clock)
    return replace(now, findings=findings, peers=peers)


def _peers(detector: TableDetector, finding: Finding, slot: int, now: float) -> tuple[int, int]:
    """How many peers a key has, and how many of them have done as it did."""
    keys = detector.tables.keys
    members = detector.index.groups.members[detector.index.entry(slot).group]
    if len(members) == 1:
        return 0, 0
    every = len(members) // _MOST_ASKED + 1
    asked = np.array(members[::every])
    asked = asked[asked != slot]
    silent = keys["silent"][asked]
    if finding.kind == "silence":
        recent = keys["time"][asked] > finding.onset - finding.span
        moved = (keys["time"][asked] < now - arrivals.patience(keys[slot]) / 2)[recent]
    elif finding.kind == "flatline":
        moved = 2 * keys["repeats"][asked[~silent]] > keys["repeats"][slot]
    else:
        moved = detector.moved_like(finding, asked[~silent])
    scale = (len(members) - 1) / max(len(asked), 1)
    return round(scale * len(moved)), round(scale * np.count_nonzero(moved))
