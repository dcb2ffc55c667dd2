"""Tell from a file's first lines what parts its cells."""

from __future__ import annotations

import csv
import re

from karma_stream.errors import InputError
from karma_stream.formats.tables.cells import CellKind, kind_of
from karma_stream.formats.tables.header import counting_run
from karma_stream.formats.tables.table import (
    MAX_COLUMNS,
    check_width,
)

_FIRST_LINES = 30
SEPARATORS = {"\t": "tabs", ";": "semicolons", "|": "bars", ",": "commas", " ": "spaces"}


def sniff(text: str, decimal: str | None) -> str:
    """Choose the separator that leaves most lines with a number in a cell of its own.

    Commas yield to the rarer marks, since they also stand in numbers and names.
    """
    lines = [line[:5_000].strip(" ") for line in text.split("\n", 300)[:300] if line.strip()]
    if (
        sum(kind_of(line) == CellKind.QUANTITY and "," not in line for line in lines)
        > len(lines) / 2
    ):
        return ";"
    widths = {len(next(csv.reader([line]))) for line in lines[:_FIRST_LINES]}
    for separator in SEPARATORS:
        if separator != "," and len(widths) == 1 < min(widths) and separator not in lines[0]:
            continue  # it stands only in the cells of a table of commas
        if separator == "," and _is_one_column(lines, decimal):
            return ";"
        rows = [next(csv.reader([line], delimiter=separator)) for line in lines]
        split = [[kind_of(cell.strip()) for cell in row[:50]] for row in rows if len(row) > 1]
        typed = sum(bool(set(kinds) - {CellKind.TEXT, CellKind.EMPTY}) for kinds in split)
        if typed > 0.5 * sum(any(map(str.isdigit, line)) for line in lines):
            whole_numbers = separator == " " and all(
                kind_of(x) == CellKind.NUMBER for x in lines[1:]
            )
            return "," if whole_numbers and kind_of(lines[0]) == CellKind.TEXT else separator
    return ","


def _is_one_column(lines: list[str], decimal: str | None) -> bool:
    """Say whether lines such as 12,5 are one number each."""
    numbers = [line for line in lines if kind_of(line) == CellKind.NUMBER]
    if not any("," in line for line in numbers) or len(numbers) < 0.8 * len(lines) - 1:
        return False
    if kind_of(lines[0]) == CellKind.TEXT:
        return "," not in lines[0] and not any(
            "," in x for x in lines if kind_of(x) == CellKind.TEXT
        )
    if len(counting_run([line.split(",")[0] for line in numbers])) == len(numbers):
        return decimal == ","
    if decimal is None and not any("." in line for line in numbers):
        raise InputError(
            f"{numbers[0]!r} may be one number or two; give --decimal , for one or --decimal . "
            "for two"
        )
    return decimal == ","


def has_spaces_in_cells(text: str) -> bool:
    """Whether every line has as many cells only if a single space parts none."""
    lines = [line.strip(" ") for line in text.split("\n", 300)[:300] if line.strip()]
    by_runs, by_spaces = ({len(re.split(gap, line)) for line in lines} for gap in ("  +", " +"))
    return len(by_runs) == 1 < min(by_runs) and len(by_spaces) > 1


def check_columns(text: str, separator: str) -> None:
    """Refuse too many columns before any cell is looked at."""
    for line in text.split("\n", _FIRST_LINES)[:_FIRST_LINES]:
        if line.count(separator) >= MAX_COLUMNS:
            check_width(len(line.split()) if separator == " " else line.count(separator) + 1)
