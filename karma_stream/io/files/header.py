"""Find the header and the first row of data among titles, notes and units."""

from __future__ import annotations

import re
from collections.abc import Sequence
from itertools import pairwise
from statistics import median

import numpy as np

from karma_stream.io.files.cells import Kind, column_kind, kind_of, to_number

_UNIT = re.compile(
    r"[(\[].*|.*[%°/²³].*|units?|text|string|float|int|utc|y{2,4}.*"
    r"|[kmµ]?(s|m|g|v|a|w|wh|hz|pa|l)|bar|rpm|db|usd|eur|deg ?[cf]?",
    re.IGNORECASE,
)
_TELLING = {"key", "time", "timestamp", "date", "datetime", "year", "value"}

Row = Sequence[str]


def find_header(rows: Sequence[Row]) -> tuple[int | None, int]:
    """Return the position of the header, if there is one, and of the first row of data.

    The bulk of the rows shows which columns hold numbers or dates. Data starts where two rows
    running agree with that, and the header is among the rows just above that do not.
    """
    kinds = [[kind_of(cell) for cell in row] for row in rows]
    fits, misfits = _agreement(kinds)
    if not any(fits):
        return None, len(rows)
    enough = max(1, median(fit for fit in fits if fit) / 2 + 0.25)
    sound = [fit >= enough and not misfit for fit, misfit in zip(fits, misfits, strict=True)]
    pairs = (at for at, pair in enumerate(pairwise(sound)) if all(pair))
    start = next(pairs, sound.index(True) if any(sound) else fits.index(max(fits)))

    # Rows with a few missing or spoiled cells may come before the first sound ones.
    above = [at for at in range(start) if any(rows[at])]
    names = [at for at in above if misfits[at] and not _is_dated(kinds[at], kinds[start])]
    header = next((at for at in (*above, start) if _counts_columns(rows, at)), None)
    if header is None and names:
        header = _best_names(rows, kinds, names)
    if header is None or not _spans(rows[header], rows[start]):
        full = (at for at in above if fits[at] and len(rows[at]) >= len(rows[start]))
        return None, next(full, start)
    return header, next((at for at in range(header + 1, len(rows)) if fits[at]), len(rows))


def counting_run(cells: Row) -> range:
    """Find the longest run of three or more numbers that count evenly, or that are years in order.

    >>> counting_run(["Name", "7", "1990", "1995", "2010", "note"])
    range(2, 5)
    """
    numbers = np.array([to_number(cell, "," if "," in cell else ".") for cell in cells], float)
    if len(numbers) < 3:
        return range(0)
    with np.errstate(all="ignore"):
        steps = np.diff(numbers)
        year = (numbers >= 1500) & (numbers <= 2200) & (numbers % 1 == 0)
        even = np.isclose(steps[1:], steps[:-1], rtol=0.02, atol=0) & (steps[1:] != 0)
        years = year[2:] & year[1:-1] & year[:-2] & (steps[1:] * steps[:-1] > 0)
    edges = np.flatnonzero(np.diff(even | years, prepend=False, append=False)).reshape(-1, 2)
    return max((range(first, last + 2) for first, last in edges), key=len, default=range(0))


def _counts_columns(rows: Sequence[Row], at: int) -> bool:
    """Spot a header of numbers: years, or 0, 1, 2, ..., above rows that are nothing like that."""
    if at == 0 and _is_pandas_default(rows):
        return True
    run = counting_run(rows[at])
    if 2 * len(run) <= len(rows[at]):
        return False
    if len(run) < 8 and (at > 0 or not re.fullmatch(r"0|\d{4}", rows[at][run[0]])):
        return False
    following = [row for row in rows[at + 1 : at + 5] if any(row)]
    return bool(following) and all(len(counting_run(row)) < len(run) for row in following)


def _is_pandas_default(rows: Sequence[Row]) -> bool:
    cells = rows[0][1:] if rows[0] and not rows[0][0] else rows[0]
    below = [row[-1] for row in rows[1:50] if row and row[-1]]
    numbered = list(cells) == [str(at) for at in range(len(cells))]
    return numbered and bool(cells and below) and all("." in cell for cell in below)


def _agreement(kinds: list[list[Kind]]) -> tuple[list[int], list[int]]:
    """Count, for each row, the cells that fit a column of numbers or dates, and that do not."""
    body = [row for row in kinds if Kind.NUMBER in row]
    body = body[len(body) // 10 :]
    width = max(map(len, body), default=0)
    columns = [column_kind([row[at] for row in body if at < len(row)]) for at in range(width)]
    fits, misfits = [], []
    for row in kinds:
        typed = [
            kind == column
            for kind, column in zip(row, columns, strict=False)
            if column in (Kind.NUMBER, Kind.DATE) and kind != Kind.EMPTY
        ]
        fits.append(sum(typed))
        misfits.append(len(typed) - sum(typed))
    return fits, misfits


def _is_dated(row: list[Kind], data: list[Kind]) -> bool:
    return any(ours == theirs == Kind.DATE for ours, theirs in zip(row, data, strict=False))


def _best_names(rows: Sequence[Row], kinds: list[list[Kind]], names: list[int]) -> int:
    """Prefer column names to a title or group names above them, and to units or data below."""

    def merit(at: int) -> tuple[bool, int, bool, int, int]:
        cells = {cell.casefold() for cell in rows[at]} - {""}
        spoiled = at != names[0] and 2 * kinds[at].count(Kind.NUMBER) > len(cells) - 1
        telling = len(cells & _TELLING)
        return not spoiled, len(cells) + telling, not _is_units(rows[at]), telling, at

    return max(names, key=merit)


def _is_units(row: Row) -> bool:
    cells = [cell for cell in row if cell]
    return 2 * sum(bool(_UNIT.fullmatch(cell)) for cell in cells) >= len(cells)


def _spans(names: Row, data: Row) -> bool:
    """Tell a header from a title, which is much narrower than the data."""
    return sum(map(bool, names)) >= max(1, (sum(map(bool, data)) - 1) * 0.5 + 0.25)
