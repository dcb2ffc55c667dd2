"""The compiled loop that takes samples one at a time."""

from typing import Any

import numpy as np

from karma_stream.compiled.jit import inlined, inner, kernel
from karma_stream.compiled.vectors import greatest, item, replaced, write
from karma_stream.detect import (
    arrivals,
    baseline,
    common_move,
    counters,
    episodes,
    flatline,
    hourly,
    joint_score,
    newcomers,
    predictor,
    recovery,
    recurrence,
    signals,
    thresholds,
    turns,
)
from karma_stream.detect.episodes import SUSPECT_FROM
from karma_stream.detect.key_record import RECENT, fetch
from karma_stream.detect.signals import (
    ERROR,
    LARGEST,
    PEER,
    RHYTHM,
    RHYTHM_2,
    SEASON,
)
from karma_stream.detect.tables import CALM, OPEN, SUSPECT, Tables

# The samples between a key's passing its threshold and the detection, which tell spike from step.
_WAIT = 3
# A key that was only suspect is calm again after this many usual samples.
_CALM_AFTER = 6.0
_REFIT_EVERY = 32
# A departure is learned as no more than this many thresholds, unless it keeps a schedule.
_LIMIT = 5.0
# The predictor is held from this strength of a rhythm signal, or it would learn the change away.
_HELD_FROM = 0.4
# A change below this share of the value is rounding error, as in the rate of a steady counter.
_ROUNDING = 1 / 10**12
# With more keys than the processor's cache holds, each one's record is fetched this many samples
# early. That halves the time for 40,000 keys, and would add a twentieth for 150.
_KEYS_IN_CACHE, _AHEAD = 500, 3


@kernel
def scan(
    tables: Tables,
    slots: np.ndarray,
    codes: np.ndarray,
    times: np.ndarray,
    values: np.ndarray,
    start: int,
) -> int:
    """Take samples until there is a key to admit or something to report. Return where to go on."""
    stream = tables.stream[0]
    for at in range(start, len(codes)):
        slot = slots[codes[at]]
        if stream["slots"] > _KEYS_IN_CACHE:
            fetch(tables.keys, slots[codes[min(at + _AHEAD, len(codes) - 1)]])
        if not abs(values[at]) < LARGEST:
            continue
        if turns.is_unprepared(tables, slot, times[at]):
            return at
        if turns.begin(tables, slot, times[at]):
            key = tables.keys[slot]
            panel = tables.panels[key["panel"]]
            reading = _reading(tables, key, values[at])
            if abs(reading) < LARGEST and not _is_passed_over(key):
                _take(tables, panel, key, reading)
            if turns.finish(tables, panel, key):
                return at + 1
    return len(codes)


@inlined
def _is_passed_over(key: np.void) -> bool:
    """A key that is not yet watched has no use for a sample that it may not learn."""
    return key["settings"]["not_learning"] and key["readings"] < thresholds.WATCHED_FROM


@inlined
def _reading(tables: Tables, key: np.void, value: float) -> float:
    """A gauge's value or a counter's rate, less the key's origin. It is NaN if there is none.

    A key does not change from one to the other during an alert, as that would end the alert.
    """
    counter, was_counter = key["counter"], key["counter"]["is_counter"]
    may_change = key["phase"] != OPEN or key["time"] - key["onset"] > arrivals.day(key)
    elapsed, declared = key["time"] - key["earlier"], key["settings"]["counter"]
    value = counters.reading(counter, value, elapsed, may_change, declared)
    if counter["is_counter"] != was_counter or not key["readings"]:
        _start_afresh(tables, key, value if abs(value) < LARGEST else 0.0)
    reading = value - key["origin"]
    return key["latest"] if abs(reading - key["latest"]) <= _ROUNDING * abs(value) else reading


@inner
def _start_afresh(tables: Tables, key: np.void, origin: float) -> None:
    if key["phase"] == OPEN or key["newcomer"]["verdict"]:
        episodes.end(tables.stream[0], key, episodes.IS_ACCEPTED)
    key["phase"], key["stuck"], key["news"] = CALM, False, False
    key["readings"] = key["changes"] = key["repeats"] = key["odd_repeats"] = 0
    key["origin"], key["latest"], key["least_step"], key["most_repeats"] = origin, 0.0, 0.0, 0.0
    now, key["newcomer"]["verdict"] = key["now"], newcomers.ALIKE
    now["count"] = now["lag_1_512"] = now["lag_2_512"] = key["regression"]["count"] = 0.0
    common_move.rest(key["regression"])
    baseline.forget(key["usual"])
    write(key["joint"], 0.0 * signals.take(now, 0.0, 0.0))
    predictor.forget(key["predictor"])
    hourly.forget(key["bands"])
    newcomers.arrive(tables, key)


