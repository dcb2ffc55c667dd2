"""CSV and its kin: find the separator and the table, and cut it into blocks of whole rows."""

from __future__ import annotations

import csv
import io
import re
from collections import Counter
from collections.abc import Collection, Iterator
from functools import partial
from itertools import islice

import pandas as pd

from karma_stream.compiled.threads import map_ahead
from karma_stream.errors import InputError
from karma_stream.formats.hints import Account, Hints
from karma_stream.formats.tables.cells import CellKind, Numbers, kind_of, label
from karma_stream.formats.tables.header import column_names, find_header, with_clock_named
from karma_stream.formats.tables.parser import Columns, parse
from karma_stream.formats.tables.separators import (
    SEPARATORS,
    check_columns,
    has_spaces_in_cells,
    sniff,
)
from karma_stream.formats.tables.table import (
    HEAD_CELLS,
    HEAD_ROWS,
    LEAST_HEAD_ROWS,
    Blocks,
    Chunk,
    Column,
    make_columns,
)
from karma_stream.formats.text_source import TextSource

_DECLARED = re.compile(r'"?sep=(.)"?[ ,;\t]*\n', re.IGNORECASE)
_TOTAL = re.compile(r"(grand |sub)?(totals?|sum|summe|gesamt|average|avg|mean):?", re.IGNORECASE)
# Each column has a cost in each block, so a wide table's blocks are joined: up to this many rows,
# or this many blocks, which bounds the memory.
_LEAST_ROWS, _MOST_JOINED = 500, 4
_BANNER_LINES = 4  # that may come again with each repeat of the header
_FOOTER_LINES, _FOOTER_SIZE = 100, 20_000


