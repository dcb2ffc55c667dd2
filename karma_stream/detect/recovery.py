"""Follow a key that has been reported, until it is back or its new state has become usual."""

from typing import Any

import numpy as np

from karma_stream.compiled.jit import inlined, inner
from karma_stream.compiled.vectors import item
from karma_stream.detect import baseline, episodes, hours, predictor, second_level, thresholds
from karma_stream.detect.baseline import TINY
from karma_stream.detect.key_record import RHYTHM_SETTLES
from karma_stream.detect.signals import BURST, CREEP, JUMP, LOUD_LONG, RHYTHM, SEASON

# A key is back after this many usual samples in a row.
_BACK_AFTER = 24
# Its new state is usual after this many samples, or the second number if a slow signal found it.
_USUAL_AFTER, _SLOW_USUAL_AFTER = 512, 2048
# These strengths are no longer usual: of its errors, and of the signal that found it. The second
# is also the share of a change of level that must remain.
_RESTLESS, _STILL_AWAY = 0.6, 0.35
# One standard deviation of a rhythm signal, which is too noisy to call the key back sooner.
_OUT_OF_RHYTHM = 0.2
# It stays louder or quieter while its errors differ by this share, which is one sd of their mean.
_STILL_LOUDER = 0.15
# A jolt this many times the episode's greatest is a new event. The greatest fades, except that of
# a change of level, whose end will be as great again.
_WORSE, _JOLT_FADE = 2.0, 1 - 1 / 300
# In mean errors: how far the short mean of a level that is moving on leads the long one.
_ONWARD = 2.0
# A key that is this many times as loud has nothing in common with its past.
_UNRELATED = 100.0
# A smaller growth of its errors leaves the bands of its hours true.
_SAME_BANDS = 1.2
# A rhythm that has gone keeps this share of its weight: about a hundred samples.
_OLD_RHYTHM = 0.03


@inner
def follow(
    stream: np.void, panel: np.void, key: np.void, jolt: float, strengths: Any, wait: int
) -> None:
    """`jolt` is the strength of the key's errors, and `strengths` those of all its signals."""
    if not key["news"]:
        _look_for_worse(panel, key, jolt, item(strengths, JUMP), wait)
    key["jolt"] = max(key["jolt"] * (1.0 if key["shift"] else _JOLT_FADE), jolt)
    if key["news"]:
        return
    if jolt > _RESTLESS or _is_away(key, strengths):
        key["quiet"] = 0
    slow = key["lead"] == CREEP or key["lead"] >= RHYTHM
    if key["quiet"] >= _BACK_AFTER:
        _put_back(key)
        episodes.end(stream, key, False)
    elif key["age"] >= (_SLOW_USUAL_AFTER if slow else _USUAL_AFTER) and not _is_moving_on(key):
        _accept(stream, panel, key)
        episodes.end(stream, key, True)


@inlined
def _look_for_worse(panel: np.void, key: np.void, jolt: float, jump: float, wait: int) -> None:
    """Have a key reported again for a far greater jolt, or for a further change of level."""
    # The errors of what was reported go on for a while. An outage has none.
    settled = key["age"] > _BACK_AFTER
    if (settled or not key["jolt"]) and jolt > max(_WORSE * key["jolt"], 1.0):
        key["lead"] = BURST
        episodes.worsen(panel, key, jolt, wait)
    elif settled and jump > 1 and second_level.has_moved(key):
        key["lead"] = JUMP
        episodes.worsen(panel, key, jump, 0)


@inlined
def _is_away(key: np.void, strengths: Any) -> bool:
    now, led = key["now"], item(strengths, key["lead"])
    if key["off_band"]:  # where it was before is no guide to where it should be by now
        return item(strengths, SEASON) > _STILL_AWAY
    if key["shift"]:
        return (now["level_16"] - key["base"]) / key["shift"] > _STILL_AWAY
    if key["louder"]:
        return key["louder"] * (now["error_16"] / (key["base"] + TINY) - 1) > _STILL_LOUDER
    return key["lead"] >= SEASON and led > (
        _STILL_AWAY if key["lead"] == SEASON else _OUT_OF_RHYTHM
    )


@inlined
def _is_moving_on(key: np.void) -> bool:
    """Whether its level is still going the way that it was reported to, as in a leak."""
    onward = (key["now"]["level_16"] - key["now"]["level_96"]) * np.sign(key["shift"])
    return onward > _ONWARD * key["now"]["error_96"]


@inlined
def _put_back(key: np.void) -> None:
    """Take the episode out of the slow means, which would otherwise report it again."""
    now = key["now"]
    quick = now["level_4"], now["level_16"], now["error_4"], now["error_16"]
    key["now"] = key["before"]
    now["level_4"], now["level_16"], now["error_4"], now["error_16"] = quick
    now["level_64"] = now["level_16"]


@inlined
def _accept(stream: np.void, panel: np.void, key: np.void) -> None:
    """Move what is usual to the key's present level, loudness and rhythm, keeping its tails."""
    now, known = key["now"], key["usual"]
    gain = now["error_96"] / (known["centre"][LOUD_LONG] + TINY)
    if gain > _UNRELATED:
        key["readings"] = 0
        return
    now["level_64"] = now["level_512"] = now["level_2048"] = now["level_96"]
    for signal in range(RHYTHM):
        baseline.rescale(known, signal, max(gain, 1.0))
        known["centre"][signal] *= gain if signal <= LOUD_LONG else 1.0
    predictor.reweigh(key["predictor"], gain * gain * (_OLD_RHYTHM if key["new_rhythm"] else 1.0))
    if key["new_rhythm"]:
        key["rhythm_from"] = key["readings"] + RHYTHM_SETTLES
    key["past"]["filled"] = 0
    key["before"] = now
    if key["shift"] or key["lead"] == SEASON or gain > _SAME_BANDS:
        hours.forget(key["hours"])
    thresholds.update(stream, panel, key)
