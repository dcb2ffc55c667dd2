"""What a cell holds: a number in any of its spellings, a date, a missing value or text."""

from __future__ import annotations

import math
import re
import unicodedata
from collections import Counter
from collections.abc import Iterable, Sequence
from enum import Enum
from functools import lru_cache
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from karma_stream.errors import InputError
from karma_stream.formats.hints import Account
from karma_stream.formats.tables import quantities
from karma_stream.formats.tables.missing_year import lacks_year
from karma_stream.times import looks_like_time

_MISSING_WORDS = (
    "NaN -NaN NA N/A N.A. (NA) <NA> #N/A NaT null None nil missing undefined \\N "
    "- -- \u2013 \u2014 . .. ... ? : #DIV/0! #VALUE! #REF! #NUM! #NAME? #NULL!"
)
MISSING = frozenset(
    {""} | {case(word) for word in _MISSING_WORDS.split() for case in (str, str.lower, str.upper)}
)

_DECORATION = re.compile(r"[$€£¥%]")
_GROUPING = re.compile(r"(?<=\d)[ '\u2019](?=\d{3}(?!\d))")
_EXPONENT = r"(?:[eE][-+]?\d+)?"
_SPELLINGS = {
    ".": re.compile(rf"[-+]?(?:[1-9]\d{{0,2}}(?:,\d\d)*(?:,\d{{3}})+|\d*)(?:\.\d*)?{_EXPONENT}"),
    ",": re.compile(rf"[-+]?(?:[1-9]\d{{0,2}}(?:\.\d{{3}})+|\d*)(?:,\d*)?{_EXPONENT}"),
}
# The usual cell of a file with decimal points, which no grouping of thousands explains.
_PLAIN_FRACTION = re.compile(r"-?(?:0\.\d+|\d+\.(?:\d\d?|\d{4,}))", re.ASCII)
# More different numbers than this are measurements, not the labels of a few series.
_MANY_NUMBERS = 8


class CellKind(Enum):
    EMPTY = "empty"
    NUMBER = "number"
    QUANTITY = "quantity"  # a number with a unit; only its column tells whether it is a label
    DATE = "date"
    TEXT = "text"

    __hash__ = object.__hash__  # Enum's own is written in Python, and every cell pays for it


# The cache holds the cells of a table's head, each of which is looked at three times.
@lru_cache(maxsize=1 << 16)
def kind_of(cell: str) -> CellKind:
    """Classify a cell that has been stripped of spaces."""
    if cell in MISSING:
        return CellKind.EMPTY
    if to_number(cell, ".") is not None or to_number(cell, ",") is not None:
        return CellKind.NUMBER
    if looks_like_time(cell) or lacks_year(cell):
        return CellKind.DATE
    return CellKind.QUANTITY if quantities.split(cell) else CellKind.TEXT


def column_kind(cells: Sequence[str]) -> CellKind:
    """Classify a column by what most of its filled cells are.

    Measurements make it one of numbers however many rows give a state, such as Shutdown or off.
    """
    distinct: dict[CellKind, list[str]] = {kind: [] for kind in CellKind}
    counts: Counter[CellKind] = Counter()
    for cell, count in Counter(cells).items():
        distinct[kind := kind_of(cell)].append(cell)
        counts[kind] += count
    if measured := distinct[CellKind.QUANTITY]:
        kind = (
            CellKind.NUMBER if _are_measured(measured, counts[CellKind.NUMBER]) else CellKind.TEXT
        )
        distinct[kind] += measured
        counts[kind] += counts[CellKind.QUANTITY]
    numbers = distinct[CellKind.NUMBER]
    if len(numbers) > _MANY_NUMBERS and counts[CellKind.DATE] <= counts[CellKind.TEXT]:
        fractions = sum("." in cell or "," in cell for cell in numbers)
        if fractions > _MANY_NUMBERS or len(numbers) > 4 * len(distinct[CellKind.TEXT]):
            return CellKind.NUMBER
    usual = max((CellKind.NUMBER, CellKind.DATE, CellKind.TEXT), key=counts.__getitem__)
    return usual if counts[usual] else CellKind.EMPTY


def _are_measured(cells: list[str], plain: int) -> bool:
    """Tell 45 ms and 1.2K from labels such as 3A and 12 North."""
    parts = [part for cell in cells if (part := quantities.split(cell))]
    written = {unit for _, unit in parts}
    if plain or any(not number.isdecimal() for number, _ in parts):
        return True
    if all(unit.spaced and quantities.is_known(unit) for unit in written):
        return True
    numbers = {number for number, _ in parts}
    return len(numbers) > 2 * _MANY_NUMBERS and len(set(map(quantities.base_of, written))) <= 2


def label(cell: Any) -> str:
    """Tidy a key or a column name, so that spellings which look alike are alike."""
    return unicodedata.normalize("NFC", str(cell)).strip()


