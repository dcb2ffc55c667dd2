"""Whether a key has only gone where a known state of its source takes it."""

import math
from collections import defaultdict
from collections.abc import Sequence
from typing import Any

import numpy as np

from karma_stream.alerts.finding import Finding
from karma_stream.online.core.clustering import Clustering
from karma_stream.online.monitors.present_state import StateMonitor
from karma_stream.var.var_model import VAR
from karma_stream.windows.aspects import AMPLITUDE, LEVEL
from karma_stream.windows.key_names import channel_of

# A state excuses a key's move once it has been visited this often, so a second outage still pages.
_VISITS = 2
# A state's values lie within this many standard deviations of its level.
_WITHIN = 4.0
# A finding's typical change is rough: from this share of a state's error of prediction, up to this
# many times its amplitude.
_OF_ERROR = 1 / 3
_OF_AMPLITUDE = 2.0


def is_known_move(clustering: Clustering, findings: Sequence[Finding]) -> bool:
    """Whether each source goes between states, and one of those suits all of its findings."""
    slots, monitor = clustering.keys.slots, clustering.monitor(StateMonitor)
    by_slot: dict[int | None, list[Finding]] = defaultdict(list)
    for finding in findings:
        by_slot[slots.get(finding.key, slots.get(finding.source))].append(finding)
    for slot, own in by_slot.items():
        known = clustering.given_states | (
            set() if slot is None else monitor.visited(slot, _VISITS)
        )
        if len(known) < 2 or clustering.settings.log:
            return False
        rows = np.isin(clustering.stats["id"], list(known))
        models = map(clustering.family.describe, clustering.clusters.live[rows])
        if not any(all(_suits(model, finding) for finding in own) for model in models):
            return False
    return True


def _suits(model: Any, finding: Finding) -> bool:
    if not isinstance(model, VAR) or model.d or finding.kind == "silence":
        return finding.kind == "dynamics"
    name = channel_of(finding.key, finding.source)
    if len(model.channels) > 1 and name not in model.channels:
        return False
    at = model.channels.index(name) if len(model.channels) > 1 else 0
    amplitude = model.amplitude[at]
    if finding.kind in ("amplitude", "dynamics"):
        least = _OF_ERROR * amplitude * math.sqrt(model.covariance[at, at])
        return AMPLITUDE in model.by and bool(least <= finding.after <= _OF_AMPLITUDE * amplitude)
    spread = math.hypot(amplitude, model.level_spread[at])
    near = LEVEL in model.by and abs(finding.after - model.level[at]) <= _WITHIN * spread
    return bool(near and not (finding.kind == "flatline" and amplitude))
