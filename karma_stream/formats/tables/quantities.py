"""Numbers that are written with a unit or a prefix, such as 45 ms and 1.04 GiB."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Mapping
from functools import lru_cache
from typing import NamedTuple

_WORD = r"(?:[^\W\d_]|°)[^\s\d]*[23]?(?:/\S+)?"
# Of "200MiB / 8GiB" it takes the first.
_QUANTITY = re.compile(rf"([-+\u2212]?[$€£¥]?[.,]?\d[\d.,]*)(\s?)({_WORD}(?: {_WORD})?)(?: / \S+)?")
_LONGEST = 40

_SMALL = {"p": 1e-12, "n": 1e-9, "u": 1e-6, "\u00b5": 1e-6, "\u03bc": 1e-6, "m": 1e-3, "c": 1e-2}
_LARGE = {"k": 1e3, "K": 1e3, "M": 1e6, "G": 1e9, "T": 1e12}
_BINARY = {f"{letter}i": 1024.0**power for power, letter in enumerate("KMGTP", 1)}
_PREFIXES = _BINARY | _SMALL | _LARGE | {"h": 1e2, "P": 1e15}
# What may stand with no unit, as in Grafana's 1.2 K and Kubernetes' 512Mi.
_MULTIPLIERS = _LARGE | _BINARY | {"Mil": 1e6, "Bil": 1e9, "Tri": 1e12, "bn": 1e9}
_BASES = {"s", "B", "b", "bit", "bps", "Bps", "W", "Wh", "V", "A", "VA", "var", "Hz", "Pa", "bar"}
_BASES |= {"J", "g", "m", "l", "L", "N", "\u03a9", "°C", "°F", "dB", "dBm", "rpm", "ppm"}
_SECONDS = {"sec": 1, "second": 1, "min": 60, "minute": 60, "h": 3600, "hr": 3600, "hour": 3600}
_SECONDS |= {"d": 86_400, "day": 86_400, "week": 604_800, "year": 31_536_000}
# Fewer cells than this with a unit are set aside, as the plain numbers around them may be in any.
_LEAST_CELLS = 3

# A base unit, which is empty for a plain number, and the factor that leads to it.
Meaning = tuple[str, float]


class Unit(NamedTuple):
    """A unit as it is written. The space matters, as 250m is a quarter and 250 m a length."""

    text: str
    spaced: bool


def split(cell: str) -> tuple[str, Unit] | None:
    """The number and the unit of a cell. A unit that is not known needs a space before it.

    >>> split("1.5ms"), split("3 apples")[1].text, split("12ab")
    (('1.5', Unit(text='ms', spaced=False)), 'apples', None)
    """
    if len(cell) > _LONGEST or not (found := _QUANTITY.fullmatch(cell)):
        return None
    number, space, text = found.groups()
    if text == "B" and not space and not number.isdecimal():  # there is no part of a byte
        text = "Bil"
    unit = Unit(text, bool(space))
    return (number, unit) if space or is_known(unit) else None


def is_known(unit: Unit) -> bool:
    return bool(_known(unit))


def base_of(unit: Unit) -> str:
    return _meanings(unit)[0][0]


def factors(units: Mapping[Unit, int], plain: int) -> dict[Unit, float | None]:
    """What brings each of a column's units to its base, given how many cells have each.

    A unit with several meanings takes the one that most other cells share. `plain` cells have none.
    """
    votes = Counter({"": plain})
    for unit, count in units.items():
        votes.update(dict.fromkeys((base for base, _ in _meanings(unit)), count))
    chosen = {unit: max(_meanings(unit), key=lambda each: votes[each[0]]) for unit in units}
    return {
        unit: None if votes[base] < min(_LEAST_CELLS, plain) else factor
        for unit, (base, factor) in chosen.items()
    }


def _meanings(unit: Unit) -> list[Meaning]:
    text = unit.text
    prefixed = [
        (text[len(p) :], f) for p, f in _PREFIXES.items() if text.startswith(p) and text != p
    ]
    return _known(unit) or [(text, 1.0), *prefixed]


@lru_cache(maxsize=1024)
def _known(unit: Unit) -> list[Meaning]:
    first, _, second = unit.text.partition(" ")
    if first in _MULTIPLIERS:
        return [(second, _MULTIPLIERS[first])]
    if unit.text in ("m", "u", "n") and not unit.spaced:
        return [("", _SMALL[unit.text]), *[("s", 60.0)] * (unit.text == "m")]
    if seconds := _SECONDS.get(unit.text.lower().removesuffix("s") if first[1:] else first):
        return [("s", seconds)]
    head, slash, per = unit.text.partition("/")
    head = re.sub("[Bb]ytes?$", "B", head).replace("bits", "bit")
    for prefix, factor in {"": 1.0, **_PREFIXES}.items():
        if head.startswith(prefix) and head[len(prefix) :] in _BASES:
            return [(head[len(prefix) :] + slash + per, factor)]
    return []
