"""What is left of an event that was held back, at a reminder that one of its keys still lasts."""

import math

from msgspec.structs import replace

from karma_stream.alerts.alert import INFO
from karma_stream.alerts.finding import MOST_KEYS, Detection, Finding
from karma_stream.alerts.incidents import Incident, Incidents
from karma_stream.alerts.policy import Policy
from karma_stream.windows.window import Key


def event(
    incidents: Incidents, incident: Incident, key: Key, level: float, now: Detection, policy: Policy
) -> Detection | None:
    """The event as it could page now, led by that key; or None if it cannot."""
    if not (incident.held and (own := incident.held_finding(key))):
        return None
    if incident.by_rule and (own.kind == "silence") != math.isnan(level):
        return None  # it has stopped or gone on since, which is another event
    if incident.part_of and now.clock < incident.onset + own.span:
        return None  # more of the fleet may yet follow
    if not _may_page(lead := _at_level(own, level), now.clock, policy):
        return None
    others = (each for held in incidents.held_with(incident) for each in held.open_findings())
    findings = [lead, *(e for e in others if e.key != key and _may_page(e, now.clock, policy))]
    del findings[MOST_KEYS:]
    return replace(
        incident.held,
        clock=now.clock,
        findings=tuple(findings),
        sources=len({finding.source for finding in findings}),
        peers=incident.held.peers if key == incident.keys[0] else (0, 0),
    )


def _at_level(finding: Finding, level: float) -> Finding:
    """A move the other way is another event, which the detector reports by itself."""
    goes_on = (level - finding.before) * (finding.after - finding.before) > 0
    return replace(finding, after=level) if finding.kind == "level" and goes_on else finding


def _may_page(finding: Finding, time: float, policy: Policy) -> bool:
    return not policy.mutes(finding) and policy.on_finding(finding, time).severity != INFO
