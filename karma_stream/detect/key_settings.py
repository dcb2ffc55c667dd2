"""What the user's settings and rules come to for one key, in the form that the loop reads.

They hold from one edge of a maintenance or a known incident to the next, and the loop stops at a
sample beyond that. They follow from the settings, so they are not saved.
"""

import math
from collections.abc import Mapping

import numpy as np

from karma_stream.alerts.rule_fields import MOST_SENSITIVITY
from karma_stream.compiled.jit import shared
from karma_stream.detect.declared_counters import DeclaredCounters
from karma_stream.detect.detector import Tuning
from karma_stream.windows.samples import COUNTED, LEAST_TIME
from karma_stream.windows.window import Key

SETTINGS = np.dtype(
    [
        ("start", "f8"),  # these settings hold for the times from `start` up to `stop`
        ("stop", "f8"),
        ("without_time", "?"),  # they hold for a sample that has no time
        ("not_learning", "?"),  # nothing is learned as usual
        ("recurring", "?"),  # what keeps a schedule is still an incident
        ("counter", "i1"),  # see `KeyRules.declared_counter`
        ("sensitivity", "f8"),  # the factor on every strength
    ],
    align=True,
)
# Values of `start`, `stop`, `without_time` and `not_learning`. Settings with these hold for every
# sample; for no sample, so that the next one renews them; or only for samples that have no time.
_ALWAYS = -math.inf, math.inf, True, False
_NEVER = 0.0, 0.0, False, False
_WITHOUT_TIME = 0.0, 0.0, True, False
# Bounds the memory of the keys' periods.
_MOST_KEYS = 200_000

Values = tuple[float, float, bool, bool, bool, int, float]


@shared
def are_outdated(key: np.void, time: float) -> bool:
    """Whether a key's settings do not hold for a sample. An infinite time is never taken."""
    own = key["settings"]
    if time != time:
        return not own["without_time"]
    return abs(time) < math.inf and not own["start"] <= time < own["stop"]


class KeySettings:
    """Works out the settings of keys under one tuning. `counters` is as in `Samples`."""

    def __init__(self, tuning: Tuning, counters: Mapping[Key, int]) -> None:
        self._tuning, self.counters = tuning, counters
        self._periods: dict[tuple[Key, Key], np.ndarray] = {}

    def __deepcopy__(self, memo: object) -> "KeySettings":
        return self

    def at_first(self, name: Key) -> Values:
        """A key's settings until its next sample. Its silence may be judged before that."""
        rules, has_periods = self._tuning.rules.of(name), bool(self._tuning.incidents)
        return self._with(name, _NEVER if has_periods or rules.maintenance else _ALWAYS)

    def at_sample(self, name: Key, source: Key, key: np.void, time: float) -> Values:
        """A key's settings for its next sample, which has this time."""
        if not len(periods := self._periods_of(name, source)):
            return self._with(name, _ALWAYS)
        if math.isnan(time):
            return self._with(name, _WITHOUT_TIME)
        origin = COUNTED * (time < LEAST_TIME)
        before = min(origin + key["time"], time) if key["count"] else time
        return self._with(name, _between_edges(origin + periods, before, time))

    def _with(self, name: Key, timing: tuple[float, float, bool, bool]) -> Values:
        rules = self._tuning.rules.of(name)
        # The setting takes any number, and saved models may hold a larger one than rules can.
        sensitivity = rules.sensitivity or min(self._tuning.sensitivity, MOST_SENSITIVITY)
        counter = DeclaredCounters(self._tuning.rules, self.counters).of(name)
        return *timing, rules.recurring, counter, sensitivity

    def _periods_of(self, name: Key, source: Key) -> np.ndarray:
        """A row of start and end for each period in which a key learns nothing."""
        if (found := self._periods.get((name, source))) is None:
            if len(self._periods) >= _MOST_KEYS:
                self._periods.clear()
            own = [(each.start, each.end) for each in self._tuning.rules.of(name).maintenance]
            own += [(e.start, e.end) for e in self._tuning.incidents if e.concerns(name, source)]
            found = self._periods[name, source] = np.reshape(own, (-1, 2))
        return found


def _between_edges(
    periods: np.ndarray, before: float, now: float
) -> tuple[float, float, bool, bool]:
    """`start`, `stop`, `without_time` and `not_learning` for a key's sample at `now`.

    `before` is the time of its previous sample, and `periods` those in which it learns nothing.
    The first sample after a period counts as within it, as it ends any pause that began there.
    """
    starts, ends = periods.T
    if len(touched := ends[(starts <= now) & (ends >= before)]):
        return now, math.nextafter(touched.max(initial=now), math.inf), False, True
    last, first = (
        ends[ends < now].max(initial=-math.inf),
        starts[starts > now].min(initial=math.inf),
    )
    return math.nextafter(last, math.inf), first, False, False
