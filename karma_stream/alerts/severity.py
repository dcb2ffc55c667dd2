"""Which changes are too small to matter, and so are `info` whatever the budget allows."""

import math
from collections.abc import Callable, Sequence
from typing import Any

from karma_stream.alerts.alert import Alert
from karma_stream.alerts.finding import Finding
from karma_stream.alerts.kinds import KINDS

# Why going between states that a source is known to visit is no page.
KNOWN_STATE = "known state"
# A key must move by this share of its level.
_LEAST_SHARE = 0.001
# Or by this share, if it had no noise to judge by.
_LEAST_SHARE_IF_STILL = 0.01
# Readings in single precision differ by this share from rounding alone.
_ROUNDING = 1e-6
# The greatest values of a share and of a percentage. Near one, a move is judged by the room left.
_TOPS = 1, 100
# A key that grows quieter must lose this share of its amplitude.
_QUIETER = 0.5
# A drift must add this share to the variance of the old model's errors. One coefficient of a plain
# autoregression then moves by about 0.07.
_LEAST_LOSS = 0.005
# A change of Ljung-Box statistic must be this many standard deviations of one window.
_LEAST_EFFECT = 1.0


def why_not_news(
    findings: Sequence[Finding],
    is_known_move: Callable[[Finding], bool],
    sets_size: Callable[[Finding], bool],
) -> str | None:
    """Why an event on keys is no page in itself, if so.

    `sets_size` says whether a rule has its own least change for a key, which is then never slight.
    """
    if all(map(is_known_move, findings)):
        return KNOWN_STATE
    if all(is_slight(each) and not sets_size(each) for each in findings):
        return "slight"
    return "routine" if all(each.manner == "founder" for each in findings) else None


def is_slight(finding: Finding) -> bool:
    """Whether a change of one key is too small to matter."""
    before, after = finding.before, finding.after
    if finding.kind == "silence":
        return False
    if finding.kind == "flatline":
        return 0 < finding.noise < _ROUNDING * abs(before)
    if finding.kind == "amplitude" and _QUIETER * before < after < before:
        return True
    if finding.kind in ("amplitude", "dynamics"):
        level, move = finding.level, max(before, after)
    else:
        level, move = before, abs(after - before)
    # Availability that falls from 100% to 99.1% has gone far.
    size = min([abs(level), *(top - level for top in _TOPS if level <= top)])
    share = _LEAST_SHARE if finding.noise else _LEAST_SHARE_IF_STILL
    return move < max(share * size, _ROUNDING * abs(level))


def is_named(alert: Alert) -> bool:
    """Whether a user has named the alert's cluster."""
    return str(alert.cluster) in alert.evidence.get("cluster_names", ())


def why_minor(alert: Alert, settled_at: int, added_loss: Callable[[Any, Any], float]) -> str | None:
    """Why an alert on clusters is no page, if so. Until `settled_at` they correct warm-up,
    unless a key moves to a cluster that a user has named.
    """
    evidence = alert.evidence
    if not KINDS[alert.kind].pages or evidence.get("trigger") == "split":
        return "housekeeping"
    if evidence.get("returning"):
        return KNOWN_STATE
    to_named = alert.kind == "switch" and is_named(alert)
    if evidence.get("onset", alert.index) < settled_at and not to_named:
        return "warm-up"
    if alert.kind != "drift":
        return None
    if evidence["trigger"] == "ljung_box":
        return "slight" if abs(evidence.get("effect", math.inf)) < _LEAST_EFFECT else None
    return "slight" if added_loss(evidence["before"], evidence["after"]) < _LEAST_LOSS else None
