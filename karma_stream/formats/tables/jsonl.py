"""JSON Lines: whole windows, or flat records that are read as a table."""

from __future__ import annotations

import json
import re
from collections.abc import Collection, Iterator
from itertools import chain
from typing import Any

import msgspec
import numpy as np

from karma_stream.errors import InputError
from karma_stream.formats.hints import Account, Hints
from karma_stream.formats.messages import exposition, json_tables
from karma_stream.formats.messages.series_keys import identity
from karma_stream.formats.tables.cells import Numbers, label
from karma_stream.formats.tables.table import (
    HEAD_ROWS,
    MAX_COLUMNS,
    MAX_NAME_LENGTH,
    Blocks,
    Chunk,
    holds_series,
    make_columns,
)
from karma_stream.formats.text_source import MAX_LINE, TextSource

_COMMENT = r"(?:\s*(?://|#|```)[^\n]*\n)*\s*"
_JSON = re.compile(_COMMENT + r'(\{\s*["}]|\[\s*([\[{]|null|NaN|[-\d][^\]]*\]\s*(\n|$)))')
_DOCUMENT = re.compile(_COMMENT + r"(\[\s*[\[{]|[\[{] *\n)")
_START = 1 << 16  # enough of a file to tell a document from lines
_decode = msgspec.json.Decoder().decode

Record = dict[str, Any]


def is_json(text: str) -> bool:
    """Say whether the start of a file is JSON. A metric with a quoted name starts much like it."""
    if not (found := _JSON.match(text)):
        return False
    start = text.rfind("\n", 0, found.end()) + 1
    return not exposition.parse_line(text[start:].partition("\n")[0])


