"""Whether a key has only gone where the known states of its source take it."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from karma_stream.alerts.finding import Finding
from karma_stream.online.core.clustering import Clustering
from karma_stream.online.monitors.present_state import StateMonitor
from karma_stream.var.var_model import VAR
from karma_stream.windows.aspects import AMPLITUDE, LEVEL
from karma_stream.windows.key_names import channel_of

# A state's values lie within this many standard deviations of its level.
_WITHIN = 4.0
# A finding's typical change is rough: from this share of a state's error of prediction, up to this
# many times its amplitude.
_OF_ERROR = 1 / 3
_OF_AMPLITUDE = 2.0


def is_known_move(clustering: Clustering, finding: Finding) -> bool:
    """Whether a finding lies among its source's known states. A machine ramps between those."""
    slots = clustering.keys.slots
    slot = slots.get(finding.key, slots.get(finding.source))
    known = clustering.monitor(StateMonitor).known(slot, clustering)
    if len(known) < 2 or finding.kind == "silence" or clustering.settings.log:
        return False
    rows = np.isin(clustering.stats["id"], list(known))
    models = map(clustering.family.describe, clustering.clusters.live[rows])
    ends = [end for model in models for end in _usual_range(model, finding)]
    if ends and finding.kind in ("level", "spike"):  # it may grow louder before its level moves
        lows, highs = np.array(ends[::2]), np.array(ends[1::2])
        levels, reach = (lows + highs) / 2, (highs - lows).max() / 2
        ends = [levels.min() - reach, levels.max() + reach]
    return bool(ends) and min(ends) <= finding.after <= max(ends)


def _usual_range(model: Any, finding: Finding) -> Iterator[float]:
    """The least and most that a finding of this kind would give in one state, if its model says."""
    if not isinstance(model, VAR) or model.d:
        yield from (0.0, math.inf) if finding.kind == "dynamics" else ()
        return
    name = channel_of(finding.key, finding.source) if len(model.channels) > 1 else model.channels[0]
    if name not in model.channels:
        return
    at = model.channels.index(name)
    amplitude, error = model.amplitude[at], math.sqrt(model.covariance[at, at])
    if finding.kind in ("amplitude", "dynamics"):
        if AMPLITUDE in model.by:
            yield from (_OF_ERROR * error * amplitude, _OF_AMPLITUDE * amplitude)
    elif LEVEL in model.by and not (finding.kind == "flatline" and amplitude):
        reach = _WITHIN * math.hypot(amplitude, model.level_spread[at])
        yield from (model.level[at] - reach, model.level[at] + reach)
