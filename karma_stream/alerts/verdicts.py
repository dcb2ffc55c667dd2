"""What the rules make of one event."""

from collections.abc import Iterable
from typing import NamedTuple

from karma_stream.alerts.alert import CRITICAL, INFO, WARNING
from karma_stream.alerts.finding import Finding
from karma_stream.alerts.kinds import OUTAGES
from karma_stream.alerts.rules import KeyRules

MUTED = "muted"
# From the least pressing. With no severity, an event's strength decides.
_ORDER = MUTED, INFO, WARNING, "", CRITICAL
# These hold an event back only until it has grown, turned, or outlasted the maintenance.
_TEMPORARY_HOLDS = "direction", "min_change", "maintenance"
_MOVES = "level", "spike"


class Verdict(NamedTuple):
    """The severity that a rule gives an event, if any does, with that rule's number and field."""

    severity: str = ""
    rule: int = 0
    field: str = ""

    @property
    def holds_back(self) -> bool:
        return self.severity in (MUTED, INFO)

    @property
    def may_change(self) -> bool:
        """Whether the event is held back, but may yet come to page under the same rules."""
        return self.field in _TEMPORARY_HOLDS

    @property
    def rank(self) -> int:
        return _ORDER.index(self.severity)


def on_finding(rules: KeyRules, finding: Finding, time: float) -> Verdict:
    """`time` is when it is judged. A silence or a flatline is no move, of any direction or size."""
    if not rules.numbers:
        return Verdict()
    is_move = finding.kind not in OUTAGES
    if is_move and rules.sign and not _goes(finding, rules.sign):
        failed_field = "direction"
    elif is_move and rules.min_change and _is_short(finding, rules):
        failed_field = "min_change"
    else:
        failed_field = ""
    return _verdict(rules, finding.kind, failed_field, time, finding.onset, finding.step)


def on_clusters(named: Iterable[KeyRules], kind: str, time: float) -> Verdict:
    """The most pressing among those of the keys that an alert names. It has no direction."""
    verdicts = (_verdict(r, kind, "direction" if r.sign else "", time, time) for r in named)
    return max(verdicts, key=lambda verdict: verdict.rank)


def _verdict(
    rules: KeyRules, kind: str, failed_field: str, time: float, onset: float, step: float = 0.0
) -> Verdict:
    if kind in (rules.mute or ()):
        return Verdict(MUTED, rules.set_by["mute"], "mute")
    if rules.severity != INFO:
        if period := rules.maintenance_at(time, onset, step):
            return Verdict(INFO, period.rule, "maintenance")
        if failed_field:
            return Verdict(INFO, rules.set_by[failed_field], failed_field)
    return (
        Verdict(rules.severity, rules.set_by["severity"], "severity")
        if rules.severity
        else Verdict()
    )


def _goes(finding: Finding, sign: int) -> bool:
    """A key that is louder may go both ways. One that is quieter, or has a new rhythm, neither."""
    if finding.kind in _MOVES:
        return (finding.after - finding.before) * sign > 0
    is_louder = finding.kind == "amplitude" and finding.after > finding.before
    return is_louder and finding.side != -sign


def _is_short(finding: Finding, rules: KeyRules) -> bool:
    """A vibration has no level, so there a share is of its amplitude."""
    level = finding.before if finding.kind in _MOVES else max(abs(finding.level), finding.before)
    return abs(finding.after - finding.before) < rules.least_change(level)
