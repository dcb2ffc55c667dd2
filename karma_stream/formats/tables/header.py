"""Find the header and the first row of data among titles, notes and units."""

from __future__ import annotations

import re
from collections.abc import Sequence
from itertools import accumulate, pairwise
from statistics import median

import numpy as np

from karma_stream.formats.tables.cells import CellKind, column_kind, kind_of, to_number
from karma_stream.formats.tables.table import MAX_NAME_LENGTH

_UNIT = re.compile(
    r"[(\[].*|.*[%°/²³].*|units?|text|string|float|int|utc|y{2,4}.*"
    r"|[kmµ]?(s|m|g|v|a|w|wh|hz|pa|l)|bar|rpm|db|usd|eur|deg ?[cf]?",
    re.IGNORECASE,
)
_MOST_LEVELS = 3
_TELLING = {"key", "time", "timestamp", "date", "datetime", "year", "value"}

Row = Sequence[str]


def find_header(rows: Sequence[Row]) -> tuple[list[int], int]:
    """Return the positions of the header's rows, if any, and that of the first row of data.

    The bulk of the rows shows which columns hold numbers or dates. Data starts where two rows
    running agree with that, and the header is among the rows above that do not.
    """
    kinds = _kinds(rows)
    fits, misfits = _agreement(rows, kinds)
    if not any(fits):
        return [], len(rows)
    enough = max(1, median(fit for fit in fits if fit) / 2 + 0.25)
    sound = [fit >= enough and not misfit for fit, misfit in zip(fits, misfits, strict=True)]
    pairs = (at for at, pair in enumerate(pairwise(sound)) if all(pair))
    start = next(pairs, sound.index(True) if any(sound) else fits.index(max(fits)))

    # Rows with a few missing or spoiled cells may come before the first sound ones.
    above = [at for at in range(start) if any(rows[at])]
    names = [at for at in above if misfits[at] and _may_name(rows[at], kinds[at], kinds[start])]
    header = next((at for at in (*above, start) if _counts_columns(rows, at)), None)
    if header is None and names:
        header = _best_names(rows, kinds, names, start)
    if header is None or not _spans(rows[header], rows[start]):
        full = (at for at in above if fits[at] and len(rows[at]) >= len(rows[start]))
        return [], next(full, start)
    start = next((at for at in range(header + 1, len(rows)) if fits[at]), len(rows))
    # A row of numbers that lacks the date of the rows below it may be a row of the header.
    near = range(start, min(start + _MOST_LEVELS, len(rows)))
    dated = next((at for at in near if CellKind.DATE in kinds[at]), start)
    levels = _levels(rows, header, dated)
    return levels, dated if levels[-1] >= start else start


def column_names(rows: Sequence[Row], levels: list[int], start: int) -> list[str]:
    """Join the header's rows. A blank in an upper row repeats the name to its left."""
    if len(levels) < 2:
        return [name for at in levels for name in rows[at]]
    cut = {at: [name[:MAX_NAME_LENGTH] for name in rows[at]] for at in levels[:-1]}
    upper = [list(accumulate(cut[at], _or_left)) for at in levels[:-1]]
    parts = zip(*upper, rows[levels[-1]], strict=True)
    names = ["/".join(dict.fromkeys(filter(None, each))) for each in parts]
    below = rows[start - 1]
    # pandas gives the name of the index a row of its own.
    if start - 1 > levels[-1] and any(below[:1]) and not any(below[1:]):
        names[0] = below[0]
    return names


def with_clock_named(names: list[str], row: Row) -> list[str]:
    """Spaces part a date from its time of day, where the header has one name for both."""
    dates = [kind_of(cell) == CellKind.DATE for cell in row]
    at = next((at for at, pair in enumerate(pairwise(dates), 1) if all(pair)), None)
    return [*names[:at], "", *names[at:]] if at and len(row) == len(names) + 1 else names


def _or_left(left: str, name: str) -> str:
    return name or left


def _levels(rows: Sequence[Row], header: int, stop: int) -> list[int]:
    """The header, and the rows next to it that tell apart columns which it does not."""

    def distinct(levels: list[int]) -> int:
        return len(set(column_names(rows, levels, 0)) - {""})

    levels = [header]
    near = range(max(0, header - _MOST_LEVELS), min(stop, header + _MOST_LEVELS + 1))
    for at in sorted(set(near) - {header}, key=lambda at: (is_units(rows[at]), abs(at - header))):
        named, wider = column_names(rows, levels, 0)[1:], sorted([*levels, at])
        filled = list(filter(None, named))
        # To fill in one blank is what a title would do.
        gain = 1 if len(set(filled)) < len(filled) else 2
        fits = len(set(named)) < len(named) and len(rows[at]) == len(rows[header])
        if fits and distinct(wider) >= distinct(levels) + gain:
            levels = wider
    return levels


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


