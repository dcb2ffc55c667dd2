"""A key's way from calm to reported and back, whatever signals are taken from it.

A strength is a departure as a multiple of the key's reach, so that above 1 it is news.
"""

from typing import NamedTuple

import numpy as np

from karma_stream.compiled.jit import inlined, inner
from karma_stream.detect import arrivals

CALM, STIRRING, OPEN = 0, 1, 2
KEY_FIELDS = [
    *arrivals.FIELDS,
    ("slot", "i8"),
    ("panel", "i8"),
    ("strength", "f8"),  # of its latest sample
    ("phase", "i8"),
    ("onset", "f8"),  # the time at which it stopped being calm
    ("age", "i8"),  # its samples since then, or since it was reported
    ("quiet", "i8"),  # the latest of those in a row that were as usual
    ("peak", "f8"),  # its greatest strength since it stopped being calm
    ("share", "f8"),  # what it now adds to its panel's total
    ("stuck", "?"),
    ("silent", "?"),
    ("news", "?"),  # it has stuck, fallen silent or got worse, and that is not yet reported
    ("accepted", "?"),  # its episode ended because the new state had become usual
]
# Some keys of one source, which are judged and reported together.
PANEL_FIELDS = [
    ("size", "i8"),
    ("total", "f8"),  # of its keys' shares
    ("first", "i8"),  # the key at which it passed its bar
    ("wait", "f8"),  # that key's samples still to come before the detection
    ("strength", "f8"),  # the greatest since then, or 0 if no detection is to come
]
STREAM = np.dtype(
    [
        ("turn", "i8"),  # the samples so far
        ("partition", "i8"),  # by which the present ones come
        ("cursor", "i8"),  # the key that was last checked for silence
        ("slots", "i8"),  # those that have ever had a key
        ("sources", "i8"),
        ("full_until", "i8"),  # no new key can be admitted before this turn
        ("refused", "i8"),  # samples of keys for which there was no room
        ("late", "i8"),  # samples that repeated a time or came late
        # Why the loop stopped; NONE where it is not so:
        ("due", "i8"),  # a panel whose wait is over
        ("ended", "i8"),  # a key whose episode is over
    ]
)
NONE = -1

# A key that is this far toward its bar is reported with any other of its source that passes it.
STIR = 0.5
# A flatline or a silence is as pressing as a departure of this many reaches.
_OUTAGE_STRENGTH = 3.0
# A silence is reported after this multiple of the key's patience, or this many samples of another
# key of its source. Keys that stopped with it are overdue by then.
_SILENCE_CONFIRMED, _SILENCE_WAIT = 1.4, 1
# In seconds: after a week, a key that is stuck or gone is taken to be meant to be.
_OUTAGE_USUAL_AFTER = 7 * 86_400.0
# A round of a panel's other keys shortens its wait by this much, in case the first has stopped.
_OTHERS_ROUND = 0.2
_MOST_STRENGTH = 1e6


class Tables(NamedTuple):
    """All that a detector keeps, but for names."""

    stream: np.ndarray  # one record
    keys: np.ndarray  # by slot
    panels: np.ndarray


@inlined
def awaits_slot(stream: np.void, slot: int) -> bool:
    """Whether the loop must stop for a sample's key to be admitted."""
    return slot == NONE and stream["turn"] >= stream["full_until"]


@inlined
def begin_turn(stream: np.void, keys: np.ndarray, slot: int, time: float) -> bool:
    """Count a sample, and return whether it is to be taken."""
    stream["turn"] += 1
    if slot == NONE:
        stream["refused"] += 1
        return False
    key = keys[slot]
    key["partition"] = stream["partition"]
    if not arrivals.advance(key, time, stream["turn"]):
        stream["late"] += 1
        return False
    if key["silent"]:
        key["silent"] = key["news"] = False
    key["age"] += 1
    key["quiet"] += 1
    return True


@inlined
def stir(key: np.void, strength: float) -> None:
    """Note that a key is well on its way to its bar, or past it."""
    if key["phase"] == CALM:
        key["phase"], key["onset"], key["age"], key["peak"] = STIRRING, key["time"], 0, 0.0
    key["peak"], key["quiet"] = min(max(key["peak"], strength), _MOST_STRENGTH), 0


@inlined
def settle(panel: np.void, key: np.void, after: int) -> None:
    """Make a key calm again if it has been quiet for long enough, and no detection is to come."""
    if key["quiet"] > after and not panel["strength"]:
        key["phase"] = CALM


@inner
def trigger(panel: np.void, key: np.void, strength: float, wait: int) -> None:
    """Note that a key or its panel is past its bar. The detection follows `wait` samples later."""
    if not panel["strength"] or wait + 1 < panel["wait"]:
        panel["first"], panel["wait"] = key["slot"], wait + 1
    panel["strength"] = min(max(panel["strength"], strength), _MOST_STRENGTH)


@inner
def worsen(panel: np.void, key: np.void, strength: float, wait: int) -> None:
    """Have a key reported again, though its episode is open."""
    key["news"], key["peak"], key["onset"] = True, min(strength, _MOST_STRENGTH), key["time"]
    trigger(panel, key, strength, wait)


@inlined
def set_stuck(panel: np.void, key: np.void, stuck: bool, wait: int) -> None:
    """Note whether a key is stuck at one value. Its episode stands still while it is."""
    if stuck != key["stuck"]:
        key["stuck"] = key["news"] = stuck
        key["age"] = key["quiet"] = 0
        if stuck:
            _begin_outage(panel, key, wait)


@inner
def _begin_outage(panel: np.void, key: np.void, wait: int) -> None:
    key["strength"] = _OUTAGE_STRENGTH
    set_share(panel, key, 0.0)
    worsen(panel, key, _OUTAGE_STRENGTH, wait)


@inlined
def end(stream: np.void, key: np.void, accepted: bool) -> None:
    """Close a key's episode."""
    key["phase"], key["accepted"], key["news"] = CALM, accepted, False
    stream["ended"] = key["slot"]


@inlined
def finish_turn(tables: Tables, panel: np.void, key: np.void) -> bool:
    """Count down the key's panel, and check one other key for silence. Return whether to stop."""
    stream = tables.stream[0]
    if panel["strength"]:
        panel["wait"] -= 1.0 if panel["first"] == key["slot"] else _OTHERS_ROUND / panel["size"]
        if panel["wait"] <= 0:
            stream["due"] = key["panel"]
    stream["cursor"] = stream["cursor"] + 1 if stream["cursor"] + 1 < stream["slots"] else 0
    other = tables.keys[stream["cursor"]]
    overdue = arrivals.overdue(other, key)
    if overdue > 1 and not other["silent"]:
        other["silent"] = True
        _begin_outage(tables.panels[other["panel"]], other, _SILENCE_WAIT)
    elif overdue > _SILENCE_CONFIRMED and other["news"] and stream["due"] == NONE:
        stream["due"] = other["panel"]
    elif stream["ended"] == NONE and _has_long_been_out(other, key, overdue):
        end(stream, other, True)
    return stream["due"] != NONE or stream["ended"] != NONE


@inlined
def _has_long_been_out(key: np.void, witness: np.void, overdue: float) -> bool:
    now = witness["time"] if overdue > 1 else key["time"]
    out = key["phase"] == OPEN and (key["stuck"] or key["silent"])
    return out and now - key["onset"] > _OUTAGE_USUAL_AFTER


@inlined
def set_share(panel: np.void, key: np.void, share: float) -> None:
    """Replace what a key adds to its panel's total."""
    panel["total"] += share - key["share"]
    key["share"] = share