class JsonLines:
    """A `Table` of JSON records. Nested fields get dotted names; `lists` hold whole series."""

    ragged = False

    def __init__(self, source: TextSource, text: str, whole: bool, hints: Hints, account: Account):
        self._source, self._text, self._account = source, text[:_START], account
        self.numbers = Numbers(hints.decimal, ",", account)
        account.note("JSON" if _DOCUMENT.match(text) else "JSON Lines")
        lines, records = next(self._batches(Account(""), None), ([], []))
        if not records:
            raise InputError("there are no JSON records")
        self.whole = whole and len(records) <= HEAD_ROWS
        self._nested = any(type(v) is dict for r in records[:HEAD_ROWS] for v in r.values())
        head = [flatten(record) for record in records[:HEAD_ROWS]]
        self._fields = list(dict.fromkeys(chain.from_iterable(head)))
        if len(self._fields) > min(MAX_COLUMNS, 10_000_000 // len(head)):
            raise InputError(f"the records have {len(self._fields):,} different fields: too many")

        def later(count: int) -> list[list[str]]:
            rest = records[HEAD_ROWS :: 1 + len(records) // count]
            if not (whole or _DOCUMENT.match(text)):
                spread = source.spread(count, lines[len(head) - 1])
                rest = [_record(item) for item in map(_decode_leniently, spread) if item]
            return [self._cells(record) for record in rest]

        names, rows = list(map(label, self._fields)), list(map(self._cells, head))
        self.columns = make_columns(names, rows, None if self.whole else later)
        listed = {name for record in head for name, cell in record.items() if type(cell) is list}
        for column, name in zip(self.columns, self._fields, strict=True):
            column.holds_lists = name in listed and not column.distinct
        self.lists = [
            column
            for column, name in zip(self.columns, self._fields, strict=True)
            if holds_series(column, [record.get(name) for record in head])
        ]

    def is_like(self, text: str) -> bool:
        return is_json(text) and not (_DOCUMENT.match(self._text) or _DOCUMENT.match(text))

    def rows_of(self, text: str) -> tuple[int, str]:
        return 1, text

    def chunks(
        self, as_text: Collection[int], as_numbers: Collection[int], blocks: Blocks | None = None
    ) -> Iterator[Chunk]:
        known = set(self._fields)
        for lines, records in self._batches(self._account, blocks):
            if self._nested:
                records = [flatten(record) for record in records]
            for name in sorted(set(chain.from_iterable(records)) - known)[:5]:
                self._account.note(f"field {name!r}, absent from the first records, left out")
            columns = {}
            for at in (*as_text, *as_numbers):
                cells = [record.get(self._fields[at]) for record in records]
                columns[at] = _array(cells, at in as_text)
            yield Chunk(columns, lines.__getitem__)

    def rows(self) -> Iterator[tuple[int, list[str]]]:
        for lines, records in self._batches(self._account, None):
            yield from zip(lines, map(self._cells, records), strict=True)

    def _cells(self, record: Record) -> list[str]:
        record = flatten(record)
        return [_cell(record.get(name)) for name in self._fields]

    def _batches(
        self, account: Account, blocks: Blocks | None
    ) -> Iterator[tuple[list[int], list[Record]]]:
        if blocks is None:
            batches = items_of(self._source, self._text, account)
        else:
            batches = (_read_lines(text, first, account) for first, text in blocks)
        for lines, items in batches:
            yield lines, [item if type(item) is dict else _record(item) for item in items]


def items_of(
    source: TextSource, start: str, account: Account
) -> Iterator[tuple[list[int], list[Any]]]:
    """Yield a file's lines, or the items of its one document, in batches and with their numbers."""
    if _DOCUMENT.match(start):
        items = _unwrapped(_read_document(source))
        yield list(range(1, len(items) + 1)), items
        return
    for first, text in source.numbered_blocks():
        lines, items = _read_lines(text, first, account)
        if first == 1 and len(items) == 1 and isinstance(items[0], dict):
            items = _unwrapped(items[0])
            lines *= len(items)
        yield lines, items


def _read_lines(text: str, first: int, account: Account) -> tuple[list[int], list[Any]]:
    lines, items, broken = [], [], []
    for line, each in enumerate(text.split("\n"), first):
        try:
            item = _decode(each)
        except (msgspec.MsgspecError, RecursionError):
            each = each.strip().removesuffix(",")
            if not each or each.startswith(("//", "#", "```")):
                continue
            if (item := _decode_leniently(each)) is None:
                broken.append(line)
                continue
        lines.append(line)
        items.append(item)
    if len(broken) > max(1, len(items) / 4) or (broken and first == 1 and not items):
        raise InputError(f"line {broken[0]:,} is not valid JSON")
    if broken:
        account.set_aside("not valid JSON", "line", len(broken), f"line {broken[0]:,}")
    return lines, items


def _read_document(source: TextSource) -> Any:
    text = ""
    for block in source.blocks():
        text += block
        if len(text) > MAX_LINE:
            raise InputError(f"one JSON document may be up to {MAX_LINE >> 20} MB; use JSON Lines")
    try:
        return json.loads(re.sub(r"(?m)^\s*(//|```).*", "", text))
    except (ValueError, RecursionError) as error:
        raise InputError(f"this is not valid JSON ({error})") from None


def _unwrapped(document: Any) -> list[Any]:
    """The items of a list, or the records of an object that only wraps them, as in {"data": []}."""
    if isinstance(document, dict):
        lists = [value for value in flatten(document).values() if type(value) is list and value]
        wraps = len(lists) == 1 and all(map(_is_flat, lists[0])) and not any(identity(document))
        return lists[0] if wraps else [document]
    if not isinstance(document, list) or not any(isinstance(x, dict | list) for x in document):
        return [document]
    rows = all(type(item) is list for item in document)
    return [document] if rows and json_tables.clock_of(json_tables.of_list(document)) else document


def _is_flat(item: Any) -> bool:
    return type(item) is dict and not any(isinstance(x, dict | list) for x in item.values())


def _decode_leniently(line: str) -> Any:
    """Read what strict JSON forbids but Python writes: NaN and Infinity, and a trailing comma."""
    for text in (line, re.sub(r",\s*(?=[\]}]+$)", "", line)):
        try:
            return json.loads(text)
        except (ValueError, RecursionError):
            continue
    return None


def _record(item: Any) -> Record:
    if isinstance(item, dict):
        return item
    return {"series" if isinstance(item, list) else "value": item}


def flatten(record: Record, prefix: str = "") -> Record:
    flat = {}
    for name, value in record.items():
        if type(value) is dict and prefix.count(".") < 4 and len(name) <= MAX_NAME_LENGTH:
            flat.update(flatten(value, f"{prefix}{name}."))
        else:
            flat[prefix + name] = value
    return flat


def _cell(value: Any) -> str:
    if isinstance(value, list):
        return ""
    text = "" if value is None else str(value).strip()
    # JSON can spell half of a surrogate pair, which no output file can hold.
    return text if text.isascii() else text.encode("utf-8", "replace").decode()


def _array(cells: list[Any], as_text: bool) -> np.ndarray:
    if as_text:
        cells = [cell if type(cell) is str and cell.isascii() else _cell(cell) for cell in cells]
    elif (numbers := as_floats(cells)) is not None:
        return numbers
    return np.fromiter(cells, dtype=object, count=len(cells))


def as_floats(cells: list[Any]) -> np.ndarray | None:
    """Convert a list that holds only JSON numbers and nulls; return None for any other."""
    if not set(map(type, cells)) <= {float, int, type(None)}:
        return None
    try:
        return np.array(cells, dtype=np.float64)
    except OverflowError:
        return None
