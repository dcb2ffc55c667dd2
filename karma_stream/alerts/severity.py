"""Which changes are too small to matter, and so are `info` whatever the budget allows."""

import math
from collections.abc import Callable
from typing import Any

from karma_stream.alerts.alert import Alert
from karma_stream.alerts.finding import Finding
from karma_stream.alerts.kinds import KINDS

# Why going between states that a source is known to visit is no page.
KNOWN_STATE = "known state"
# A key that had no noise to judge by must move by this share of its level.
_LEAST_SHARE = 0.01
# A key that grows quieter must lose this share of its amplitude.
_QUIETER = 0.5
# A drift must add this share to the variance of the old model's errors. One coefficient of a plain
# autoregression then moves by about 0.07.
_LEAST_LOSS = 0.005
# A change of Ljung-Box statistic must be this many standard deviations of one window.
_LEAST_EFFECT = 1.0


def is_slight(finding: Finding) -> bool:
    """Whether a change of one key is too small to matter."""
    before, after = finding.before, finding.after
    if finding.kind == "amplitude" and after < before:
        return after > _QUIETER * before
    moved = finding.kind in ("level", "spike") and not finding.noise
    return moved and abs(after - before) < _LEAST_SHARE * abs(before)


def why_minor(alert: Alert, settled_at: int, added_loss: Callable[[Any, Any], float]) -> str | None:
    """Why an alert on clusters is no page, if so. Until `settled_at` they correct warm-up,
    unless a key moves to a cluster that a user has named.
    """
    evidence = alert.evidence
    if not KINDS[alert.kind].pages or evidence.get("trigger") == "split":
        return "housekeeping"
    if evidence.get("returning"):
        return KNOWN_STATE
    to_named = alert.kind == "switch" and str(alert.cluster) in evidence.get("cluster_names", ())
    if evidence.get("onset", alert.index) < settled_at and not to_named:
        return "warm-up"
    if alert.kind != "drift":
        return None
    if evidence["trigger"] == "ljung_box":
        return "slight" if abs(evidence.get("effect", math.inf)) < _LEAST_EFFECT else None
    return "slight" if added_loss(evidence["before"], evidence["after"]) < _LEAST_LOSS else None
