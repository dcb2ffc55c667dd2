"""Read a small table of text, such as a list of incidents, whose header can be recognised."""

import re
from collections.abc import Callable, Sequence
from contextlib import closing
from pathlib import Path
from typing import NamedTuple

import numpy as np

from karma_stream.errors import InputError
from karma_stream.formats.hints import Account, Hints
from karma_stream.formats.tables.cells import label
from karma_stream.formats.tables.delimited import split_rows
from karma_stream.formats.tables.jsonl import JsonLines, is_json
from karma_stream.formats.text_source import TextSource

_SEPARATORS = ",;\t|"
_MOST_ROWS, _MOST_CHARACTERS = 100_000, 32 << 20
_RULED_LINE = re.compile(r"[-:=+\s]*|```.*")

# Each row, with the number of its line.
Rows = list[tuple[int, list[str]]]


class HeadedRows(NamedTuple):
    names: list[str]
    rows: Rows


def read_rows(path: Path, hints: Hints, is_header: Callable[[Sequence[str]], bool]) -> HeadedRows:
    """From delimited text, JSON, Excel or Parquet. If no row is a header, the first is taken."""
    with closing(TextSource(path, hints, account := Account(path.name))) as source:
        if typed := source.typed:
            _check_size(typed.length, _MOST_ROWS, "rows")
            cells = typed.spelled(np.arange(typed.length))
            rows = [(0, typed.names), *enumerate(cells, typed.first_line)]
        elif is_json(text := _text(source)):
            rows = _of_json(JsonLines(source, text, True, hints, account))
        else:
            rows = _delimited(text, is_header)
    rows = [(line, list(map(label, cells))) for line, cells in rows if _has_content(cells)]
    if not rows:
        raise InputError("the file is empty")
    _check_size(len(rows), _MOST_ROWS, "rows")
    start = next((at for at, (_, cells) in enumerate(rows) if is_header(cells)), 0)
    names = rows[start][1]
    below = (row for row in rows[start + 1 :] if row[1] != names and row[1][0][:1] != "#")
    return HeadedRows(names, [(line, _as_wide(cells, len(names), line)) for line, cells in below])


def _text(source: TextSource) -> str:
    text = ""
    for block in source.blocks():
        _check_size(len(text := text + block), _MOST_CHARACTERS, "characters")
    return text


def _check_size(size: int, most: int, unit: str) -> None:
    if size > most:
        raise InputError(f"it has more than the limit of {most:,} {unit}")


def _of_json(table: JsonLines) -> Rows:
    places = [column.position for column in table.columns]
    rows = [(0, [column.name for column in table.columns])]
    for chunk in table.chunks(places, []):
        records = enumerate(zip(*(chunk.columns[at] for at in places), strict=True))
        rows += [(chunk.line(at), list(map(str, cells))) for at, cells in records]
    return rows


def _delimited(text: str, is_header: Callable[[Sequence[str]], bool]) -> Rows:
    """The separator is the one that gives the header most cells."""

    def header_width(rows: Rows) -> int:
        return max((len(cells) for _, cells in rows if is_header(cells)), default=0)

    aligned = re.sub("  +", "\t", text)
    readings = [*(split_rows(text, each) for each in _SEPARATORS), split_rows(aligned, "\t")]
    return max(map(list, readings), key=header_width)


def _has_content(cells: list[str]) -> bool:
    return not _RULED_LINE.fullmatch("".join(cells))


def _as_wide(cells: list[str], width: int, line: int) -> list[str]:
    if any(cells[width:]):
        raise InputError(
            f"line {line:,} has {len(cells)} cells where the table has {width}; "
            "a cell that holds the separator needs quotes"
        )
    if any(cell.count("\n") > 1 and cell.count(",") > width for cell in cells):
        raise InputError(f"line {line:,} opens a quote that is never closed")
    return cells[:width] + [""] * (width - len(cells))
