"""Follow a key that has been reported, until it is back or its new state has become usual."""

from typing import Any

import numpy as np

from karma_stream.compiled.jit import inlined, inner, shared
from karma_stream.compiled.vectors import item, of, replaced
from karma_stream.detect import (
    arrivals,
    baseline,
    common_move,
    episodes,
    hourly,
    predictor,
    thresholds,
)
from karma_stream.detect.diagnosis import LEVEL_AFTER, usual_range
from karma_stream.detect.episodes import SUSPECT_FROM
from karma_stream.detect.key_record import RECENT
from karma_stream.detect.local_time import HOUR
from karma_stream.detect.signals import (
    BURST,
    CREEP,
    ERROR,
    GRADUAL,
    JUMP,
    LOUD,
    LOUD_LONG,
    MEMORY,
    READY,
    RHYTHM,
    RHYTHM_2,
    SEASON,
    STEP,
    TINY,
)

# A key is back after this many usual samples in a row.
_BACK_AFTER = 24.0
# Or after this many hours, if its samples are far apart and the change was a quick one.
_BACK_AFTER_HOURS = 3.0
# A key that flaps must be usual for up to this many times as long.
_LONGEST_HOLD = 4.0
# A key is still away beyond this share of its threshold, or of its reported move.
_STILL_AWAY = 0.35
# A further event goes beyond the range of the episode by this share of that range.
_BEYOND = 0.75
# A reading joins that range this many samples later, so that a move can outrun it.
_LAG = 8
# The range closes in on the readings over this many samples.
_RANGE_MEMORY = 200.0
# A new state is usual after this many samples, kept to between one day and two.
_USUAL_AFTER = 512
# A key whose errors have grown by this factor has nothing in common with its past.
_UNRELATED = 100
# A key that still moves on after this many times the usual wait has a trend, and starts afresh.
_LONGEST_WAIT = 7
# The predictor's past keeps this share of its weight in a new state: about a hundred samples.
_OLD_RHYTHM = 1 / 32


@inner
def follow(
    stream: np.void, panel: np.void, key: np.void, strengths: Any, allowance: float, wait: int
) -> None:
    """`allowance` is the factor that strengths count for at this hour."""
    quick = max(item(strengths, ERROR), item(strengths, BURST), item(strengths, JUMP)) * allowance
    if key["news"]:
        return
    settled, drift = key["now"]["count"] > 2 * _LAG, _drift(key) * key["settings"]["sensitivity"]
    if (settled and drift > 1) or (
        (settled or key["held_back"]) and quick > 1 and _is_further(key)
    ):
        key["lead"] = STEP if drift > 1 else ERROR
        episodes.report(panel, key, max(quick, drift), wait)
        return
    _widen_range(key)
    if _is_away(key, strengths):
        key["quiet"] = 0
    if key["quiet"] >= _samples_to_be_back(key):
        _come_back(key)
        thresholds.update(stream, panel, key)
        key["back_at"] = key["time"]
        episodes.end(stream, key, episodes.IS_BACK)
    elif key["settings"]["not_learning"]:
        key["age"] -= 1  # such a sample brings a new state no nearer to being usual
    elif _has_lasted(key, 1):
        _accept(stream, panel, key, strengths)


@inlined
def _drift(key: np.void) -> float:
    """The strength of a move of the level, in a long episode of loudness or rhythm."""
    if key["lead"] != LOUD_LONG and key["lead"] < RHYTHM:
        return 0.0
    gain = max(key["now"]["error_96"] / (key["usual"]["noise"] + TINY), 1.0)
    return (
        abs(key["now"]["level_16"] - key["before"]["level_512"]) * key["usual"]["up"][STEP] / gain
    )


@inlined
def _is_further(key: np.void) -> bool:
    """Whether it is far outside what it has done in this episode, and not on its way back.

    Nobody has been paged for an episode that is held back, so there any distance is enough.
    """
    low, high, (floor, ceiling) = key["low"], key["high"], usual_range(key)
    room = 0.0 if key["held_back"] else _BEYOND * (high - low)
    return not min(low - room, floor) <= key["latest"] <= max(high + room, ceiling)


@inlined
def _widen_range(key: np.void) -> None:
    lag = _LAG if key["now"]["count"] > 2 * _LAG else 0
    value = key["recent"][(key["readings"] - 1 - lag) % RECENT]
    key["low"] = min(value, key["low"] + (value - key["low"]) / _RANGE_MEMORY)
    key["high"] = max(value, key["high"] + (value - key["high"]) / _RANGE_MEMORY)


@inlined
def _is_away(key: np.void, strengths: Any) -> bool:
    now, tracked, usual = key["now"], key["tracked"], key["usual"]
    home = key["before"]["level_16"]
    # The predictor errs for some samples after a move, though the key is where it was before.
    if min(item(strengths, ERROR), abs(key["latest"] - home) * usual["up"][ERROR]) > SUSPECT_FROM:
        return True
    if tracked == SEASON and key["bands"]["floor"] <= key["latest"] <= key["bands"]["ceiling"]:
        return False  # its short mean takes many samples to follow it from far away
    # A daily cycle can carry a shifted key back to its old level, which is unusual for that hour.
    # If a rule has held its alert back, the episode stays open, so that it can still page.
    if key["held_back"] and tracked == JUMP:
        floor, ceiling = usual_range(key)
        if not floor <= key["latest"] <= ceiling:
            return True
    if tracked >= SEASON:
        return item(strengths, tracked) > _STILL_AWAY
    # Whatever it was reported for, it is not back at a level that would be reported in turn.
    if min(abs(key["latest"] - home), abs(now["level_16"] - home)) > usual["above"][STEP]:
        return True
    return key["shift"] != 0 and _remains(key) > _STILL_AWAY


