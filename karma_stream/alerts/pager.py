"""Turn detections on keys into alerts, and give every alert its severity: one event, one page."""

from collections import deque
from collections.abc import Mapping, Sequence
from copy import copy, deepcopy
from dataclasses import replace
from datetime import date
from typing import Any, Protocol

import msgspec

from karma_stream.alerts import lasting, sentences, severity
from karma_stream.alerts.alert import CRITICAL, INFO, WARNING, Alert
from karma_stream.alerts.budget import Budget
from karma_stream.alerts.finding import DROPPED, Detection, Finding
from karma_stream.alerts.incidents import Incident, Incidents
from karma_stream.alerts.key_labels import with_labels
from karma_stream.alerts.policy import BY_RULE, Policy, rule_evidence
from karma_stream.alerts.verdicts import MUTED, Verdict
from karma_stream.bounded import put_latest
from karma_stream.times import DAY, is_epoch
from karma_stream.windows.window import Key

# These bound the memory of a learner whose alerts nobody pops, or whose keys never recover.
MOST_ALERTS, MOST_OPEN = 10_000, 10_000
# From this strength a page is critical.
_CRITICAL = 3.0
# An alert on clusters ranks with a key that is a little past its bar.
_CLUSTER_STRENGTH = 1.2
# A key's own model may show its cluster's change for this many rounds of the keys, until it has
# learned it.
_ROUNDS_APART = 64
# Keys that change their cluster again within this many windows of a drift are on the same move.
_SAME_DRIFT = 2000


class ClusterView(Protocol):
    """What the pager asks of the learner."""

    @property
    def windows(self) -> int:
        """The windows so far."""

    @property
    def round(self) -> int:
        """The windows in which each key has about one."""

    @property
    def settled_at(self) -> int:
        """Changes that began before this window are corrections of the warm-up."""

    @property
    def names(self) -> Mapping[int, str]:
        """The names that clusters have been given, by id."""

    def cluster_of(self, finding: Finding) -> int:
        """The cluster of a finding's key, or -1."""

    def added_loss(self, before: Any, after: Any) -> float:
        """The share by which a drift, as its evidence gives it, raises the old model's loss."""

    def are_server_metrics(self, keys: list[Key]) -> bool:
        """Whether each of some keys is one of a source's many, and is watched sample by sample."""

    def is_known_move(self, finding: Finding) -> bool:
        """Whether a key has only gone where the known states of its source take it."""