def to_number(cell: str, mark: str) -> float | None:
    """Read a number with the given decimal mark. NaN is a missing value, and None is not a number.

    >>> to_number("(1,234.50)", "."), to_number("1 234,5-", ","), to_number("12,5", ".")
    (-1234.5, -1234.5, None)
    """
    if "_" in cell:
        return None
    if mark == "," and _PLAIN_FRACTION.fullmatch(cell):
        return None
    if mark == "." or "." not in cell:
        try:
            return float(cell if mark == "." else cell.replace(",", "."))
        except ValueError:
            pass
    text = unicodedata.normalize("NFKC", cell).strip()
    if text in MISSING:
        return math.nan
    text = _GROUPING.sub("", _DECORATION.sub("", text)).strip().replace("\u2212", "-")
    text = text[0] + text[1:].lstrip() if text.startswith(("+ ", "- ")) else text
    if text.startswith("(") and text.endswith(")"):
        text = "-" + text[1:-1].strip()
    elif text.endswith("-"):
        text = "-" + text[:-1].strip()
    if not _SPELLINGS[mark].fullmatch(text):
        return None
    try:
        return float(text.replace("," if mark == "." else ".", "").replace(",", "."))
    except ValueError:
        return None


def roughly(cell: str) -> float | None:
    """A cell's number by either decimal mark, and without any unit."""
    cell = cell if cell[-1:].isdigit() else (quantities.split(cell) or [cell])[0]
    number = to_number(cell, ",") if "," in cell else None
    return to_number(cell, ".") if number is None else number


class Numbers:
    """Reads one file's numbers. The decimal mark is settled by the first cells that show it."""

    def __init__(self, mark: str | None, separator: str, account: Account) -> None:
        self.mark = mark
        self.usual_mark: str | None = None  # that of earlier files, for cells that read both ways
        self._separator, self._account = separator, account

    def settle(self, cells: Iterable[str]) -> None:
        """Take the decimal mark from `cells`, if it is still open and they bear on it."""
        if self.mark is not None:
            return
        votes, doubtful, hundreds = {".": 0, ",": 0}, "", False
        for cell, count in Counter(cells).items():
            if not cell[-1:].isdigit() and (parts := quantities.split(cell)):
                cell = parts[0]
            point, comma = to_number(cell, "."), to_number(cell, ",")
            if (point is None) != (comma is None):
                votes["." if comma is None else ","] += count
            elif point is not None and not math.isnan(point):
                doubtful = doubtful if point == comma else cell
                hundreds |= point == comma and 100 <= abs(point) < 1000
        if any(votes.values()):
            self.mark = max(votes, key=votes.__getitem__)
        elif doubtful:
            self.mark = self.usual_mark or self._by_custom(doubtful, hundreds)
        if self.mark == ",":
            self._account.note("decimal commas")

    def _by_custom(self, cell: str, hundreds: bool) -> str:
        """Settle 1,234 or 1.234 by the separator, unless a bare 987 nearby speaks against it."""
        if self._separator == ";":
            if not hundreds:
                return "," if "," in cell else "."
        elif "." in cell:
            return "."
        elif self._separator == ",":
            self._account.note("commas between thousands (see --decimal)")
            return "."
        raise InputError(
            f"{cell.strip()!r} may have decimals or thousands; give --decimal , or --decimal ."
        )

    def read(self, cells: Sequence[Any] | NDArray[Any]) -> tuple[NDArray[np.float64], list[int]]:
        """Return the cells as numbers, and the positions of those that are none and became NaN."""
        if isinstance(cells, np.ndarray) and cells.dtype.kind in "fiu":
            return cells.astype(np.float64, copy=False), []
        if not set(map(type, cells)) <= {str, float}:
            cells = [
                cell if type(cell) is float else "" if cell is None else str(cell) for cell in cells
            ]
        codes, distinct = pd.factorize(np.asarray(cells, object), use_na_sentinel=False)
        self.settle(cell for cell in distinct if isinstance(cell, str))
        mark = self.mark or "."
        numbers = [to_number(cell, mark) if isinstance(cell, str) else cell for cell in distinct]
        if None in numbers:
            self._read_quantities(distinct, np.bincount(codes), numbers)
        unreadable = np.array([number is None for number in numbers], bool)[codes]
        return np.array(numbers, dtype=np.float64)[codes], np.flatnonzero(unreadable).tolist()

    def _read_quantities(self, cells: Any, counts: Any, numbers: list[float | None]) -> None:
        """Fill in those of `numbers` whose cells have a unit, in its base unit."""
        found, written, plain = {}, Counter[quantities.Unit](), 0
        for at, number in enumerate(numbers):
            if number is not None:
                plain += counts[at] * (abs(number) > 0)
            elif (parts := quantities.split(cells[at].strip())) and not looks_like_time(cells[at]):
                found[at] = to_number(parts[0], self.mark or "."), parts[1]
                written[parts[1]] += counts[at]
        factors = quantities.factors(written, plain)
        for at, (number, unit) in found.items():
            if number is not None and (factor := factors[unit]) is not None:
                numbers[at] = number * factor
        if any(factor not in (None, 1) for factor in factors.values()):
            self._account.note("values in base units, such as seconds and bytes")