@inlined
def _remains(key: np.void) -> float:
    """The share of its reported move that a key has not undone."""
    now, tracked = key["now"], key["tracked"]
    if tracked == JUMP:
        noise = SUSPECT_FROM * key["usual"]["above"][ERROR]
        left = key["latest"] - key["base"]
        return left / key["shift"] if abs(left) > noise else 0.0
    loudness = now["error_4"] if tracked == LOUD else now["error_16"]
    return ((now["level_16"] if tracked == STEP else loudness) - key["base"]) / key["shift"]


@inlined
def _samples_to_be_back(key: np.void) -> float:
    if item(of(MEMORY), key["lead"]) >= GRADUAL:
        return float(GRADUAL)
    return key["hold"] * max(_brief(key), _LAG * (key["tracked"] == LOUD))


@shared
def _brief(key: np.void) -> float:
    """The usual samples in a row that end a quick change, before any hold for flapping."""
    in_time = _BACK_AFTER_HOURS * HOUR / key["step"] if key["timed"] else _BACK_AFTER
    return min(max(in_time, LEVEL_AFTER), _BACK_AFTER)


def hold(key: np.void) -> float:
    """A key that is reported again soon after it was back must stay usual for longer this time."""
    relapsed = key["time"] - key["back_at"] < 2 * key["hold"] * _brief(key) * key["step"]
    return min(2 * key["hold"], _LONGEST_HOLD) if relapsed else 1.0


@inlined
def _has_lasted(key: np.void, times: int) -> bool:
    """Whether an episode has lasted `times` the wait after which a new state is usual.

    That wait is also no shorter than the past that the signal which found it needs.
    """
    day, lasted = arrivals.day(key), key["age"] * key["step"] / times
    long_enough = min(max(day, _USUAL_AFTER * key["step"]), 2 * day)
    return key["age"] >= times * item(of(READY), key["lead"]) and lasted >= long_enough


@inner
def _come_back(key: np.void) -> None:
    """Take an excursion out of the key's means, which would otherwise report it again."""
    key["now"] = key["before"]
    catch_up(key, key["latest"])
    predictor.rest(key["predictor"])
    common_move.rest(key["regression"])


@inner
def catch_up(key: np.void, value: float) -> None:
    """Move a key's quick means toward a value, as far as it may have gone while not followed."""
    now, above = key["now"], key["usual"]["above"]
    move = value - now["level_4"]
    move = np.sign(move) * min(max(abs(move) - SUSPECT_FROM * above[ERROR], 0.0), 2 * above[STEP])
    now["level_4"] += move
    now["level_16"] += move
    most = SUSPECT_FROM * above[JUMP]
    now["level_64"] = min(max(now["level_64"], now["level_4"] - most), now["level_4"] + most)


@inner
def resume(key: np.void, reading: float) -> None:
    """After a gap, a move that the key's level may well have made in that time is no error."""
    reach = 2 * key["usual"]["above"][STEP]
    key["latest"] += min(max(reading - key["latest"], -reach), reach)
    catch_up(key, reading)
    common_move.rest(key["regression"])


@inlined
def _accept(stream: np.void, panel: np.void, key: np.void, strengths: Any) -> None:
    """Make the key's present level, loudness and rhythm the usual ones, keeping its tails."""
    now, usual = key["now"], key["usual"]
    moving = max(item(strengths, JUMP), item(strengths, STEP), item(strengths, CREEP))
    gain = now["error_96"] / (usual["noise"] + TINY)
    has_trend = _has_lasted(key, _LONGEST_WAIT)
    if moving > SUSPECT_FROM * max(gain, 1.0) and not has_trend:
        return
    episodes.end(stream, key, episodes.IS_ACCEPTED)
    if gain > _UNRELATED or has_trend:
        key["readings"] = 0
        return
    factors = replaced(replaced(0.0 * strengths + gain, RHYTHM, 1.0), RHYTHM_2, 1.0)
    baseline.rescale(usual, factors, gain)
    predictor.reweigh(key["predictor"], gain * gain * _OLD_RHYTHM)
    predictor.refit(key["predictor"])
    now["lag_1_512"] = now["lag_2_512"] = 0.0
    key["regression"]["count"] = 0.0
    common_move.rest(key["regression"])
    key["before"] = now
    hourly.forget(key["bands"])
    thresholds.update(stream, panel, key)


@inlined
def distance(key: np.void) -> float:
    """The strength of a reported move that remains, which the key's new means no longer show."""
    away, up = key["now"]["level_4"] - key["before"]["level_16"], key["usual"]["up"]
    return abs(away) * max(up[JUMP], up[STEP])


@inner
def end_job_if_back(key: np.void, reading: float) -> None:
    """Take a job out of the key's means when it steps back to where it was before."""
    home, near = key["before"]["level_16"], SUSPECT_FROM * key["usual"]["above"][ERROR]
    if abs(reading - home) < near < abs(key["latest"] - home):
        key["latest"] = reading
        _come_back(key)
