"""The user's settings and rules, as the pager asks them about an event."""

from collections.abc import Collection, Sequence
from typing import Any, NamedTuple

from karma_stream.alerts import verdicts
from karma_stream.alerts.alert import Alert
from karma_stream.alerts.finding import Detection, Finding
from karma_stream.alerts.rules import NO_RULES, Rules
from karma_stream.alerts.verdicts import MUTED, Verdict
from karma_stream.times import DAY, STEPS_A_DAY, is_epoch

# The `info_because` of an alert that a rule held back.
BY_RULE = "rule"


class Policy(NamedTuple):
    """`channels` are those of the clusters' windows, if each has several."""

    pages_per_day: float | None
    mute: Collection[str]
    sample_rate: float | None = None
    timezone: str = "UTC"
    rules: Rules = NO_RULES
    channels: Sequence[str] = ()

    def mutes(self, finding: Finding) -> bool:
        own = self.rules.of(finding.key).mute
        return finding.kind in (self.mute if own is None else own)

    def on_finding(self, finding: Finding, time: float) -> Verdict:
        return verdicts.on_finding(self.rules.of(finding.key), finding, time)

    def on_event(self, findings: Sequence[Finding], time: float) -> Verdict:
        """The most pressing verdict on its keys that are past their thresholds."""
        strong = [findings[0], *(each for each in findings if self.rules and each.strength >= 1)]
        return max((self.on_finding(each, time) for each in strong), key=lambda each: each.rank)

    def on_clusters(self, alert: Alert, time: float) -> Verdict:
        """An alert that names no key goes by the rules for all keys. One on joint windows goes by
        the channel that changed most, if it says which.
        """
        channels = self.channels and (alert.evidence.get("channels", [])[:1] or self.channels)
        keys = alert.evidence.get("keys") or [None]
        named = [each for key in keys for each in self.rules.of_window(key, channels)]
        heard = [each for each in named if each.mute is not None or alert.kind not in self.mute]
        return verdicts.on_clusters(heard, alert.kind, time) if heard else Verdict(MUTED)

    def sets_size(self, finding: Finding) -> bool:
        """Whether a rule says how far its key must move, in place of our own test of size."""
        return self.rules.of(finding.key).min_change is not None

    def day(self, detection: Detection) -> float:
        """The length of a day on a detection's clock."""
        if is_epoch(detection.clock):
            return DAY
        lead = detection.findings[0]
        if self.sample_rate and lead.manner != "windows":
            return DAY * self.sample_rate * lead.step
        return min(DAY, STEPS_A_DAY * lead.step)


def rule_evidence(verdict: Verdict, why: str | None) -> dict[str, Any]:
    """Name the rule that held an alert back, or gave a page its severity."""
    is_decisive = verdict.rule and why in (None, BY_RULE)
    return {"rule": verdict.rule, "rule_field": verdict.field} if is_decisive else {}
