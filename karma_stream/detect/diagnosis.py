"""Say what a key has done, by the shape that best fits its latest readings."""

import math
from statistics import fmean, median
from typing import NamedTuple

import numpy as np

from karma_stream.compiled.jit import shared
from karma_stream.detect.key_record import RECENT
from karma_stream.detect.shapes import best_box
from karma_stream.detect.signals import (
    CREEP,
    ERROR,
    JUMP,
    LOUD_LONG,
    PEER,
    SEASON,
    STEP,
    TINY,
)
from karma_stream.detect.tables import OPEN, SUSPECT

# A spike or step is clear if it is this many times the errors that it leaves, and the usual ones.
_CLEAR = 8.0
# A move that has fallen to this share of its peak is a spike that is dying away.
_OF_PEAK = 1 / 3
# A move is on one side if it goes this many times as far there as on the other, or as before it.
_ONE_SIDED = 2.5
# Errors this many times the usual are louder, whichever signal led.
_LOUDER = 1.5
# A key is louder if its swings grow by this share of what its errors do. If not, its rhythm is new.
_SWINGS_TOO = 0.3
# A level is taken from this many readings before a change.
LEVEL_BEFORE = 16
# And from this many of the latest.
LEVEL_AFTER = 3
# A spike or step may begin this many samples before its key is suspect.
_UNNOTICED = 4
_SD_A_SIZE = math.sqrt(math.pi / 2)  # of Gaussian errors


class KeyChange(NamedTuple):
    """Levels are less the key's origin."""

    kind: str
    before: float
    after: float
    lead: int  # the signal that stands for it
    manner: str = ""
    onset: float | None = None  # if that is better known than when the key became suspect


def diagnose(key: np.void) -> KeyChange | None:
    """None for a key that is only part of the way to a threshold, for a slow reason of its own."""
    values, noise = recent(key), key["usual"]["noise"]
    since = round((key["time"] - key["onset"]) / key["step"]) + 1
    box = best_box(np.array(values), key["predictor"]["phi"], max(since, 0) + _UNNOTICED)
    if box.size > _CLEAR * max(box.rest, _SD_A_SIZE * noise):
        return _excursion(key, values, box.length)
    if (lead := _slow_lead(key)) is not None:
        return _slow_change(key, values, lead) if key["peak"] >= 1 else None
    length = max(box.length, min(key["age"] + 1, RECENT // 2) * (key["phase"] == SUSPECT))
    if _is_one_sided(values, length) or key["now"]["error_16"] < _LOUDER * noise:
        return _excursion(key, values, length)
    return KeyChange("amplitude", noise, key["now"]["error_16"], ERROR)


def _slow_lead(key: np.void) -> int | None:
    """The slow signal that stands for the change, if any does."""
    if key["phase"] == OPEN:
        return STEP if key["lead"] == STEP else None
    lead = int(key["strengths"].argmax())
    return lead if lead == LOUD_LONG or lead > JUMP else None


def recent(key: np.void) -> list[float]:
    """A key's latest readings, oldest first."""
    readings, ring = int(key["readings"]), key["recent"].tolist()
    return (ring[readings % RECENT :] + ring[: readings % RECENT])[-readings:]


def side(key: np.void) -> int:
    """1 or -1 if a key's latest readings have gone far only above or below its level, or else 0."""
    values, (floor, ceiling) = recent(key)[-LEVEL_BEFORE:], usual_range(key)
    return int(max(values) > ceiling) - int(min(values) < floor)


@shared
def usual_range(key: np.void) -> tuple[float, float]:
    """The readings that would be no news if a key had stayed calm.

    A daily cycle makes the room for a move of the level very wide, so the hour's band narrows it.
    """
    home, above, bands = key["before"]["level_16"], key["usual"]["above"], key["bands"]
    room = max(above[ERROR], above[JUMP])
    if not (key["timed"] and bands["seen"]):
        return home - room, home + room
    floor, ceiling = bands["floor"] - above[ERROR], bands["ceiling"] + above[ERROR]
    return max(home - room, floor), min(home + room, ceiling)


def _is_one_sided(values: list[float], length: int) -> bool:
    earlier = values[:-length]
    centre = median(earlier[-LEVEL_BEFORE:])
    up, down = max(values[-length:]) - centre, centre - min(values[-length:])
    usual = max(earlier) - centre if up > down else centre - min(earlier)
    return max(up, down) > _ONE_SIDED * max(min(up, down), usual)


def _excursion(key: np.void, values: list[float], length: int) -> KeyChange:
    earlier, since, onset = values[:-length], values[-length:], _time_before(key, length - 1)
    before = median(earlier[-LEVEL_BEFORE:])
    latest, peak = median(since[-LEVEL_AFTER:]), max(since, key=lambda value: abs(value - before))
    if peak == before:  # it has dropped back from a short climb
        before = earlier[-1]
    home, near = key["before"]["level_16"], key["usual"]["above"][ERROR]
    # A key that was already reported has gone far and is now back at its old level.
    if key["phase"] == OPEN and abs(latest - home) < near < abs(peak - home):
        return KeyChange("spike", home, peak, ERROR, onset=onset)
    if min((each - before) / (peak - before or TINY) for each in (since[-1], latest)) > _OF_PEAK:
        return KeyChange("level", before, latest, ERROR, onset=onset)
    if min(earlier[-LEVEL_BEFORE:]) <= peak <= max(earlier[-LEVEL_BEFORE:]):
        return KeyChange(
            "dynamics", key["usual"]["noise"], key["now"]["error_4"], ERROR, onset=onset
        )
    return KeyChange("spike", before, peak, ERROR, onset=onset)


def _slow_change(key: np.void, values: list[float], lead: int) -> KeyChange:
    now, before, noise = key["now"], key["before"], key["usual"]["noise"]
    latest, band = fmean(values[-LEVEL_AFTER:]), key["bands"]
    edge = min(max(latest, band["floor"]), band["ceiling"])
    if lead == SEASON and edge != latest:
        return KeyChange("level", edge, latest, lead, "season")
    if lead == PEER:
        own = key["regression"]
        return KeyChange("level", own["level"] - own["residual"], own["level"], lead, "peers")
    if lead == CREEP:
        return KeyChange("level", before["level_2048"], now["level_64"], lead, "creep")
    if lead in (STEP, SEASON):
        return KeyChange("level", before["level_512"], now["level_16"], STEP)
    errors = now["error_96"] / (noise + TINY) - 1
    swings = now["swing_96"] / (now["swing_2048"] + TINY) - 1
    is_louder = lead == LOUD_LONG and swings / (errors or TINY) > _SWINGS_TOO
    return KeyChange("amplitude" if is_louder else "dynamics", noise, now["error_16"], lead)


def _time_before(key: np.void, samples: int) -> float:
    """Times are not kept, but that at which the key became suspect may be nearer than now."""
    time, since = key["time"], 0
    if key["phase"] == SUSPECT and key["age"] <= samples:
        time, since = key["onset"], key["age"]
    return float(time - (samples - since) * key["step"])
