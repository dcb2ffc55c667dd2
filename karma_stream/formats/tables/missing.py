"""Numbers that stand for no reading: those of bad quality, and markers such as -9999."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from karma_stream.formats.hints import Account, Hints
from karma_stream.formats.tables.cells import CellKind, to_number
from karma_stream.formats.tables.table import Column
from karma_stream.times import Floats

_QUALITY = re.compile(
    r"(.*?) ?(?:data|opc|tag|value|reading|is)? ?"
    r"(quality|integrity|qual|status|\b(?:flag|qc|qa|valid|validity)) ?(?:code|flag|detail)?"
)
_BAD = re.compile(r"bad|invalid|not valid|error|fail|not connected|comm", re.IGNORECASE)
_YES, _NO = ("true", "t", "yes", "y", "1", "1.0"), ("false", "f", "no", "n", "0", "0.0", "-1")
_IS_VALID = 1  # the good code of a column that answers yes or no
# The usual code of a good reading tells the convention: OPC DA, percent good, or 0 for no fault.
_OPC_GOOD, _OPC_UNCERTAIN, _ALL_GOOD = 192, 64, 100

_NINES = [10.0**digits - 1 for digits in range(2, 8)]
# No instrument is likely to read one of these far from its other values.
_MARKERS = [-(n + part) for n in _NINES for part in (0, 0.9, 0.99)] + [-999.25, -32768.0, -32767.0]
_MARKERS += [-6999.0, -7999.0, 9.9e37, -9.9e37, 9.91e37]
_MARKERS += [-2147483648.0, 9.96921e36, 9.969209968386869e36, -3.4028235e38, 3.4028235e38, -1e30]
# These may be markers too, or else the top of a scale, which is an incident.
_DOUBTFUL = [n + part for n in _NINES[1:] for part in (0, 0.9, 0.99)] + [32767.0, 65535.0]
_SMALLEST = _NINES[0]
# With fewer other values, as on a live pipe, only a marker of three digits or more is believed.
_LEAST_OTHERS = 8


def find_quality(columns: Sequence[Column]) -> dict[Column, Column | None]:
    """The columns that rate readings, each with the column that it rates, or None for the row."""
    found: dict[Column, Column | None] = {}
    for before, column in zip([None, *columns], columns, strict=False):
        named = _QUALITY.fullmatch(" ".join(column.words))
        if not named or not _holds_ratings(column, named[2]):
            continue
        if not named[1] or (before and " ".join(before.words).startswith(named[1])):
            found[column], column.good_code = before, _good_code(column)
    if len(found) == 1 and not _names_its_column(only := next(iter(found))):
        found[only] = None
    return found


def _names_its_column(column: Column) -> bool:
    named = _QUALITY.fullmatch(" ".join(column.words))
    return bool(named and named[1])


def _holds_ratings(column: Column, word: str) -> bool:
    """A score, or a machine's own status, may have such a name too."""
    is_status = word in ("status", "flag")
    if word.startswith("valid") and _says_yes_or_no(column):
        return True
    if column.kind == CellKind.TEXT:
        words = (
            r"Good|Bad|GOOD|BAD|(?i:(in)?valid$)" if is_status else r"(?i)good|bad|valid|invalid"
        )
        return any(re.match(words, cell) for cell in set(column.cells))
    if is_status or not column.is_integer:
        return False
    code, count = Counter(column.numbers.tolist()).most_common(1)[0]
    usual = code in (0, _ALL_GOOD) and count > 0.8 * len(column.cells) and column.distinct <= 4
    return usual or (column.numbers == _OPC_GOOD).mean() > 0.2


def _says_yes_or_no(column: Column) -> bool:
    answers = {cell.casefold() for cell in column.cells if cell}
    return answers <= {*_YES, *_NO} and not answers.isdisjoint(_YES)


def _good_code(quality: Column) -> float:
    if {"valid", "validity"} & set(quality.words) and _says_yes_or_no(quality):
        return _IS_VALID
    if _OPC_GOOD in quality.numbers:
        return _OPC_GOOD
    is_percent = quality.is_integer and np.nanmedian(quality.numbers) == _ALL_GOOD
    return _ALL_GOOD if is_percent else 0


def is_bad(quality: Column, cells: NDArray[Any]) -> NDArray[np.bool_]:
    """Which of a quality column's cells say that the reading is bad. Uncertain ones are kept."""
    codes, distinct = pd.factorize(cells)
    if quality.good_code == _IS_VALID:
        return np.array([cell.strip().casefold() in _NO for cell in distinct])[codes]
    if quality.kind == CellKind.TEXT:
        return np.array([bool(_BAD.match(cell.strip())) for cell in distinct])[codes]
    numbers = np.array([to_number(cell, ".") for cell in distinct], float)[codes]
    if quality.good_code == _OPC_GOOD:
        return (numbers < _OPC_UNCERTAIN) | (numbers >= 512)  # Ignition's bad codes start there
    return numbers == 0 if quality.good_code == _ALL_GOOD else np.abs(numbers) > 0


def blank_markers(
    values: Floats,
    codes: NDArray[np.intp],
    names: Sequence[str],
    hints: Hints,
    account: Account,
    single: bool = False,
) -> None:
    """Make markers NaN. `values` has a row for each code; `names` go by code, then by column.

    `single` says that some were stored in single precision, which rounds a marker such as -999.9.
    """
    if not hints.finds_missing and not hints.markers:
        return
    given, usual, doubtful = (
        _with_singles(each) if single else each for each in (hints.markers, _MARKERS, _DOUBTFUL)
    )
    known = [*given, *(usual + doubtful) * hints.finds_missing]
    rows, columns = np.nonzero(np.abs(values) >= (0 if hints.markers else _SMALLEST))
    hit = np.isin(values[rows, columns], known)
    rows, columns = rows[hit], columns[hit]
    series = codes[rows] * values.shape[1] + columns
    for number in np.unique(series).tolist():
        code, column = divmod(number, values.shape[1])
        places = np.flatnonzero(codes == code)
        own = values[places, column]
        others = own[~np.isin(own, known) & np.isfinite(own)]
        for marker in np.intersect1d(own, known).tolist():
            if marker in given or (marker in usual and _stands_out(marker, others)):
                marked = places[own == marker]
                values[marked, column] = np.nan
                account.set_aside(f"{marker:g} for no reading", "cell", len(marked), names[number])
            elif marker in doubtful and len(others) and _stands_out(marker, others):
                account.note(advice_on(marker))


def advice_on(marker: float) -> str:
    return f"{marker:g} is read as a value; if it is none, give --missing {marker:g}"


def is_single(cells: Any) -> bool:
    """Whether `cells` is an array of single-precision numbers."""
    return isinstance(cells, np.ndarray) and cells.dtype.type is np.float32


def _with_singles(markers: list[float]) -> list[float]:
    with np.errstate(over="ignore"):
        return markers + np.array(markers, np.float32).tolist()


def _stands_out(marker: float, others: Floats) -> bool:
    """Whether no other value comes half as far from 0 on that side."""
    if len(others) < _LEAST_OTHERS and abs(marker) < _NINES[1]:
        return False
    return bool((others / marker < 0.5).all())
