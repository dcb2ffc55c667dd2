"""A key's way from calm to reported and back, whatever signals are taken from it."""

import numpy as np

from karma_stream.alerts.finding import ACCEPTED, BACK, DROPPED
from karma_stream.compiled.jit import inlined, inner
from karma_stream.detect.tables import CALM, SUSPECT

ENDINGS = BACK, ACCEPTED, DROPPED
IS_BACK, IS_ACCEPTED, IS_DROPPED = range(3)

# From this strength a key is suspect, and is reported with any other of its source that passes 1.
SUSPECT_FROM = 0.5
# A flatline or a silence is as pressing as a departure of this strength.
OUTAGE_STRENGTH = 3
# This many rounds of a panel's other keys stand for a sample of its first, in case that stopped.
_ROUNDS_A_SAMPLE = 5
_MOST_STRENGTH = 1_000_000


@inlined
def suspect(key: np.void, strength: float) -> None:
    """Note that a key is well on its way to its threshold, or past it."""
    if key["phase"] == CALM:
        key["phase"], key["onset"], key["age"], key["peak"] = SUSPECT, key["time"], 0, 0.0
    key["peak"], key["quiet"] = min(max(key["peak"], strength), _MOST_STRENGTH), 0


@inlined
def settle(panel: np.void, key: np.void, after: int) -> None:
    """Make a key calm again if it has been quiet for long enough, and no detection is to come."""
    if key["quiet"] > after and not panel["strength"]:
        key["phase"] = CALM


@inner
def trigger(panel: np.void, key: np.void, strength: float, wait: int) -> None:
    """Note that a key or its panel is past its threshold. A detection follows in `wait` samples."""
    if not panel["strength"] or wait + 1 < panel["wait"]:
        panel["first"], panel["wait"] = key["slot"], wait + 1
    panel["strength"] = min(max(panel["strength"], strength), _MOST_STRENGTH)


@inlined
def count_down(stream: np.void, panel: np.void, key: np.void) -> None:
    if panel["strength"]:
        own = panel["first"] == key["slot"]
        panel["wait"] -= 1.0 if own else 1 / (_ROUNDS_A_SAMPLE * panel["size"])
        if panel["wait"] <= 0:
            stream["due"] = key["panel"]


@inner
def report(panel: np.void, key: np.void, strength: float, wait: int) -> None:
    """Have a key reported, even if its episode is open."""
    key["news"], key["peak"], key["onset"] = True, min(strength, _MOST_STRENGTH), key["time"]
    trigger(panel, key, strength, wait)


@inlined
def set_stuck(panel: np.void, key: np.void, stuck: bool, wait: int) -> None:
    """Note whether a key is stuck at one value. Its episode stands still while it is."""
    if stuck != key["stuck"]:
        key["stuck"] = key["news"] = stuck
        key["age"] = key["quiet"] = 0
        if stuck:
            begin_outage(panel, key, wait)
        else:
            key["peak"] = 0.0


@inner
def begin_outage(panel: np.void, key: np.void, wait: int) -> None:
    key["strength"] = OUTAGE_STRENGTH
    set_share(panel, key, 0.0)
    report(panel, key, float(OUTAGE_STRENGTH), wait)


@inlined
def end(stream: np.void, key: np.void, ending: int) -> None:
    """Close a key's episode."""
    key["phase"], key["ending"], key["news"], key["reminder"] = CALM, ending, False, 0.0
    stream["ended"] = key["slot"]


@inlined
def set_share(panel: np.void, key: np.void, share: float) -> None:
    """Replace what a key adds to its panel's total."""
    panel["total"] += share - key["share"]
    key["share"] = share
