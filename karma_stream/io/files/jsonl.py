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
from karma_stream.io.files.cells import Numbers, label
from karma_stream.io.files.hints import Account, Hints
from karma_stream.io.files.source import MAX_LINE, Source
from karma_stream.io.files.table import HEAD_ROWS, MAX_COLUMNS, Chunk, Column

_COMMENT = r"(?:\s*(?://|#|```)[^\n]*\n)*\s*"
_JSON = re.compile(_COMMENT + r'(\{\s*["}]|\[\s*([\[{]|null|NaN|[-\d][^\]]*\]\s*(\n|$)))')
_DOCUMENT = re.compile(_COMMENT + r"(\[\s*[\[{]|[\[{] *\n)")
_decode = msgspec.json.Decoder().decode

Record = dict[str, Any]


def is_json(text: str) -> bool:
    """Say whether the start of a file is JSON."""
    return bool(_JSON.match(text))


class JsonLines:
    """A `Table` of JSON records. Nested fields get dotted names; `lists` hold whole series."""

    ragged = False

    def __init__(self, source: Source, text: str, whole: bool, hints: Hints, account: Account):
        self._source, self._account = source, account
        self._document = bool(_DOCUMENT.match(text))
        self.numbers = Numbers(hints.decimal, ",", account)
        account.note("JSON" if self._document else "JSON Lines")
        records = next(self._batches(Account("")), ([], []))[1]
        if not records:
            raise InputError("there are no JSON records")
        self.whole = whole and len(records) <= HEAD_ROWS
        records = records[:HEAD_ROWS]
        self._nested = any(type(v) is dict for record in records for v in record.values())
        records = [_flatten(record) for record in records]
        self._fields = list(dict.fromkeys(chain.from_iterable(records)))
        if len(self._fields) > min(MAX_COLUMNS, 10_000_000 // len(records)):
            raise InputError(f"the records have {len(self._fields):,} different fields: too many")
        self.columns = [
            Column(at, label(name), [_cell(record.get(name)) for record in records])
            for at, name in enumerate(self._fields)
        ]
        self.lists = [
            column
            for column, name in zip(self.columns, self._fields, strict=True)
            if 2 * sum(_is_series(record.get(name)) for record in records) > len(records) - 1
            or (column.words == ["series"] and any(_is_series(r.get(name)) for r in records))
        ]

    def chunks(self, as_text: Collection[int], as_numbers: Collection[int]) -> Iterator[Chunk]:
        known = set(self._fields)
        for lines, records in self._batches(self._account):
            if self._nested:
                records = [_flatten(record) for record in records]
            for name in sorted(set(chain.from_iterable(records)) - known)[:5]:
                self._account.note(f"field {name!r}, absent from the first records, left out")
            columns = {}
            for at in (*as_text, *as_numbers):
                cells = [record.get(self._fields[at]) for record in records]
                columns[at] = _array(cells, at in as_text)
            yield Chunk(columns, lines.__getitem__)

    def rows(self) -> Iterator[tuple[int, list[str]]]:
        for lines, records in self._batches(self._account):
            for line, record in zip(lines, map(_flatten, records), strict=True):
                yield line, [_cell(record.get(name)) for name in self._fields]

    def _batches(self, account: Account) -> Iterator[tuple[list[int], list[Record]]]:
        if self._document:
            items = self._read_document()
            yield list(range(1, len(items) + 1)), [_record(item) for item in items]
            return
        first = 1
        for text in self._source.blocks():
            lines, records, broken = [], [], []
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
                records.append(item if type(item) is dict else _record(item))
            if len(broken) > max(1, len(records) / 4) or (broken and first == 1 and not records):
                raise InputError(f"line {broken[0]:,} is not valid JSON")
            if broken:
                account.set_aside("not valid JSON", "line", len(broken), f"line {broken[0]:,}")
            yield lines, records
            first += text.count("\n")

    def _read_document(self) -> list[Any]:
        text = ""
        for block in self._source.blocks():
            text += block
            if len(text) > MAX_LINE:
                raise InputError(f"one JSON array may be up to {MAX_LINE >> 20} MB; use JSON Lines")
        try:
            document = json.loads(re.sub(r"(?m)^\s*(//|```).*", "", text))
        except (ValueError, RecursionError) as error:
            raise InputError(f"this is not valid JSON ({error})") from None
        if not isinstance(document, list):
            return [document]
        return document if any(isinstance(x, dict | list) for x in document) else [document]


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


def _flatten(record: Record, prefix: str = "") -> Record:
    flat = {}
    for name, value in record.items():
        if type(value) is dict and prefix.count(".") < 4:
            flat.update(_flatten(value, f"{prefix}{name}."))
        else:
            flat[prefix + name] = value
    return flat


def _is_series(value: Any) -> bool:
    return type(value) is list and any(
        type(each) in (int, float) or (type(each) is str and each.lstrip("-")[:1].isdigit())
        for each in value
    )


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