class Delimited:
    """A `Table` in delimited text."""

    def __init__(self, source: TextSource, text: str, whole: bool, hints: Hints, account: Account):
        self._source, self._account = source, account
        if declared := _DECLARED.match(text):
            self._separator, text = declared[1], text[declared.end() :]
        else:
            self._separator = sniff(text, hints.decimal)
        self._declared = bool(declared)
        check_columns(text, self._separator)
        self._aligned = self._separator == " " and has_spaces_in_cells(text)
        self.numbers = Numbers(hints.decimal, self._separator, account)
        if self._separator != ",":
            account.note(SEPARATORS.get(self._separator, f"separator {self._separator!r}"))
        self._separator = "\t" if self._aligned else self._separator

        lines, rows, self.whole = self._head(self._trim_footer(text) if whole else text)
        self.whole &= whole
        levels, start = find_header(rows)
        above = [row for row in rows[:start] if any(row)][-_BANNER_LINES:]
        data = [row for row in rows[start:] if any(row) and row not in above]
        if not data:
            raise InputError("there are no rows of numbers")
        self._skip, self._head_lines = lines[start] - 1, lines[-1] + self._declared
        banner = self._tidy("\n".join(text.split("\n", self._skip)[: self._skip])).split("\n")
        self._above = [line for line in banner if line][-_BANNER_LINES:]
        self._header = {lines[at] - 1: rows[at] for at in levels}
        if skipped := sum(any(row) for at, row in enumerate(rows[:start]) if at not in levels):
            account.note(f"{_lines(skipped)} above the data skipped")
        widths = Counter(map(len, data))
        self.ragged = widths.most_common(1)[0][1] < 0.8 * len(data)
        self._names = [label(name) for name in column_names(rows, levels, start)]
        if (
            self._names[:1] == ["#"] and len(self._names) > widths.most_common(1)[0][0]
        ):  # as numpy writes it
            del self._names[0]
        elif self._names and self._names[0].startswith("# "):
            self._names[0] = self._names[0][2:]
        self.columns = self._columns(data, widths)

    def _columns(self, data: list[list[str]], widths: Counter[int]) -> list[Column]:
        usual = widths.most_common(1)[0][0]
        self._written = self._names  # the names as a repeat of the header has them
        if not self._names:
            self._account.note("no header")
        elif usual == len(self._names) + 1 and _has_row_names(data):
            self._names.insert(0, "")
        elif self._separator == " ":
            self._names = with_clock_named(self._names, data[0])
        width = len(self._names) or (max(widths) if self.ragged else usual)
        later = None if self.whole else partial(self._later, width)
        return make_columns(self._names or [""] * width, data, later)

    def _later(self, width: int, count: int) -> list[list[str]]:
        lines = self._source.spread(count, self._head_lines)
        # A line that is part of a quoted cell has an odd number of quotes, or the wrong width.
        text = self._tidy("\n".join(line for line in lines if line.count('"') % 2 == 0))
        return [[c.strip() for c in row] for _, row in self._split(text, 1) if len(row) >= width]

    def is_like(self, text: str) -> bool:
        lines = text.split("\n", self._skip + self._declared + 1)[self._declared :][
            : self._skip + 1
        ]
        start = self._split(self._tidy("\n".join(lines)), 0)
        rows = {at: [cell.strip() for cell in row] for at, row in start}
        first, width = rows.get(self._skip, []), len(self.columns)
        kinds = [kind_of(column.cells[0]) for column in self.columns]
        same_header = all(rows.get(at) == row for at, row in self._header.items())
        return same_header and list(map(kind_of, first[:width])) == kinds and not any(first[width:])

    def rows_of(self, text: str) -> tuple[int, str]:
        return self._skip + 1, text.split("\n", self._skip + self._declared)[-1]

    def chunks(
        self, as_text: Collection[int], as_numbers: Collection[int], blocks: Blocks | None = None
    ) -> Iterator[Chunk]:
        chunk = partial(self._chunk, as_text, as_numbers)
        if blocks is not None:
            return filter(None, (chunk((first, self._tidy(text))) for first, text in blocks))
        # Until the decimal mark is settled, each block may change how the next is read.
        return filter(None, (map_ahead if self.numbers.mark else map)(chunk, self._body()))

    def _chunk(
        self, as_text: Collection[int], as_numbers: Collection[int], block: tuple[int, str]
    ) -> Chunk | None:
        first, text = block[0], self._without_headers(block[1])
        try:
            columns = self._parse(text, as_text, as_numbers)
        except pd.errors.EmptyDataError:
            return None
        except pd.errors.ParserError:
            columns = self._parse(self._without_padding(text, first), as_text, as_numbers)
        if "".join(columns.pop(len(self.columns)).tolist()).strip():
            self._without_padding(text, first)
        return Chunk(columns, partial(self._line, text, first))

    def _without_headers(self, text: str) -> str:
        """Empty the lines that repeat the header, as in files joined by cat and in sar's pages."""
        for line in self._above:
            text = text.replace(f"\n{line}\n", "\n\n") if _may_hold(text, line) else text
        last = self._written[-1] if self._written else ""
        if not (last and _may_hold(text, last) and last in text):
            return text
        # Possessive repeats, or a line that nearly matches would take exponential time.
        gap = " ++" if self._separator == " " else f" *+{re.escape(self._separator)} *+"
        joint = f'"?+{gap}"?+'
        timed = kind_of(self._names[0]) == CellKind.DATE and len(self._names) > 1
        names = [r"[\d:]+(?:[AP]M)?"] * timed + list(map(re.escape, self._written[timed:]))
        return re.sub(f'(?m)^(?:# )?"?{joint.join(names)}"?$', "", text)

    def rows(self) -> Iterator[tuple[int, list[str]]]:
        for first, text in self._body():
            for line, row in self._split(text, first):
                if any(row):
                    if self._names:
                        self._check_width(line, row)
                    yield line, row

    def _parse(self, text: str, as_text: Collection[int], as_numbers: Collection[int]) -> Columns:
        """With one column to spare, which shows a row that is too long."""
        spare, mark = len(self.columns), self.numbers.mark or "."
        return parse(text, self._separator, mark, spare + 1, (*as_text, spare), as_numbers)

    def _without_padding(self, text: str, first: int) -> str:
        """Drop empty cells past the last column. Refuse filled ones, and quotes left open."""
        tidy = io.StringIO()
        writer = csv.writer(tidy, delimiter=self._separator, lineterminator="\n")
        for line, row in self._split(text, first):
            self._check_width(line, row)
            if any(cell.endswith("\n") and cell.count("\n") > 1 for cell in row) or (
                row and row[-1].endswith("\n")
            ):
                raise InputError(f"line {line:,} opens a quote that is never closed")
            writer.writerow(row[: len(self.columns)])
        return tidy.getvalue()

    def _check_width(self, line: int, row: list[str]) -> None:
        if any(cell.strip() for cell in row[len(self.columns) :]):
            raise InputError(
                f"line {line:,} has {len(row)} cells where the table has {len(self.columns)}; "
                f"a cell that holds {self._separator!r} needs quotes"
            )

    def _body(self) -> Iterator[tuple[int, str]]:
        """Yield the blocks of data, each with the number of its first line."""
        blocks = self._source.blocks()
        first, text = self.rows_of(next(blocks))
        for following in blocks:
            lines = text.count("\n")
            is_few = lines < _LEAST_ROWS and len(text) < _MOST_JOINED * len(following)
            if is_few or len(following) < _FOOTER_SIZE:  # the footer must not straddle two blocks
                text += following
                continue
            yield first, self._tidy(text)
            first, text = first + lines, following
        yield first, self._tidy(self._trim_footer(text, note=True))

    def _tidy(self, text: str) -> str:
        """Empty the lines that hold only separators."""
        if self._aligned:
            return re.sub("  +", "\t", re.sub(r"(?m)^ +| +$", "", text))
        if self._separator == " ":
            return re.sub(r"(?m)^ +| +$|(?<=:\d\d) (?=[AP]M\b)", "", text)
        if re.search(f'\n(?:"")?{re.escape(self._separator)}', text):
            return re.sub(rf'(?m)^(?:(?:"")?{re.escape(self._separator)} *)+(?:"")?$', "", text)
        return text

    def _trim_footer(self, text: str, note: bool = False) -> str:
        """Drop the notes and totals below the data."""
        body = text.rstrip("\n \t")
        # Keep the tabs at the end of the last line, since they separate its empty cells.
        body += text[len(body) :].partition("\n")[0].rstrip(" ")
        lines, dropped = body.rsplit("\n", _FOOTER_LINES), 0
        while len(lines) > 1:
            cells = [
                cell.strip() for _, row in self._split(self._tidy(lines[-1]), 1) for cell in row
            ]
            kinds = set(map(kind_of, cells))
            total = next(filter(_TOTAL.fullmatch, cells), None)
            measured = len(cells) > 1 or kind_of(lines[-2].strip()) == CellKind.QUANTITY
            numeric = CellKind.NUMBER in kinds or (CellKind.QUANTITY in kinds and measured)
            if numeric and not (total and text.count(total) == 1):
                break
            if CellKind.DATE in kinds and not numeric and len(cells) > 1:
                break
            dropped += bool(kinds - {CellKind.EMPTY, CellKind.NUMBER})
            lines.pop()
        if dropped and note:
            self._account.note(f"{_lines(dropped)} below the data skipped")
        return "\n".join(lines) + "\n"

    def _head(self, text: str) -> tuple[list[int], list[list[str]], bool]:
        lines: list[int] = []
        rows: list[list[str]] = []
        cells = 0
        for line, row in self._split(self._tidy(text), 1):
            if len(rows) >= HEAD_ROWS or (cells > HEAD_CELLS and len(rows) >= LEAST_HEAD_ROWS):
                return lines, rows, False
            lines.append(line)
            rows.append([] if row and row[0][:3] == "```" else [cell.strip() for cell in row])
            cells += len(row)
        return lines, rows, True

    def _split(self, text: str, first: int) -> Iterator[tuple[int, list[str]]]:
        return split_rows(text, self._separator, first)

    def _line(self, text: str, first: int, row: int) -> int:
        """Find the line of a row that pandas, which skips blank lines, gave."""
        lines = text.split("\n")
        filled = (line for line, _ in self._split(text, first) if lines[line - first].strip(" \t"))
        return next(islice(filled, row, None), first)


def split_rows(text: str, separator: str, first: int = 1) -> Iterator[tuple[int, list[str]]]:
    """Each row with the number of the line on which it starts. The text starts on line `first`."""
    reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True)
    line = first
    try:
        for row in reader:
            yield line, row
            line = first + reader.line_num
    except csv.Error:
        raise InputError(f"line {line:,} has an overlong cell or an unclosed quote") from None


def _may_hold(text: str, part: str) -> bool:
    """A search for one character is far quicker, and rows of numbers lack most letters."""
    return all(letter in text for letter in set(part) if letter.isalpha())


def _has_row_names(data: list[list[str]]) -> bool:
    """R writes a first column of row names, and gives it no heading."""
    firsts = [row[0] for row in data]
    named = (
        firsts[-1] in (str(len(data)), str(len(data) - 1)) or kind_of(firsts[-1]) == CellKind.TEXT
    )
    return named and len(set(firsts)) == len(data) and all(row[-1] for row in data)


def _lines(count: int) -> str:
    return "1 line" if count == 1 else f"{count} lines"
