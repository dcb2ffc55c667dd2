"""What every detector does at each sample besides judging it: it checks on keys that send none."""

import numpy as np

from karma_stream.compiled.jit import inlined, inner
from karma_stream.detect import arrivals, episodes, key_settings
from karma_stream.detect.local_time import HOUR, WEEK
from karma_stream.detect.tables import NONE, OPEN, Tables

# A silence is reported after this multiple of the key's patience, or at the next sample of another
# key of its source. Keys that stopped with it are overdue by then.
_SILENCE_CONFIRMED = 1.4
# A new key takes the place of a peer that stops within this time, as in a rolling deploy.
OVERLAP = HOUR
# After this long, a key that is stuck or silent is taken to be meant to be.
_OUTAGE_USUAL_AFTER = WEEK
# What takes days is checked for one key in this many turns.
_SWEEP_EVERY = 8


@inlined
def is_unprepared(tables: Tables, slot: int, time: float) -> bool:
    """Whether the loop must stop for a sample's key to be admitted, or given its settings."""
    if slot == NONE:
        return tables.stream[0]["turn"] >= tables.stream[0]["full_until"]
    return key_settings.are_outdated(tables.keys[slot], time)


@inlined
def begin(tables: Tables, slot: int, time: float) -> bool:
    """Count a sample, and return whether it is to be taken."""
    stream = tables.stream[0]
    stream["turn"] += 1
    if slot == NONE:
        stream["refused"] += 1
        return False
    key = tables.keys[slot]
    key["partition"] = stream["partition"]
    if not arrivals.advance(key, time, stream["turn"], tables.offsets):
        stream["late"] += 1
        return False
    if key["count"] == 1:
        _note_birth(tables.groups[key["group"]], key["time"])
    if key["silent"]:
        key["silent"], key["news"], key["peak"] = False, False, 0.0
    if not key["listed"] and key["count"] >= arrivals.KNOWN:
        key["listed"], key["next"], stream["head"] = True, stream["head"], slot
    key["age"] += 1
    key["quiet"] += 1
    return True


@inlined
def finish(tables: Tables, panel: np.void, key: np.void) -> bool:
    """Count down the key's panel, and check on other keys. Return whether the loop must stop."""
    stream = tables.stream[0]
    episodes.count_down(stream, panel, key)
    while _check_next(tables, key):
        pass
    if stream["turn"] % _SWEEP_EVERY == 0 and arrivals.is_steady(key):
        other = tables.keys[stream["turn"] // _SWEEP_EVERY % stream["slots"]]
        _sweep(stream, other, key)
    return max(stream["due"], stream["ended"], stream["lasting"], stream["gone"]) != NONE


@inlined
def _note_birth(group: np.void, time: float) -> None:
    group["births"] = group["births"] + 1 if abs(time - group["born"]) < OVERLAP else 1
    group["born"] = time


@inlined
def _check_next(tables: Tables, witness: np.void) -> bool:
    """Check one key of the list. Return whether to go on, as it had stopped or left the list.

    So keys that have stopped, however many, do not delay the check of the others.
    """
    stream, cursor = tables.stream[0], tables.stream[0]["cursor"]
    slot = stream["head"] if cursor == NONE else tables.keys[cursor]["next"]
    stream["cursor"] = slot
    if slot == NONE:
        return False
    key = tables.keys[slot]
    if key["count"] < arrivals.KNOWN or (key["silent"] and not (key["news"] or key["reminder"])):
        key["listed"], stream["cursor"] = False, cursor
        if cursor == NONE:
            stream["head"] = key["next"]
        else:
            tables.keys[cursor]["next"] = key["next"]
        return True
    overdue = arrivals.overdue(key, witness)
    if overdue > 1 and not key["silent"]:
        return _fall_silent(tables, key, witness)
    if overdue > _SILENCE_CONFIRMED and key["news"] and stream["due"] == NONE:
        stream["due"] = key["panel"]
    elif key["reminder"] and _now(key, witness) - key["onset"] > key["reminder"]:
        stream["lasting"] = slot
    return False


@inner
def _fall_silent(tables: Tables, key: np.void, witness: np.void) -> bool:
    """Report a key that is overdue, unless that is its habit or a new peer has taken its place."""
    stream, group = tables.stream[0], tables.groups[key["group"]]
    if not arrivals.is_expected(key, witness["hour"]):
        key["off_duty"] = witness["time"]
        return False
    patience = arrivals.patience(key)
    since = max(key["time"] - max(OVERLAP, patience), key["first"] + patience)
    if not (group["births"] and group["born"] > since):
        key["silent"] = True
        episodes.begin_outage(tables.panels[key["panel"]], key, 1)
    elif stream["ended"] == NONE:
        group["births"], group["replaced"], key["silent"] = group["births"] - 1, key["time"], True
        episodes.set_share(tables.panels[key["panel"]], key, 0.0)
        episodes.end(stream, key, episodes.IS_DROPPED)
    return stream["ended"] == NONE


@inlined
def _now(key: np.void, witness: np.void) -> float:
    return witness["time"] if key["silent"] and arrivals.is_steady(witness) else key["time"]


@inlined
def _sweep(stream: np.void, key: np.void, witness: np.void) -> None:
    out = key["phase"] == OPEN and (key["stuck"] or key["silent"])
    if out and _now(key, witness) - key["onset"] > _OUTAGE_USUAL_AFTER:
        if stream["ended"] == NONE:
            episodes.end(stream, key, episodes.IS_ACCEPTED)
    elif witness["time"] - key["time"] > WEEK and arrivals.is_gone(key, witness, stream["slots"]):
        stream["gone"] = key["slot"]
