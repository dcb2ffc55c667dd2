"""What the labels of a frame's columns, or of a row's fields, say that they hold."""

import re
from collections import Counter
from enum import Enum, auto
from functools import lru_cache
from typing import Any

# The smallest model needs this many values, so fewer columns cannot be a window.
LEAST_SAMPLES = 3
# What a long frame calls its values. These do not say whose the values are.
VALUE_NAMES = ("value", "y")
# Labels are one numbered family if this share has the same words, which allows a stray "total".
_FAMILY_SHARE = 0.75


def _set(text: str) -> frozenset[str]:
    return frozenset(text.split())


_TIME = _set("time times timestamp timepoint timepoints datetime date ds ts epoch")
_TIME_UNITS = _set("s sec seconds ms us ns utc local unix stamp step index idx")
_PERIODS = _set("t step timestep tick period year quarter month week day hour minute second")
_POSITIONS = (
    _TIME
    | _PERIODS
    | _set(
        "lag sample pos position days am pm jan feb mar apr may jun jul aug sep oct nov dec "
        "january february march april june july august september october november december "
        "mon tue wed thu fri sat sun monday tuesday wednesday thursday friday saturday sunday"
    )
)
_THINGS = _set(
    "key id name series instance instances case variable var dim channel metric sensor device "
    "machine pump motor engine turbine valve meter host hostname server node web db service "
    "station site location region country city store shop item product sku customer client user "
    "patient subject asset stock symbol ticker entity source"
)
_WORD = re.compile(r"[A-Z]?[a-z]+|[^\W\d_]+")
_DIGIT = re.compile(r"\d")
_CODE = re.compile(r"[A-Z]{2}")  # DS and TS are also tickers and a spreadsheet's columns
_DATE_OR_CLOCK = re.compile(r"\d:\d\d|\d{4}[-/]\d\d|\d[-/]\d\d?[-/]\d")
# What reset_index, itertuples and a CSV file's nameless first column call the row number.
_ROW_NUMBERS = ("index", "Index", "Unnamed: 0")


class Role(Enum):
    """What one label says. The "maybe" roles are also plausible names for a measurement."""

    KEY = auto()
    ID = auto()
    MAYBE_KEY = auto()
    TIME = auto()
    MAYBE_TIME = auto()
    ROW_NUMBER = auto()
    VALUE = auto()


KEY_ROLES = (Role.KEY, Role.ID, Role.MAYBE_KEY)


class LabelPattern(Enum):
    """What the labels of the values say together."""

    POSITIONS = auto()  # places in time: t0, 08:15, Jan-00
    NUMBERED = auto()  # places in time or series alike: 0, x1, column_2
    NAMES = auto()  # series or variables: cpu, AAPL, pump-3


@lru_cache(maxsize=16)
def roles_of(labels: tuple[Any, ...]) -> tuple[Role, ...]:
    names = [name_of(label) for label in labels]
    roles = [role_of(name) for name in names]
    if "t" in names and any(name != "t" and words(name) == ("t",) for name in names):
        roles[names.index("t")] = Role.VALUE  # the last of t-2, t-1, t
    return tuple(roles)


@lru_cache(maxsize=16)
def family_of(labels: tuple[Any, ...]) -> LabelPattern:
    described = zip(labels, roles_of(labels), strict=True)
    names = [name_of(label) for label, role in described if role is Role.VALUE]
    if len(names) < LEAST_SAMPLES or any(names.count(name) == 1 for name in VALUE_NAMES):
        return LabelPattern.NAMES
    stem, count = Counter(map(_stem, names)).most_common(1)[0]
    if count < _FAMILY_SHARE * len(names) or (stem and _THINGS.intersection(stem)):
        return LabelPattern.NAMES
    return LabelPattern.POSITIONS if stem is None else LabelPattern.NUMBERED


def family_under(heading: Any) -> LabelPattern:
    """What numbered columns are, by the name that `pivot` leaves on their axis."""
    if _POSITIONS.intersection(words(str(heading))):
        return LabelPattern.POSITIONS
    return LabelPattern.NAMES if role_of(str(heading)) in KEY_ROLES else LabelPattern.NUMBERED


def names_things(stem: str) -> bool:
    """Whether labels that are this and a number name things, such as sensors."""
    return bool(_THINGS.intersection(words(stem)))


def name_of(label: Any) -> str:
    """A label as text. The levels of a pandas MultiIndex are joined by slashes."""
    if isinstance(label, tuple):
        return "/".join(str(part) for part in label if part != "")
    return str(label)


def words(name: str) -> tuple[str, ...]:
    return tuple(word.lower() for word in _WORD.findall(name))


def role_of(name: str) -> Role:
    if name in _ROW_NUMBERS:
        return Role.ROW_NUMBER
    if _DIGIT.search(name) or not (said := words(name)):
        return Role.VALUE
    if said in (("key",), ("unique", "id")):
        return Role.KEY
    if set(said) & _TIME and set(said) <= _TIME | _TIME_UNITS:
        return Role.MAYBE_TIME if _CODE.fullmatch(name) else Role.TIME
    if len(said) == 1 and said[0] in _PERIODS and name != "T":  # T is usually a temperature
        return Role.MAYBE_TIME
    if said[-1] == "id":
        return Role.ID
    return Role.MAYBE_KEY if said[-1] in _THINGS else Role.VALUE


def _stem(name: str) -> tuple[str, ...] | None:
    """A label's words, or None if it is a place in time. T1 is as often the name of a series."""
    said = words(name)
    timed = said and _POSITIONS.issuperset(said) and not re.fullmatch(r"(T|ts|TS)\D?\d+", name)
    dated = _DATE_OR_CLOCK.search(name) and (_POSITIONS | {"z"}).issuperset(said)
    return None if timed or dated else said
