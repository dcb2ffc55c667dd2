"""Choose how to read a file, by its content."""

from __future__ import annotations

from karma_stream.errors import InputError
from karma_stream.io.files.batches import Input
from karma_stream.io.files.delimited import Delimited
from karma_stream.io.files.hints import Account, Hints
from karma_stream.io.files.jsonl import JsonLines, is_json
from karma_stream.io.files.metrics import MetricFile, holds_metrics
from karma_stream.io.files.scan import Scan
from karma_stream.io.files.source import Source


def open_input(source: Source, name: str, hints: Hints, account: Account) -> Input:
    """`name` is the key of a lone series."""
    blocks = source.blocks()
    text = next(blocks, "")
    whole = next(blocks, None) is None
    if not text.strip():
        raise InputError("the file is empty")
    if holds_metrics(source, text, hints):
        return MetricFile(source, text, name, hints, account)
    table = (JsonLines if is_json(text) else Delimited)(source, text, whole, hints, account)
    return Scan(source, table, name, hints, account)
