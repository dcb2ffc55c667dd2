"""Excel workbooks as delimited text, since a sheet has titles, notes and totals as that does."""

from __future__ import annotations

import csv
import io
import warnings
from collections.abc import Iterator
from datetime import date, datetime, time, timedelta
from itertools import islice
from typing import IO, Any

from karma_stream.errors import InputError
from karma_stream.formats.extras import need
from karma_stream.formats.hints import Account
from karma_stream.formats.unpacking import check_archive_size

# The line by which a CSV file declares its separator.
_DECLARATION = "sep=,\n"


def excel_text(stream: IO[bytes], size: int, wanted: str | None, account: Account) -> Iterator[str]:
    """Yield the rows of the one sheet that holds numbers, or of the sheet named."""
    openpyxl = need("openpyxl", "excel")
    try:
        check_archive_size(stream, size)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about styles and other things that we do not read
            book = openpyxl.load_workbook(stream, read_only=True, data_only=True)
        sheet = _choose_sheet(book.worksheets, wanted)
        account.note(f"Excel sheet {sheet.title!r}")
        sheet.reset_dimensions()  # some writers record a wrong size
        rows, header = sheet.iter_rows(values_only=True), _DECLARATION
        while block := [[_text(cell) for cell in row] for row in islice(rows, 5_000)]:
            width = max(map(len, block))
            yield header + _csv([row + [""] * (width - len(row)) for row in block])
            header = ""
    except InputError:
        raise
    except Exception as error:  # openpyxl lets through whatever zipfile and the XML parser raise
        raise InputError(f"this is not a readable Excel workbook ({error})") from None


def _choose_sheet(sheets: list[Any], wanted: str | None) -> Any:
    titles = ", ".join(repr(sheet.title) for sheet in sheets)
    if wanted is not None:
        named = [sheet for sheet in sheets if sheet.title.casefold() == wanted.casefold()]
        if not named:
            raise InputError(f"there is no sheet {wanted!r}; the sheets are {titles}")
        return named[0]
    filled = [sheet for sheet in sheets if _holds_data(sheet)]
    if len(filled) > 1:
        raise InputError(f"several sheets hold data; choose one of {titles} with --sheet")
    return (filled or sheets)[0]


def _holds_data(sheet: Any) -> bool:
    sheet.reset_dimensions()
    cells = (cell for row in islice(sheet.iter_rows(values_only=True), 200) for cell in row)
    return sum(_text(cell).lstrip("-")[:1].isdigit() for cell in cells) >= 16


def _text(cell: Any) -> str:
    if isinstance(cell, datetime | date | time):
        return cell.isoformat()
    if isinstance(cell, timedelta):
        return repr(cell.total_seconds())
    return "" if cell is None else str(cell)


def _csv(rows: list[list[str]]) -> str:
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(rows)
    return text.getvalue()