def _kinds(rows: Sequence[Row]) -> list[list[CellKind]]:
    """Each cell's kind. One with a unit is a number if the bulk of its column has units too."""
    kinds = [[kind_of(cell) for cell in row] for row in rows]
    if not any(CellKind.QUANTITY in row for row in kinds):
        return kinds
    bulk = kinds[max(1, len(kinds) // 10) :]
    measured = {at for row in bulk for at, kind in enumerate(row) if kind == CellKind.QUANTITY}
    plain = [
        CellKind.NUMBER if at in measured else CellKind.TEXT for at in range(max(map(len, kinds)))
    ]
    return [
        [plain[at] if k == CellKind.QUANTITY else k for at, k in enumerate(row)] for row in kinds
    ]


def _agreement(rows: Sequence[Row], kinds: list[list[CellKind]]) -> tuple[list[int], list[int]]:
    """Count, for each row, the cells that fit a column of numbers or dates, and that do not."""
    typed_rows = (
        [r for r, k in zip(rows, kinds, strict=True) if kind in k]
        for kind in (CellKind.NUMBER, CellKind.DATE)
    )
    body = next(filter(None, typed_rows), [])
    body = body[len(body) // 10 :]
    width = max(map(len, body), default=0)
    columns = [column_kind([row[at] for row in body if at < len(row)]) for at in range(width)]
    wanted = [kind if kind in (CellKind.NUMBER, CellKind.DATE) else None for kind in columns]
    fits, misfits, empty = [], [], CellKind.EMPTY
    for row in kinds:
        typed = [
            kind is column
            for kind, column in zip(row, wanted, strict=False)
            if column is not None and kind is not empty
        ]
        # Data that leaves its first column empty is not to be confused with named rows above it.
        captioned = row[:1] == [CellKind.TEXT] and columns[:1] == [CellKind.EMPTY]
        fits.append(0 if captioned else sum(typed))
        misfits.append(len(typed) - sum(typed))
    return fits, misfits


def _may_name(row: Row, kinds: list[CellKind], data: list[CellKind]) -> bool:
    """A row with a date is data, unless it has a different word over every number, as in sar."""
    if not any(ours == theirs == CellKind.DATE for ours, theirs in zip(kinds, data, strict=False)):
        return True
    over = [at for at, kind in enumerate(data[: len(row)]) if kind == CellKind.NUMBER]
    return len({row[at] for at in over if kinds[at] == CellKind.TEXT}) == len(over) > 1


def _best_names(
    rows: Sequence[Row], kinds: list[list[CellKind]], names: list[int], start: int
) -> int:
    """Prefer column names to a banner or group names above them, and to units or data below."""
    width = max(map(len, rows[start:]))
    filled = {at for row in rows[start:] for at, cell in enumerate(row) if cell}

    def merit(at: int) -> tuple[int, ...]:
        row = rows[at][rows[at][0] == "#" and len(rows[at]) > width :]
        cells = {cell.casefold() for cell in row} - {""}
        spoiled = at != names[0] and 2 * kinds[at].count(CellKind.NUMBER) > len(cells) - 1
        covers = len({cell for place, cell in enumerate(row) if place in filled} - {""})
        suits = _spans(row, rows[start]) and not any(row[width + 1 :])
        telling, adjoins = len(cells & _TELLING), all(map(any, rows[at : names[-1] + 1]))
        last = not any(CellKind.NUMBER in each for each in kinds[at:start])
        undated = CellKind.DATE not in kinds[at][:1]
        units = undated and is_units(row)  # after a time, "%user" and "kB/s" are sar's names
        return (
            not spoiled,
            suits,
            last and covers == len(filled) > 1 and not units,
            covers + telling,
            not units,
            telling,
            adjoins,
            undated,
            at,
        )

    return max(names, key=merit)


def is_units(row: Row) -> bool:
    cells = [cell for cell in row if cell]
    return 2 * sum(bool(_UNIT.fullmatch(cell)) for cell in cells) >= len(cells)


def _spans(names: Row, data: Row) -> bool:
    """Tell a header from a title, which is much narrower than the data."""
    return sum(map(bool, names)) >= max(1, (sum(map(bool, data)) - 1) * 0.5 + 0.25)
