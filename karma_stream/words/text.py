"""Keys, counts and numbers as short text."""

from __future__ import annotations

import math
import re
from collections.abc import Iterable, Sequence
from difflib import get_close_matches
from itertools import accumulate, islice

from karma_stream.windows.window import Key

# The reader refuses longer keys (`MAX_NAME_LENGTH`), so by default a key is shown whole.
KEY_LENGTH = 1000
# Comparing a name with more than this many takes seconds.
MOST_COMPARED = 20_000
# Control codes, marks that turn the direction of text round, and halves of characters.
_UNPRINTABLE = re.compile("[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ud800-\udfff\ufffe\uffff]")


def clip(text: object, length: int = 500) -> str:
    r"""Spell out what cannot be printed, and cut the middle, since names often differ at the end.

    >>> print(clip("a\tb"), clip("ec2_cpu_utilization_24ae8d", 15))
    a\tb ec2_cpu…_24ae8d
    """
    shown = _UNPRINTABLE.sub(lambda found: ascii(found[0])[1:-1], str(text))
    if len(shown) <= length:
        return shown
    return f"{shown[: length // 2]}…{shown[-((length - 1) // 2) :]}"


def nearest(name: str, names: Iterable[str]) -> str | None:
    """The one of some names that a mistyped one is most like, if it is much like any.

    >>> nearest("Directon", ["keys", "direction"]), nearest("colour", ["keys", "direction"])
    ('direction', None)
    """
    by_folded = {each.casefold(): each for each in islice(names, MOST_COMPARED)}
    near = get_close_matches(name.casefold(), by_folded, 1)
    return by_folded[near[0]] if near else None


def key_name(key: Key, length: int = KEY_LENGTH) -> str:
    """Return a key as it is shown."""
    return "(no key)" if key is None or key == "" else clip(key, length)


def natural(key: Key) -> list[str]:
    """Sort key that puts pump-2 before pump-10."""
    parts = re.split(r"(\d+)", key_name(key, 200).casefold())
    return [part.zfill(20) if part.isdigit() else part for part in parts]


def count(number: int, noun: str) -> str:
    """Return a number with its noun.

    >>> count(1, "key"), count(1200, "key"), count(2, "series")
    ('1 key', '1,200 keys', '2 series')
    """
    return f"{number:,} {noun}{'' if number == 1 or noun.endswith('s') else 's'}"


def percent(share: float) -> str:
    """Return a share in whole per cent, never rounding something to nothing."""
    return "<1%" if 0 < share < 0.005 else f"{share:.0%}"


def span(low: float, high: float) -> str:
    """Return a range with enough digits to tell its ends apart.

    >>> span(55.123, 64.91), span(1e9 - 2.7, 1e9 + 3.2)
    ('55.1 to 64.9', '999,999,997.3 to 1,000,000,003.2')
    """
    return f"{_figure(low, low, high)} to {_figure(high, low, high)}"


def within(value: float, low: float, high: float) -> str:
    """Return a value and the range that it lies in, with the digits that the range needs.

    >>> within(57.26, 55.123, 64.91), within(3.0, 3.0, 3.0)
    ('57.3 (55.1 to 64.9)', '3')
    """
    if high <= low:
        return f"{value:,.10g}"
    return f"{_figure(value, low, high)} ({span(low, high)})"


def _figure(value: float, low: float, high: float) -> str:
    if high <= low or not 1e-4 < max(abs(low), abs(high)) < 1e12:
        return f"{value:.3g}"
    return f"{value:z,.{max(0, 1 - math.floor(math.log10(high - low)))}f}"


def listing(names: Sequence[str], total: int) -> str:
    """Join some names out of a total.

    >>> listing(["a", "b"], 2), listing(["a", "b"], 9)
    ('a, b', 'a, b and 7 more')
    """
    return ", ".join(names) + (f" and {total - len(names):,} more" if total > len(names) else "")


def few(names: Sequence[str], room: int) -> list[str]:
    """Return the first names that fit in so many characters, and at least one.

    >>> few(["pump-1", "pump-2", "pump-3"], 16), few(["pump-1"], 2)
    (['pump-1', 'pump-2'], ['pump-1'])
    """
    lengths = accumulate(len(name) + 2 for name in names)
    return list(names[: max(1, sum(length <= room for length in lengths))])


def coefficients(phi: Iterable[float], theta: Iterable[float]) -> str:
    """Return a model's coefficients on one line."""
    parts = {"AR": [f"{c:.2f}" for c in phi], "MA": [f"{c:.2f}" for c in theta]}
    return "; ".join(f"{name} {listing(c[:12], len(c))}" for name, c in parts.items() if c)
