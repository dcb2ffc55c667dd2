"""The compiled loop that takes samples one at a time."""

from typing import Any

import numpy as np

from karma_stream.compiled.jit import inlined, inner, kernel
from karma_stream.compiled.vectors import greatest, item, replaced
from karma_stream.detect import (
    arrivals,
    baseline,
    counters,
    episodes,
    flatline,
    hours,
    joint_score,
    predictor,
    recovery,
    signals,
    thresholds,
)
from karma_stream.detect.baseline import LARGEST, UP
from karma_stream.detect.episodes import CALM, OPEN, STIR, Tables
from karma_stream.detect.key_record import RECENT, RHYTHM_SETTLES, fetch
from karma_stream.detect.signals import (
    BURST,
    CREEP,
    ERROR,
    JUMP,
    LOUD,
    LOUD_LONG,
    RHYTHM,
    RHYTHM_2,
    SEASON,
)

# The samples between a key's passing its bar and the detection. They tell a spike from a new level.
_WAIT = 3
# Errors that grew a little may come of a new rhythm, which takes this many more to show.
_SUBTLE_WAIT = 48
# A key that only stirred is calm again after this many usual samples.
_CALM_AFTER = 6
# Below this strength, its means are fit to stand as those from before an episode.
_AT_REST = 0.3
# Within a source, a key's errors count as stirring from a little over half their usual extreme.
_STIR_WEIGHT = 0.9
_REFIT_EVERY = 32
# The predictor learns a change as if it were no more than this share of the largest error that is
# learned. It is held from this strength of a rhythm signal, or it would learn the change away.
_OF_LARGEST_ERROR, _HELD_FROM = 0.4, 0.4
# A jolt upsets the means behind the rhythm signals for this many samples.
_RATTLED = 200
# The long mean of the errors needs this many samples to forget those of an unfitted predictor.
_LOUD_FROM = 320
# After this many repeats, a key that is growing quieter is left to the flatline.
_STICKING = 4
# With more keys than the processor's cache holds, each one's record is fetched this many samples
# early. That halves the time for 40,000 keys, and would add a twentieth for 150.
_KEYS_IN_CACHE, _AHEAD = 2000, 3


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
        if episodes.awaits_slot(stream, slot):
            return at
        if episodes.begin_turn(stream, tables.keys, slot, times[at]):
            key = tables.keys[slot]
            panel = tables.panels[key["panel"]]
            _take(stream, panel, key, values[at])
            if episodes.finish_turn(tables, panel, key):
                return at + 1
    return len(codes)


@inlined
def _take(stream: np.void, panel: np.void, key: np.void, value: float) -> None:
    counter = key["counter"]
    was_counter, elapsed = counter["is_counter"], key["time"] - key["earlier"]
    value = counters.reading(counter, value, elapsed)
    if counter["is_counter"] != was_counter or not key["readings"]:
        _start_afresh(stream, key, value if abs(value) < LARGEST else 0.0)
    if not abs(value) < LARGEST:
        return
    value -= key["origin"]
    episodes.set_stuck(panel, key, flatline.is_stuck(key, value), _WAIT)
    if key["changes"] == 1 and not key["repeats"]:  # until now it had no reach at all
        thresholds.update(stream, panel, key)
    if elapsed > arrivals.BREAK_STEPS * key["step"] and not key["steady"]:  # it moved on unseen
        means = key["now"]
        key["latest"] = means["level_4"] = means["level_16"] = means["level_64"] = value
    if not key["stuck"]:
        values = _measure(key, value)
        strengths = baseline.strengths(key["usual"], values)
        if key["repeats"] > _STICKING:
            strengths = replaced(strengths, LOUD_LONG, 0.0)
        _judge(stream, panel, key, values, strengths)
        _learn(stream, panel, key, values, strengths)


@inner
def _start_afresh(stream: np.void, key: np.void, origin: float) -> None:
    if key["phase"] == OPEN:
        episodes.end(stream, key, True)
    key["phase"], key["stuck"], key["news"], key["origin"] = CALM, False, False, origin
    key["readings"] = key["changes"] = key["repeats"] = 0
    key["latest"] = key["least_step"] = key["most_repeats"] = 0.0
    key["stir_scale"][ERROR] = key["stir_scale"][BURST] = key["stir_scale"][LOUD] = 0.0
    key["rhythm_from"] = RHYTHM_SETTLES
    baseline.forget(key["past"], key["usual"])
    predictor.forget(key["predictor"])
    hours.forget(key["hours"])