class Pager:
    """Holds the alerts that wait to be popped, those that are open, and the budget of pages."""

    def __init__(self) -> None:
        self.waiting: deque[Alert] = deque(maxlen=MOST_ALERTS)
        self.incidents, self.budget = Incidents(), Budget()
        self.serial = 0
        # The window up to which alerts cover each key, and at which each cluster last paged.
        self.keys_told: dict[Key, int] = {}
        self.clusters_told: dict[int, int] = {}

    def __deepcopy__(self, memo: Any) -> "Pager":
        """Alerts cannot change, and a call for each of them would be slow."""
        twin = copy(self)
        vars(twin).update({name: copy(value) for name, value in vars(self).items()})
        twin.incidents, twin.budget = deepcopy(self.incidents), Budget(self.budget.events)
        return twin

    def pop(self) -> list[Alert]:
        """Take all that wait, oldest first."""
        return [self.waiting.popleft() for _ in range(len(self.waiting))]

    def take_alert(
        self, alert: Alert, seconds: float, clusters: ClusterView, policy: Policy
    ) -> None:
        """Queue an alert on clusters. `seconds` is its time, or NaN."""
        verdict = policy.on_clusters(alert, seconds)
        if verdict.severity == MUTED:
            return
        why = severity.why_minor(alert, clusters.settled_at, clusters.added_loss)
        why = why or (BY_RULE if verdict.severity == INFO else None)
        if not why and verdict.severity != CRITICAL:
            why = self._why_clusters_wait(alert, seconds, clusters, policy)
        if not why:
            put_latest(self.clusters_told, alert.cluster, alert.index, MOST_OPEN)
            is_drift = alert.kind == "drift"
            if is_drift or alert.evidence.get("trigger") == "misfit":
                until = alert.index + (_SAME_DRIFT if is_drift else 0)
                for key in alert.evidence["keys"]:
                    put_latest(self.keys_told, key, until, MOST_OPEN)
        evidence = alert.evidence | ({"info_because": why} if why else {})
        self.waiting.append(
            replace(
                alert,
                message=alert.message + sentences.held_back(verdict, why),
                evidence=with_labels(evidence) | rule_evidence(verdict, why),
                severity=INFO if why else verdict.severity or WARNING,
            )
        )

    def take_detection(
        self, detection: Detection, time: Any, clusters: ClusterView, policy: Policy
    ) -> None:
        """Queue the alerts that come of a detection. `time` is that of its sample, as given."""
        closed = [each for key, how in detection.ended for each in self.incidents.end(key, how)]
        if heard := [each for each in detection.findings if not policy.mutes(each)]:
            findings = tuple(map(self.incidents.from_first_held, heard) if policy.rules else heard)
            self._open(
                msgspec.structs.replace(detection, findings=findings), time, clusters, policy
            )
        for key, level in detection.lasting:
            for incident in self.incidents.of(key)[::-1]:
                if event := lasting.event(self.incidents, incident, key, level, detection, policy):
                    self._try_again(incident, event, time, clusters, policy)
        if len(self.incidents.by_id) > MOST_OPEN:
            oldest = next(iter(self.incidents.by_id.values()))
            oldest.how = DROPPED
            closed.append(self.incidents.close(oldest))
        for incident in closed:
            for key in dict.fromkeys(incident.keys + incident.sources) if incident.strength else ():
                put_latest(self.keys_told, key, clusters.windows, MOST_OPEN)
            if "resolved" not in policy.mute:
                self._resolve(incident, detection, time, clusters)

    def _why_clusters_wait(
        self, alert: Alert, seconds: float, clusters: ClusterView, policy: Policy
    ) -> str | None:
        if self._keys_have_told(alert, clusters):
            return "told"
        keys = alert.evidence.get("keys") or []
        if not severity.is_named(alert) and clusters.are_server_metrics(keys):
            return "routine"
        return (
            self._over_budget(policy, seconds, _CLUSTER_STRENGTH, DAY)
            if is_epoch(seconds)
            else None
        )

    def _open(self, detection: Detection, time: Any, clusters: ClusterView, policy: Policy) -> None:
        findings, lead = detection.findings, detection.findings[0]
        verdict, cause = policy.on_event(findings, detection.clock), None
        why = _why_not_news(findings, verdict, clusters, policy)
        if not why and verdict.severity != CRITICAL:
            cause = self.incidents.cause_of(detection)
            why = "told" if cause or self._cluster_has_told(lead, clusters) else None
            day = policy.day(detection)
            why = why or self._over_budget(policy, detection.clock, lead.strength, day, lead.worse)
        incident = self._raise(detection, time, clusters, policy, verdict, why, cause)
        if cause:
            self.incidents.extend(cause, detection)
        if why in ("budget", "slight", BY_RULE) or (
            cause and not cause.pages_for(incident.sources)
        ):
            incident.held, incident.part_of = detection, cause.id if cause else ""
            incident.by_rule = why == BY_RULE

    def _try_again(
        self, held: Incident, event: Detection, time: Any, clusters: ClusterView, policy: Policy
    ) -> None:
        """Page for an event that lasts and that no page has named, if it now may."""
        verdict, lead = policy.on_event(event.findings, event.clock), event.findings[0]
        if _why_not_news(event.findings, verdict, clusters, policy):
            return
        if verdict.severity != CRITICAL:
            cause = self.incidents.cause_of(event)
            if cause and cause.pages_for([each.source for each in event.findings]):
                self.incidents.extend(cause, event)
                self.incidents.release(event.findings)
                return
            if self._over_budget(policy, event.clock, lead.strength, policy.day(event), again=True):
                return
        self._raise(event, time, clusters, policy, verdict, None, None, follows=held.id)

    def _raise(
        self,
        detection: Detection,
        time: Any,
        clusters: ClusterView,
        policy: Policy,
        verdict: Verdict,
        why: str | None,
        cause: Incident | None,
        follows: str = "",
    ) -> Incident:
        """Open an alert, which is a page unless there is a reason `why` not."""
        findings, lead = detection.findings, detection.findings[0]
        keys = list(dict.fromkeys(finding.key for finding in findings))
        message = sentences.message(detection, time, policy.timezone, bool(follows))
        by_strength = CRITICAL if lead.strength >= _CRITICAL else WARNING
        incident = Incident(
            self._new_id(lead.kind, clusters),
            lead.kind,
            clusters.cluster_of(lead),
            INFO if why else verdict.severity or by_strength,
            sentences.subject(lead.key, lead.source, lead.metric),
            lead.strength if why in (None, "told", "budget") else 0.0,
            lead.onset,
            detection.clock,
            keys,
            sources=list(dict.fromkeys(finding.source for finding in findings)),
            moves=list(dict.fromkeys(finding.move for finding in findings)),
            open=keys.copy(),
            message=message + sentences.held_back(verdict, why),
            raised=detection.clock,
            values=(lead.before, lead.after),
        )
        self.incidents.add(incident)
        self.incidents.release(() if why else findings)
        links = {"info_because": why, "part_of": cause and cause.id, "follows": follows}
        evidence = _evidence(detection, time) | {name: x for name, x in links.items() if x}
        evidence |= rule_evidence(verdict, why)
        self._queue(incident.id, lead.kind, incident, time, incident.message, evidence, clusters)
        return incident

    def _resolve(
        self, incident: Incident, detection: Detection, time: Any, clusters: ClusterView
    ) -> None:
        lasted = detection.clock - incident.onset if is_epoch(detection.clock) else 0.0
        others = len(incident.keys) - 1
        message = sentences.resolution(incident.subject, incident.how, others, max(lasted, 0.0))
        evidence: dict[str, Any] = {
            "trigger": "resolved",
            "resolves": incident.id,
            "resolves_severity": incident.severity,
            "how": incident.how,
        }
        evidence |= {} if detection.timed else {"count": detection.clock}
        name = self._new_id("resolved", clusters)
        self._queue(name, "resolved", incident, time, message, evidence, clusters)

    def _queue(
        self,
        name: str,
        kind: str,
        incident: Incident,
        time: Any,
        message: str,
        evidence: dict[str, Any],
        clusters: ClusterView,
    ) -> None:
        named = {"keys": incident.keys, "sources": incident.sources}
        evidence |= {field: [n for n in names if n is not None] for field, names in named.items()}
        if cluster_name := clusters.names.get(incident.cluster):
            evidence["cluster_names"] = {str(incident.cluster): cluster_name}
        evidence = evidence if kind == "resolved" else with_labels(evidence)
        level, index = (
            INFO if kind == "resolved" else incident.severity,
            max(clusters.windows - 1, 0),
        )
        self.waiting.append(
            Alert(name, kind, incident.cluster, index, time, message, evidence, level)
        )

    def _new_id(self, kind: str, clusters: ClusterView) -> str:
        self.serial += 1
        return f"{max(clusters.windows - 1, 0)}-{kind}-{self.serial}"

    def _over_budget(
        self,
        policy: Policy,
        time: float,
        strength: float,
        day: float,
        worse: bool = False,
        again: bool = False,
    ) -> str | None:
        limit = policy.pages_per_day
        allowed = limit is None or self.budget.allows(limit, time, strength, day, worse, again)
        return None if allowed else "budget"

    def _keys_have_told(self, alert: Alert, clusters: ClusterView) -> bool:
        """Whether half of the keys that it names have had an alert since about when it began."""
        keys = alert.evidence.get("keys") or []
        since = alert.evidence.get("onset", alert.index) - clusters.round
        told = sum(self.incidents.concern(k) or self.keys_told.get(k, -1e18) >= since for k in keys)
        return bool(keys) and 2 * told >= len(keys)

    def _cluster_has_told(self, finding: Finding, clusters: ClusterView) -> bool:
        if finding.kind != "dynamics":
            return False
        since = clusters.windows - _ROUNDS_APART * clusters.round
        return self.clusters_told.get(clusters.cluster_of(finding), since - 1) >= since


def _why_not_news(
    findings: Sequence[Finding], verdict: Verdict, clusters: ClusterView, policy: Policy
) -> str | None:
    if verdict.severity == INFO:
        return BY_RULE
    return severity.why_not_news(findings, clusters.is_known_move, policy.sets_size)


def _evidence(detection: Detection, time: Any) -> dict[str, Any]:
    lead, onset = detection.findings[0], sentences.onset_time(detection, time)
    evidence = {
        "trigger": lead.kind,
        "statistic": lead.strength,
        "threshold": 1.0,
        "onset_time": onset.isoformat() if isinstance(onset, date) else onset,
        "value_before": lead.before,
        "value_after": lead.after,
        "peers": detection.peers[0],
        "peers_moved": detection.peers[1],
    }
    evidence |= {} if detection.timed else {"count": detection.clock, "onset_count": lead.onset}
    evidence |= {"usual_range": list(lead.usual)} if lead.usual else {}
    return evidence | ({"rate": True} if lead.rate else {})
