"""What the user's settings and rules come to for one key, in the form that the loop reads.

They hold from one edge of a maintenance or a known incident to the next, and the loop stops at a
sample beyond that. They follow from the settings, so they are not saved.
"""

import math

import numpy as np

from karma_stream.compiled.jit import shared
from karma_stream.detect.detector import Tuning
from karma_stream.windows.samples import COUNTED, LEAST_TIME
from karma_stream.windows.window import Key

SETTINGS = np.dtype(
    [
        ("start", "f8"),  # they hold for the times from this one up to the next
        ("stop", "f8"),
        ("sensitivity", "f8"),  # the factor on every strength, or 0 until they are worked out
        ("unlearned", "?"),  # nothing is learned as usual
        ("recurring", "?"),  # what keeps a schedule is still an incident
        ("counter", "i1"),  # see `KeyRules.declared_counter`
    ],
    align=True,
)
Values = tuple[float, float, float, bool, bool, int]


@shared
def are_outdated(key: np.void, time: float) -> bool:
    """A sample that has no time, or is late, goes by the settings that there are."""
    own = key["settings"]
    has_time = abs(time) < math.inf
    return not own["sensitivity"] or (has_time and not own["start"] <= time < own["stop"])


def for_all(tuning: Tuning) -> Values:
    """Those that every key has, or else ones that are yet to be worked out."""
    is_plain = not (tuning.rules or tuning.incidents)
    return -math.inf, math.inf, tuning.sensitivity * is_plain, False, False, 0


def at_sample(tuning: Tuning, name: Key, source: Key, key: np.void, time: float) -> Values:
    """Those for a key's next sample."""
    rules = tuning.rules.of(name)
    periods = [(each.start, each.end) for each in rules.maintenance]
    periods += [(each.start, each.end) for each in tuning.incidents if each.concerns(name, source)]
    if math.isfinite(time):
        origin = COUNTED * (time < LEAST_TIME)
        before = min(origin + key["time"], time) if key["count"] else time
        start, stop, unlearned = _stretch(origin + np.reshape(periods, (-1, 2)), before, time)
    else:
        start, stop, unlearned = -math.inf, -math.inf if periods else math.inf, False
    sensitivity = rules.sensitivity or tuning.sensitivity
    return start, stop, sensitivity, unlearned, rules.recurring, rules.declared_counter


def _stretch(periods: np.ndarray, before: float, now: float) -> tuple[float, float, bool]:
    """The times around a sample that are like it in being within a period or not, and which.

    The first sample after one counts as within it, as it ends any pause or run that began there.
    """
    starts, ends = periods.T
    if len(touched := ends[(starts <= now) & (ends >= before)]):
        return now, math.nextafter(touched.max(initial=now), math.inf), True
    last = ends[ends < now].max(initial=-math.inf)
    return math.nextafter(last, math.inf), starts[starts > now].min(initial=math.inf), False
