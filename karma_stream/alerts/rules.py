"""The user's rules, and what they come to for each key."""

from __future__ import annotations

import json
from collections.abc import Callable, Iterable, Mapping, Sequence
from copy import deepcopy
from typing import Any, NamedTuple

from karma_stream.alerts.rule_fields import DIRECTIONS, Rule, span_of
from karma_stream.times import EARLIEST_EPOCH
from karma_stream.windows.key_names import matcher
from karma_stream.windows.window import Key
from karma_stream.words.text import nearest

# Bounds the memory of the keys that have been matched.
_MOST_KEYS = 200_000
# An event that began in maintenance may be found this many steps after that has ended. A key that
# was switched off also gets this long to send again.
GRACE_STEPS = 4


class Period(NamedTuple):
    """A maintenance, in seconds, and the number of its rule."""

    start: float
    end: float
    rule: int


class KeyRules(NamedTuple):
    """The fields that hold for a key. `set_by` has the number of the rule that set each."""

    numbers: tuple[int, ...] = ()  # of all the rules that match it, counted from 1
    set_by: Mapping[str, int] = {}
    direction: str = "both"
    min_change: float | str | None = None
    sensitivity: float | None = None
    mute: Sequence[str] | None = None
    severity: str = ""
    maintenance: tuple[Period, ...] = ()
    recurring: bool = False
    counter: bool | None = None

    @property
    def sign(self) -> int:
        """1 if only rises may page, -1 if only falls may, and 0 if both may."""
        return DIRECTIONS[self.direction]

    @property
    def declared_counter(self) -> int:
        """1 for a counter, -1 for a gauge, and 0 where it is to be guessed."""
        return 0 if self.counter is None else 1 if self.counter else -1

    def least_change(self, level: float) -> float:
        """The smallest move from a level that may page."""
        if isinstance(self.min_change, str):
            return abs(level) * float(self.min_change[:-1]) / 100
        return self.min_change or 0.0

    def maintenance_at(self, time: float, onset: float, step: float) -> Period | None:
        """The maintenance that holds back, at this time, an event with this onset."""
        for period in self.maintenance:
            if period.start <= time <= period.end + GRACE_STEPS * step * (onset <= period.end):
                return period
        return None


_UNRULED = KeyRules()


