"""Judge the keys of a source together, as an incident touches many metrics a little.

Each key's errors are measured against its own usual extreme, and the squares are added up.
"""

from typing import Any

import numpy as np

from karma_stream.compiled.jit import inlined
from karma_stream.compiled.vectors import item
from karma_stream.detect import baseline, episodes, hours
from karma_stream.detect.signals import BURST, ERROR, LOUD

# For ERROR, BURST and LOUD. The mean of four errors separated real incidents best.
_WEIGHTS = np.array([0.9, 1.0, 0.6])
# No key counts for more than this, so that one wild metric is not a whole source.
_MOST_STIR = 1.6
# The bar for the total is this much for each key, and at least enough to need two keys.
_BAR_A_KEY, _LEAST_BAR = 0.18, 3.6
# One key must be this far out. Metrics that are copies of each other add up at any little stir.
_LEADING_STIR = 1.2
# That key counts for this many samples of each key, since they do not all move in the same one.
_LEADS_FOR = 2.0
# Keys with short blocks know too little of their tails.
_ROOM_FOR_YOUTH = 0.25
# Its keys' first reaches must have been tried for a while.
_NEEDED = 96
# Several metrics that agree need one sample less to confirm them.
_WAIT = 2
# A source that passed its bar in one hour on this many of the last seven days has a job then.
_RECURS = 2


@inlined
def stir(key: np.void, values: Any) -> float:
    """How far a key's errors are toward their usual extreme, which is about 1."""
    most = 0.0
    for signal in (ERROR, BURST, LOUD):
        departure = item(values, signal) - key["usual"]["centre"][signal]
        most = max(most, _WEIGHTS[signal] * departure * key["stir_scale"][signal])
    return most


@inlined
def judge(panel: np.void, key: np.void, stirred: float) -> None:
    """Add a key's stir to its panel's total, and judge that."""
    episodes.set_share(panel, key, min(stirred, _MOST_STIR) ** 2)
    panel["led"] = (
        _LEADS_FOR * panel["size"] if stirred > _LEADING_STIR else max(panel["led"] - 1, 0)
    )
    strength = 0.0
    if panel["led"] and key["readings"] > _NEEDED:
        bar = max(_BAR_A_KEY * panel["size"], _LEAST_BAR)
        bar *= 1 + _ROOM_FOR_YOUTH * baseline.youth(key["past"])
        strength = np.sqrt(max(panel["total"], 0.0) / bar)
    routine = key["timed"] and _is_job(panel, key["hours"]["hour"], strength > 1)
    if strength > 1 and not routine:
        episodes.trigger(panel, key, strength, _WAIT)


@inlined
def _is_job(panel: np.void, hour: int, past_bar: bool) -> bool:
    """Note whether the panel is past its bar, and return whether that recurs daily or weekly."""
    if hour == panel["hour"] and not past_bar:
        return panel["job"]
    days, day, bit = panel["hours_past_bar"], hour // hours.DAY % hours.DAYS, 1 << hour % hours.DAY
    if hour != panel["hour"]:
        times = 0
        for other in range(hours.DAYS):
            times += days[other] & bit != 0
        panel["hour"], panel["job"] = hour, times >= _RECURS or days[day] & bit != 0
        days[day] &= ~bit
    days[day] |= bit * past_bar
    return panel["job"]
