"""Word to the pager that an episode lasts, so that it may page for one that it has held back."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

import numpy as np
from msgspec.structs import replace

from karma_stream.alerts.finding import Detection
from karma_stream.alerts.rules import GRACE_STEPS, KeyRules
from karma_stream.detect import arrivals

if TYPE_CHECKING:
    from karma_stream.detect.table_detector import TableDetector

# The first reminder comes after this many samples, or half a day if that is sooner.
_FIRST_AFTER_SAMPLES = 64
# The wait then doubles each time, until there are this many reminders a day.
_REMINDERS_A_DAY = 8
# What a rule holds back may grow into a page at any time, so its reminders are this many samples
# apart.
_HELD_BACK_EVERY = 6


def begin(key: np.void, rules: KeyRules, now: float) -> None:
    """Set the first reminder of a key that has just been reported."""
    if key["held_back"]:
        _look_again(key, rules, now)
    else:
        key["reminder"] = max(
            min(_FIRST_AFTER_SAMPLES * key["step"], arrivals.day(key) / 2), key["step"]
        )


def take(detector: TableDetector, slot: int, now: Detection) -> list[Detection]:
    """Give a reminder that is due, unless its key is on its way back, and set the next."""
    name, key = detector.index.entry(slot).key, detector.tables.keys[slot]
    rules, time = detector.tuning.rules.of(name), now.clock if key["silent"] else key["time"]
    if key["held_back"]:
        _look_again(key, rules, time)
    else:
        lasted = max(time - key["onset"], key["reminder"])
        key["reminder"] = lasted + min(
            lasted, max(arrivals.day(key) / _REMINDERS_A_DAY, key["step"])
        )
    if key["held_back"] and not (key["silent"] or key["stuck"] or detector.is_far(key, rules)):
        return []
    return [replace(now, lasting=((name, math.nan if key["silent"] else detector.level(key)),))]


def _look_again(key: np.void, rules: KeyRules, now: float) -> None:
    """In maintenance the wait is longer, but still ends, as the rules may change."""
    due = now + _HELD_BACK_EVERY * key["step"]
    if period := rules.maintenance_at(now, -math.inf, key["step"]):
        due = min(
            max(period.end + GRACE_STEPS * key["step"], now),
            now + _FIRST_AFTER_SAMPLES * key["step"],
        )
    key["reminder"] = max(due - key["onset"], key["step"])