class Rules:
    """Takes checked rules. Their dates that name no zone are read in `timezone`."""

    def __init__(self, rules: Iterable[Rule] | None = None, timezone: str = "UTC") -> None:
        self.given = list(rules or ())
        self._matchers = [matcher(patterns_of(rule) or ["*"]) for rule in self.given]
        self._periods = {
            number: Period(*span_of(rule, timezone), number)
            for number, rule in enumerate(self.given, 1)
            if "maintenance" in rule
        }
        self._has_warned = False
        self._by_key: dict[Key, KeyRules] = {}
        self._by_numbers: dict[tuple[int, ...], KeyRules] = {}

    def __bool__(self) -> bool:
        return bool(self.given)

    def __eq__(self, other: object) -> bool:
        own = self.given, self._periods
        return isinstance(other, Rules) and own == (other.given, other._periods)

    def __hash__(self) -> int:
        return hash(tuple(self._periods.values()))

    def __deepcopy__(self, memo: object) -> Rules:
        return self

    @property
    def has_maintenance(self) -> bool:
        return bool(self._periods)

    def of(self, key: Key) -> KeyRules:
        """A later rule overrides an earlier one's fields, but periods of maintenance add up."""
        if not self.given:
            return _UNRULED
        if (found := self._by_key.get(key)) is None:
            if len(self._by_key) >= _MOST_KEYS:
                self._by_key.clear()
            found = self._by_key[key] = self._matching("" if key is None else str(key))
        return found

    def of_window(self, key: Key, channels: Sequence[str]) -> list[KeyRules]:
        """The rules of a window's key, or for a joint window those of each channel named."""
        if not (channels and self.given):
            return [self.of(key)]
        own = self.of(key).numbers
        matched = ({*own, *self.of(f"{key}/{name}").numbers} for name in channels)
        return [self._merged(tuple(sorted(numbers))) for numbers in matched]

    def listing(self, key: Key) -> list[Rule]:
        """The rules that match a key, each with its number as `rule`."""
        return [
            {"rule": number} | deepcopy(self.given[number - 1]) for number in self.of(key).numbers
        ]

    def warnings(self, keys: Iterable[Key], dated: bool = False) -> list[str]:
        """A sentence on each pattern that matches none of these keys.

        If the input is `dated`, those of `_undated_periods` follow.
        """
        names = [str(key) for key in keys if key is not None]
        unmatched = [
            _unmatched(number, pattern, names)
            for number, rule in enumerate(self.given, 1)
            for pattern in patterns_of(rule)
            if names and not any(map(matcher([pattern]), names))
        ]
        return unmatched + self._undated_periods() if dated else unmatched

    def _undated_periods(self) -> list[str]:
        """For input with dates, a sentence on each maintenance that is in numbers but no dates."""
        return [
            f"In rule {number}, the maintenance is in plain numbers, but the input has dates, so "
            'it would never apply. Give two times such as "2026-03-01 22:00".'
            for number, period in self._periods.items()
            if period.end <= EARLIEST_EPOCH
            and not isinstance(self.given[number - 1]["maintenance"][1], str)
        ]

    def warnings_once(self, keys: Callable[[], Iterable[Key]], dated: bool) -> list[str]:
        """The `warnings` on the first call, and none later. Only then are the keys listed."""
        if self._has_warned or not self.given:
            return []
        self._has_warned = True
        return self.warnings(keys(), dated)

    def _matching(self, name: str) -> KeyRules:
        return self._merged(tuple(n for n, takes in enumerate(self._matchers, 1) if takes(name)))

    def _merged(self, numbers: tuple[int, ...]) -> KeyRules:
        if numbers not in self._by_numbers:
            set_by = {field: number for number in numbers for field in self.given[number - 1]}
            set_by.pop("keys", None)
            fields: dict[str, Any] = {name: self.given[at - 1][name] for name, at in set_by.items()}
            fields["maintenance"] = tuple(self._periods[n] for n in numbers if n in self._periods)
            self._by_numbers[numbers] = KeyRules(numbers, set_by, **fields)
        return self._by_numbers[numbers]


NO_RULES = Rules()


def spell_fields(rule: Rule) -> list[str]:
    """Each field as TOML has it.

    >>> spell_fields({"keys": "*/cpu", "mute": ["spike"], "min_change": 5.0})
    ['keys = "*/cpu"', 'mute = ["spike"]', 'min_change = 5']
    """
    return [f"{field} = {_spelled(value)}" for field, value in rule.items() if field != "rule"]


def describe(number: int, rule: Rule) -> str:
    """A rule in one line."""
    return f"Rule {number}: {', '.join(spell_fields(rule)) or 'no fields'}"


def _spelled(value: Any) -> str:
    if isinstance(value, float):
        return f"{value:.15g}"
    return json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f")


def patterns_of(rule: Rule) -> list[str]:
    """The patterns in a rule's `keys`, which may hold one or a list."""
    patterns = rule.get("keys", [])
    return [patterns] if isinstance(patterns, str) else patterns


def _unmatched(number: int, pattern: str, names: list[str]) -> str:
    text = f"In rule {number}, the pattern {pattern!r:.100} matches no key so far."
    loose = f"*{pattern.strip('*')}*"
    if example := next(filter(matcher([loose]), names), None):
        return (
            f"{text} A pattern covers the whole key, and {loose!r:.100} matches {example!r:.100}."
        )
    return f"{text} One key is {nearest(pattern, names) or names[0]!r:.100}."
