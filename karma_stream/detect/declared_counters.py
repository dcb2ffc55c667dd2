"""Which keys are said to be counters, or not to be, so that it need not be guessed."""

from collections.abc import Mapping
from typing import NamedTuple

from karma_stream.alerts.rules import NO_RULES, Rules
from karma_stream.windows.window import Key


class DeclaredCounters(NamedTuple):
    """A rule overrides what a key's format says. `by_format` is as `Samples.counters`."""

    rules: Rules = NO_RULES
    by_format: Mapping[Key, int] = {}

    def of(self, key: Key) -> int:
        """1 for a counter, -1 for a gauge, and 0 where it is to be guessed."""
        return self.rules.of(key).declared_counter or self.by_format.get(key, 0)
