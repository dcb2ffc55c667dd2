"""Check the rules that a user gives, and bring them to the plain form in which they are stored."""

import math
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from datetime import UTC, date, datetime
from numbers import Real
from typing import Any

import numpy as np

from karma_stream.alerts.alert import SEVERITIES
from karma_stream.alerts.kinds import KINDS
from karma_stream.errors import InputError, SettingError
from karma_stream.local_clock import from_wall
from karma_stream.times import lacks_zone, parse_time, plain_time, seconds_or_nan
from karma_stream.words.text import nearest

Rule = dict[str, Any]

DIRECTIONS = {"up": 1, "down": -1, "both": 0}
# Whether `resolved` is sent must be the same for all keys, or a receiver could not know.
_CAN_BE_MUTED = [kind for kind in KINDS if kind != "resolved"]
# Far beyond any use, and low enough that strengths can still be saved.
MOST_SENSITIVITY = 1000


class RuleError(SettingError):
    """`number` counts the rules from 1, and `field` is as the user spelled it."""

    number, field = 0, ""


def checked_rules(given: Any, timezone: str | None) -> tuple[Rule, ...] | None:
    """The rules as JSON values, or None if there are none. `timezone` is None if not yet known."""
    if given is None:
        return None
    if isinstance(given, str | bytes) or not isinstance(given, Sequence):
        raise SettingError(f"rules must be a list with a dict for each rule, not {given!r:.80}")
    return tuple(_checked(number, rule, timezone) for number, rule in enumerate(given, 1)) or None


def span_of(rule: Rule, timezone: str) -> tuple[float, float]:
    """The start and end of a checked rule's maintenance, in seconds."""
    start, end = rule["maintenance"]
    return _seconds(start, timezone)[0], _seconds(end, timezone)[1]


def _seconds(time: str | float, timezone: str) -> tuple[float, float]:
    """The first and the last moment that a time may mean. They differ in the hour that repeats."""
    seconds = seconds_or_nan(time)
    return from_wall(seconds, timezone) if lacks_zone(time) else (seconds, seconds)


def _checked(number: int, given: Any, timezone: str | None) -> Rule:
    rule, field = {}, ""
    try:
        if not isinstance(given, Mapping):
            raise ValueError(f"it must be a dict of fields, not {given!r:.80}")
        for field, value in given.items():
            if field not in FIELDS:
                raise ValueError(f"there is no field {field!r:.60}. {_choices(field, FIELDS)}")
            if value is not None:
                rule[field] = _field(field, value)
        field = "maintenance"
        if field in rule and _is_backward(rule, timezone):
            raise ValueError("maintenance must end after it starts")
    except ValueError as cause:
        error = RuleError(f"rule {number}: {cause}")
        error.number, error.field = number, str(field)
        raise error from None
    return {field: rule[field] for field in FIELDS if field in rule}


def _is_backward(rule: Rule, timezone: str | None) -> bool:
    start, end = span_of(rule, timezone or "UTC")
    needs_zone = len(set(map(lacks_zone, rule["maintenance"]))) > 1
    return start >= end and not (needs_zone and timezone is None)


def _field(field: str, value: Any) -> Any:
    try:
        return FIELDS[field](value)
    except OverflowError:
        raise ValueError(f"{field} is too large") from None
    except ValueError as error:
        raise ValueError(f"{field} {error}") from None


def _choices(given: Any, names: Collection[str]) -> str:
    near = nearest(str(given), names)
    return f"Did you mean {near!r}?" if near else f"Use one of {', '.join(names)}."


def _one_of(names: Collection[str]) -> Callable[[Any], str]:
    def checked(given: Any) -> str:
        if not (isinstance(given, str) and given in names):
            raise ValueError(f"cannot be {given!r:.60}. {_choices(given, names)}")
        return str(given)

    return checked


def _several(given: Any) -> list[Any]:
    is_list = isinstance(given, Iterable) and not isinstance(given, str | bytes | Mapping)
    return list(given) if is_list else [given]


def _patterns(given: Any) -> str | list[str]:
    patterns = _several(given)
    if not (patterns and all(isinstance(each, str) and each for each in patterns)):
        raise ValueError(f'must be a pattern such as "web-*/cpu", or a list, not {given!r:.60}')
    return str(given) if isinstance(given, str) else list(map(str, patterns))


def _kinds(given: Any) -> list[str]:
    kinds = _several(given)
    if "resolved" in kinds:
        raise ValueError("cannot hold 'resolved', which only the setting mutes, for all keys")
    named = set(map(_one_of(_CAN_BE_MUTED), kinds))
    return [kind for kind in _CAN_BE_MUTED if kind in named]


def _number(given: Any) -> float:
    """A finite number as a float. Anything else gives NaN, which fails every range check."""
    is_number = isinstance(given, Real) and not isinstance(given, bool)
    return float(given) if is_number and abs(given) < math.inf else math.nan


def _sensitivity(given: Any) -> float:
    if not 0 < _number(given) <= MOST_SENSITIVITY:
        raise ValueError(f"must be a number above 0, up to {MOST_SENSITIVITY}, not {given!r:.60}")
    return float(given)


def _change(given: Any) -> float | str:
    is_share = isinstance(given, str) and given.strip().endswith("%")
    try:
        size = _number(float(given.strip()[:-1]) if is_share else given)
    except ValueError:
        size = math.nan
    if not size >= 0:
        raise ValueError(f'must be a number from 0 up, or a share such as "20%", not {given!r:.60}')
    return f"{size:.15g}%" if is_share else size


def _flag(given: Any) -> bool:
    if not isinstance(given, bool | np.bool_):
        raise ValueError(f"must be true or false, without quotes, not {given!r:.60}")
    return bool(given)


def _span(given: Any) -> list[str | float]:
    if len(ends := _several(given)) != 2:
        raise ValueError(f"must be [start, end], not {given!r:.80}. Give each period its own rule")
    return [_moment(end) for end in ends]


def _moment(given: Any) -> str | float:
    """A date becomes ISO 8601 text, with a zone only if it had one."""
    time = plain_time(given)
    if isinstance(time, date):
        return time.isoformat()
    try:
        seconds = parse_time(time)
        if seconds is None or not math.isfinite(seconds):
            raise InputError(f"{given!r:.60} is not a time")
    except InputError as error:
        raise ValueError(f'needs two times such as "2026-03-01 22:00": {error}') from None
    if not isinstance(time, str):
        return seconds
    if not math.isnan(seconds_or_nan(time)):
        return time
    if lacks_zone(time):
        return datetime.fromtimestamp(seconds, UTC).replace(tzinfo=None).isoformat()
    if time.strip().partition(":")[0].isdigit() and ":" in time:
        raise ValueError(f'needs dates, as in "2026-03-01 22:00", not only {time!r:.60}')
    return seconds


FIELDS: dict[str, Callable[[Any], Any]] = {
    "keys": _patterns,
    "direction": _one_of(DIRECTIONS),
    "min_change": _change,
    "sensitivity": _sensitivity,
    "mute": _kinds,
    "severity": _one_of(SEVERITIES),
    "maintenance": _span,
    "recurring": _flag,
    "counter": _flag,
}