@inlined
def _take(tables: Tables, panel: np.void, key: np.void, reading: float) -> None:
    stream = tables.stream[0]
    episodes.set_stuck(panel, key, flatline.is_stuck(key, reading - key["latest"]), _WAIT)
    if key["stuck"]:
        return
    if key["changes"] == 1 and not key["repeats"]:  # until now it had no threshold at all
        thresholds.update(stream, panel, key)
    if arrivals.follows_gap(key) and key["readings"]:
        recovery.resume(key, reading)
    if key["in_job"]:
        recovery.end_job_if_back(key, reading)
    key["not_learning"] = key["settings"]["not_learning"] or (
        key["not_learning"] and key["phase"] != CALM
    )
    values = _measure(tables, key, reading)
    _judge(stream, panel, key, values)
    is_trouble = key["phase"] == OPEN or key["strength"] > 1
    if not (key["not_learning"] or (is_trouble and key["settings"]["recurring"])):
        _learn(stream, panel, key, values)
    if key["readings"] == thresholds.WATCHED_FROM:
        newcomers.compare(tables, panel, key)
        thresholds.update(stream, panel, key)
    elif key["newcomer"]["verdict"] == newcomers.UNLIKE:
        newcomers.follow(stream, key)


@inlined
def _measure(tables: Tables, key: np.void, reading: float) -> Any:
    """Return a vector of the key's signals."""
    means, model, usual = key["now"], key["predictor"], key["usual"]
    key["recent"][key["readings"] % RECENT] = reading
    key["readings"] += 1
    largest = usual["above"][ERROR] * (key["phase"] != OPEN and not key["not_learning"])
    error = predictor.error(model, reading - key["latest"], largest)
    if key["readings"] % _REFIT_EVERY == 0 and not key["held"]:
        predictor.refit(model)
    key["latest"] = reading
    signals.follow(means, reading, error, key["readings"])
    values = signals.take(means, abs(error), usual["noise"])
    if key["timed"]:
        season = hourly.outside(
            key["bands"], key["hour"], reading, means["level_4"], key["not_learning"]
        )
        peer = common_move.follow(tables.keys, tables.groups[key["group"]], key)
        values = replaced(replaced(values, SEASON, season), PEER, peer)
    return values


@inlined
def _judge(stream: np.void, panel: np.void, key: np.void, values: Any) -> None:
    sensitivity = key["settings"]["sensitivity"]
    strengths = sensitivity * baseline.strengths(key["usual"], values)
    strength, is_open = greatest(strengths), key["phase"] == OPEN
    if is_open:
        strength = max(strength, sensitivity * recovery.distance(key))
    allowance = _allowance(key, strength) if key["timed"] else 1.0
    key["held"] = is_open or max(item(strengths, RHYTHM), item(strengths, RHYTHM_2)) > _HELD_FROM
    key["strength"] = strength if is_open else strength * allowance
    key["in_job"] = key["strength"] <= 1 < strength
    if is_open:
        key["bands"]["disturbed"] = True
        recovery.follow(stream, panel, key, strengths, allowance, _WAIT)
        return
    joint = 0.0
    if panel["size"] > 1:
        # Scores are squared, so the root of the sensitivity scales the total as it does a strength.
        joint = np.sqrt(sensitivity) * allowance * joint_score.score(key, values)
        joint_score.judge(panel, key, joint)
    if max(key["strength"], joint) > SUSPECT_FROM:
        _suspect(panel, key, strengths * allowance, joint)
        return
    episodes.settle(panel, key, int(_CALM_AFTER))
    if key["phase"] == CALM and strength <= SUSPECT_FROM:
        key["before"] = key["now"]


@inlined
def _allowance(key: np.void, strength: float) -> float:
    """Note a strength, and return the factor that it counts for at this hour."""
    # What lasts for half a day is no job, and must not excuse every hour.
    lasts = key["phase"] == OPEN and key["time"] - key["onset"] > arrivals.day(key) / 2
    noted = 0.0 if lasts or key["not_learning"] else strength
    allowance = recurrence.allowance(key["recurrence"], key["hour"], noted, key["in_job"])
    return 1.0 if key["settings"]["recurring"] else allowance


@inner
def _suspect(panel: np.void, key: np.void, strengths: Any, joint: float) -> None:
    strength = max(key["strength"], joint)
    if key["phase"] == CALM or strength > key["peak"]:
        error = max(item(strengths, ERROR), min(joint, 1.0))
        write(key["strengths"], replaced(strengths, ERROR, error))
    episodes.suspect(key, strength)
    if key["strength"] > 1:
        episodes.trigger(panel, key, key["strength"], _WAIT)


@inlined
def _learn(stream: np.void, panel: np.void, key: np.void, values: Any) -> None:
    usual = key["usual"]
    baseline.learn(usual, values, LARGEST if key["in_job"] else _LIMIT)
    # A block that ended in mid-episode would raise the threshold that the key is being held to.
    if usual["filled"] >= usual["length"] * (2 if key["phase"] == SUSPECT else 1):
        baseline.close_block(usual, arrivals.day(key) / key["step"])
        if key["phase"] != OPEN:
            thresholds.update(stream, panel, key)
