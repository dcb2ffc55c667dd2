"""Whether a key has only gone where a known state of its source takes it."""

import math
from typing import Any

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


def is_known_move(clustering: Clustering, finding: Finding) -> bool:
    """Whether a finding suits a known state other than one in which the source has settled."""
    slots, monitor = clustering.keys.slots, clustering.monitor(StateMonitor)
    slot = slots.get(finding.key, slots.get(finding.source))
    known = set(monitor.usual) if slot is None else monitor.known(slot, _VISITS)
    if len(known) < 2 or finding.kind == "silence":
        return False
    others = known if slot is None else known - {monitor.settled_in(slot)}
    rows = [row for row, cluster in enumerate(clustering.stats["id"].tolist()) if cluster in others]
    models = map(clustering.family.describe, clustering.clusters.live[rows])
    return not clustering.settings.log and any(_suits(model, finding) for model in models)


def _suits(model: Any, finding: Finding) -> bool:
    if not isinstance(model, VAR) or model.d:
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
