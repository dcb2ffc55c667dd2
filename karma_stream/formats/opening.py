"""Choose how to read a file, by its content."""

from __future__ import annotations

from karma_stream.formats.hints import Account, Hints
from karma_stream.formats.input_rows import EmptyFileError, Input
from karma_stream.formats.point_input import MetricFile, holds_metrics
from karma_stream.formats.tables.delimited import Delimited
from karma_stream.formats.tables.jsonl import JsonLines, is_json
from karma_stream.formats.tables.log_layout import find_log_layout
from karma_stream.formats.tables.log_table import LogTable
from karma_stream.formats.tables.table import TextTable
from karma_stream.formats.tables.table_input import TableInput
from karma_stream.formats.tables.typed_table import TypedTable
from karma_stream.formats.text_source import TextSource


def open_input(source: TextSource, name: str, hints: Hints, account: Account) -> Input:
    """`name` is the key of a lone series."""
    typed = source.typed
    if typed is None or (typed.is_nested and _are_metrics(source, hints)):
        return _open_text(source, name, hints, account)
    return TableInput(source, TypedTable(typed, hints, account), name, hints, account)


def _are_metrics(source: TextSource, hints: Hints) -> bool:
    """Whether nested rows are the records of a monitoring tool."""
    return holds_metrics(source, next(source.blocks(), ""), hints)


def _open_text(source: TextSource, name: str, hints: Hints, account: Account) -> Input:
    blocks = source.blocks()
    text = next(blocks, "")
    whole = next(blocks, None) is None
    if not text.strip():
        raise EmptyFileError
    if holds_metrics(source, text, hints):
        return MetricFile(source, text, name, hints, account)
    return TableInput(source, text_table(source, text, whole, hints, account), name, hints, account)


def text_table(
    source: TextSource, text: str, whole: bool, hints: Hints, account: Account
) -> TextTable:
    """The table in a source that starts with `text`, which may be the `whole` of it."""
    if is_json(text):
        return JsonLines(source, text, whole, hints, account)
    if layout := find_log_layout(text, hints, account):
        return LogTable(source, layout, whole, hints, account)
    return Delimited(source, text, whole, hints, account)
