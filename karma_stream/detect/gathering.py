"""Turn the keys that a loop has marked into detections, with those that moved with them."""

from __future__ import annotations

from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

import numpy as np
from msgspec.structs import replace

from karma_stream.alerts import verdicts
from karma_stream.alerts.alert import INFO
from karma_stream.alerts.finding import MOST_KEYS, Detection, Finding
from karma_stream.alerts.verdicts import Verdict
from karma_stream.detect import arrivals, reminders
from karma_stream.detect.episodes import OUTAGE_STRENGTH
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


def detections(detector: TableDetector, due: int, now: Detection) -> list[Detection]:
    """A panel's findings, with those of every panel that has just moved in the same way.

    Findings that may page make one event, led by the most pressing. Those that a rule holds back
    make a separate event for each verdict.
    """
    found = _findings(detector, due, now.clock)
    _close_wait(detector, due, found)
    moves, unlike = {finding.move for finding in found.values()}, 0
    for panel in np.flatnonzero(detector.tables.panels["strength"]).tolist() if found else ():
        others = _findings(detector, panel, now.clock)
        if any(finding.move in moves for finding in others.values()):
            _close_wait(detector, panel, others)
            found |= others
        elif (unlike := unlike + 1) >= _MOST_UNLIKE:
            break
    events: dict[Verdict, list[Finding]] = {}
    for verdict, some in _by_verdict(detector, found.values(), now.clock):
        events.setdefault(verdict if verdict.holds_back else Verdict(), []).extend(some)
    return [
        each for verdict, some in events.items() for each in _report(detector, now, some, verdict)
    ]


def parts(items: list[Any]) -> list[tuple[Any, ...]]:
    return [tuple(items[start : start + MOST_KEYS]) for start in range(0, len(items), MOST_KEYS)]


def _findings(detector: TableDetector, panel: int, now: float) -> dict[int, Finding]:
    """By slot. The strongest is at least as strong as the panel as a whole."""
    slots, keys = np.array(detector.index.panels.members[panel]), detector.tables.keys
    slots, peaks = slots[(keys["phase"][slots] == SUSPECT) | keys["news"][slots]], keys["peak"]
    slots = slots[peaks[slots] >= min(_OF_STRONGEST * peaks[slots].max(initial=0), 1)].tolist()
    found = {slot: each for slot in slots if (each := detector.finding_of(keys[slot]))}
    greatest = max((peaks[slot] for slot in found), default=1.0)
    strength = detector.tables.panels["strength"][panel]
    if strength == OUTAGE_STRENGTH > greatest:  # an outage was over before it could be reported
        found, strength = found if greatest > 1 else {}, greatest
    scale = float(strength / greatest) if greatest else 1.0
    found = {slot: replace(each, strength=each.strength * scale) for slot, each in found.items()}
    return _without_weak_groups(detector, found, now) if detector.tuning.rules else found


def _without_weak_groups(
    detector: TableDetector, found: dict[int, Finding], now: float
) -> dict[int, Finding]:
    """A key short of its threshold is told only beside a strong one that the rules treat alike.

    Otherwise it stays suspect, and can be reported by itself later.
    """
    least = min(max((each.strength for each in found.values()), default=0), 1)
    groups = (some for _, some in _by_verdict(detector, found.values(), now))
    kept = {each.key for some in groups if some[0].strength >= least for each in some}
    return {slot: each for slot, each in found.items() if each.key in kept}


def _by_verdict(
    detector: TableDetector, findings: Iterable[Finding], now: float
) -> list[tuple[Verdict, list[Finding]]]:
    """The most pressing group first, and the strongest finding first in each."""
    groups: dict[Verdict, list[Finding]] = {}
    for finding in sorted(findings, key=lambda finding: -finding.strength):
        verdict = verdicts.on_finding(detector.tuning.rules.of(finding.key), finding, now)
        alike = verdict if verdict.holds_back else Verdict(verdict.severity)
        groups.setdefault(alike, []).append(finding)
    return sorted(groups.items(), key=lambda group: -group[0].rank)


def _close_wait(detector: TableDetector, panel: int, found: dict[int, Finding]) -> None:
    keys, panels = detector.tables.keys, detector.tables.panels
    panels["strength"][panel] = 0.0
    keys["news"][detector.index.panels.members[panel]] = False
    for slot, finding in found.items():
        key = keys[slot]
        panels["total"][panel] -= key["share"]
        key["age"], key["quiet"], key["share"], key["held_back"] = 0, 0, 0.0, False
        detector.open(key, finding)


def _report(
    detector: TableDetector, now: Detection, findings: list[Finding], verdict: Verdict
) -> list[Detection]:
    """Make the detections of some findings, and set the times at which they are checked again."""
    keys, slots, rules = detector.tables.keys, detector.index.slots, detector.tuning.rules
    now, found = replace(now, sources=len({finding.source for finding in findings})), []
    for part in parts(findings):
        for finding in part if verdict.severity == INFO else part[:1]:
            key = keys[slots[finding.key]]
            key["held_back"] = verdict.may_change
            reminders.begin(key, rules.of(finding.key), now.clock)
        peers, moved = _peers(detector, part[0], slots[part[0].key], now.clock)
        moved = max(moved, min(_named_peers(detector, part), peers))
        found.append(replace(now, findings=part, peers=(peers, moved)))
    return found


def _named_peers(detector: TableDetector, findings: tuple[Finding, ...]) -> int:
    """How many of the first key's peers have a finding of the same move."""
    index, (lead, *others) = detector.index, findings
    group = index.entry(index.slots[lead.key]).group
    alike = (each for each in others if each.source != lead.source and each.move == lead.move)
    return sum(index.entry(index.slots[each.key]).group == group for each in alike)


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