@inlined
def _measure(key: np.void, value: float) -> Any:
    """Return a vector of the key's signals."""
    means, model = key["now"], key["predictor"]
    key["recent"][key["readings"] % RECENT] = value
    key["readings"] += 1
    largest = _OF_LARGEST_ERROR * key["usual"]["limit"][ERROR][UP]
    error = predictor.error(model, value - key["latest"], largest * (key["phase"] != OPEN))
    if key["readings"] % _REFIT_EVERY == 0 and not key["held"]:
        predictor.refit(model)
    key["latest"] = value
    signals.follow(means, key["readings"], value, error)
    values = signals.take(means, abs(error))  # while the means are still in registers
    week, moves = key["hours"], key["usual"]["variance"][JUMP]
    outside = hours.outside(week, key["time"], means["level_4"], moves) if key["timed"] else 0.0
    return replaced(values, SEASON, outside)


@inlined
def _judge(stream: np.void, panel: np.void, key: np.void, values: Any, strengths: Any) -> None:
    strength = greatest(strengths)
    discount = 1 / hours.excuse(key["hours"], strength)
    jolt = max(item(strengths, ERROR), item(strengths, BURST), item(strengths, LOUD))
    key["rattled"] = (
        _RATTLED if max(jolt, item(strengths, JUMP)) > 1 else max(key["rattled"] - 1, 0)
    )
    if key["rattled"]:
        now, before = key["now"], key["before"]
        now["lag_1_512"], now["lag_2_512"] = before["lag_1_512"], before["lag_2_512"]
    key["held"] = (
        key["phase"] == OPEN or max(item(strengths, RHYTHM), item(strengths, RHYTHM_2)) > _HELD_FROM
    )
    if key["phase"] == OPEN:
        key["strength"] = strength
        recovery.follow(stream, panel, key, jolt, strengths, _WAIT)
        return
    key["strength"], stirred = strength * discount, 0.0
    if panel["size"] > 1:
        stirred = joint_score.stir(key, values) * discount
        joint_score.judge(panel, key, stirred)
    if max(key["strength"], _STIR_WEIGHT * stirred) > STIR:
        _stir(panel, key, strengths, _STIR_WEIGHT * stirred, jolt)
        return
    episodes.settle(panel, key, _CALM_AFTER)
    if key["phase"] == CALM and strength < _AT_REST:
        key["before"] = key["now"]


@inner
def _stir(panel: np.void, key: np.void, strengths: Any, stirred: float, jolt: float) -> None:
    lead = 0
    for signal in range(signals.COUNT):
        lead = signal if item(strengths, signal) > item(strengths, lead) else lead
    strength = max(key["strength"], stirred)
    if key["phase"] == CALM or strength > key["peak"]:
        key["lead"] = lead if key["strength"] > min(stirred, 1.0) else BURST
    key["jolt"] = jolt if key["phase"] == CALM else max(key["jolt"], jolt)
    episodes.stir(key, strength)
    if key["strength"] > 1:
        subtle = lead == LOUD_LONG and jolt < 1 and key["light"]
        episodes.trigger(panel, key, key["strength"], _SUBTLE_WAIT if subtle else _WAIT)


@inlined
def _learn(stream: np.void, panel: np.void, key: np.void, values: Any, strengths: Any) -> None:
    """Add the signals to the key's past. Slow ones learn nothing from a change that they show."""
    known, past = key["usual"], key["past"]
    if not hours.is_reliable(key["hours"]):  # the first weekend would hide dips for weeks
        most = abs(item(values, JUMP))
        values = replaced(values, SEASON, min(max(item(values, SEASON), -most), most))
    if key["phase"] == OPEN or key["readings"] < key["rhythm_from"] or greatest(strengths) > STIR:
        values = _withheld(key, values, strengths)
    baseline.learn(known, values)
    past["filled"] += 1
    # A block that ended in mid-episode would raise the bar that the key is being held to.
    if past["filled"] >= past["length"] * (1 if key["phase"] == CALM else 2):
        baseline.close_block(past, known, key["step"] if key["timed"] else 0.0)
        thresholds.update(stream, panel, key)


@inlined
def _withheld(key: np.void, values: Any, strengths: Any) -> Any:
    """The values, with its centre in place of each signal that is not to be learned now."""
    centres = key["usual"]["centre"]
    for signal in range(signals.COUNT):
        quick = signal <= LOUD or signal == JUMP
        gradual = signal == CREEP or (signal == LOUD_LONG and key["light"])
        learned_from = (
            key["rhythm_from"] if signal >= RHYTHM else _LOUD_FROM * (signal == LOUD_LONG)
        )
        if key["readings"] < learned_from:
            centres[signal] = item(values, signal)
        elif not quick and (key["phase"] == OPEN or (gradual and item(strengths, signal) > STIR)):
            values = replaced(values, signal, centres[signal])
    return values
