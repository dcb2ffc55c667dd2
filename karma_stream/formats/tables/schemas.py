"""Note how a table is read, and read a later table with the same header in the same way."""

from hashlib import sha256

from karma_stream.formats.hints import SHORTEST_SERIES, Hints
from karma_stream.formats.precedents import Schema
from karma_stream.formats.tables.layout import Layout
from karma_stream.formats.tables.table import Table
from karma_stream.formats.tables.time_columns import TimeColumns


def header_digest(table: Table, hints: Hints) -> str:
    """Tables are alike if they have the same header, and the same options about their columns."""
    options: tuple[object, ...]
    options = hints.layout, hints.key, hints.time, hints.value, hints.source, hints.missing
    # A model's stored digests were made without this option, so it counts only if it is given.
    options += (hints.time_format,) if hints.time_format else ()
    names = [column.name for column in table.columns]
    return sha256(ascii((names, options)).encode()).hexdigest()[:16]


def known_schema(table: Table, hints: Hints) -> Schema | None:
    """Without a header, tables are alike only in width, so a long one is judged by itself."""
    is_short = len(table.columns[0].cells) < SHORTEST_SERIES
    if is_short or any(column.name for column in table.columns):
        return hints.precedents.tables.get(header_digest(table, hints))
    return None


def layout_by(schema: Schema, table: Table) -> Layout:
    columns, not_values = table.columns, set(schema.not_values)
    layout = Layout(
        keys=[columns[at] for at in schema.keys],
        time=[columns[at] for at, _ in schema.time],
        values=[column for column in columns if column.position not in not_values],
        source=None if schema.source is None else columns[schema.source],
    )
    for at, part in schema.time:
        columns[at].part = part
    for at, rated, good_code in schema.quality:
        columns[at].good_code = good_code
        layout.quality[columns[at]] = None if rated is None else columns[rated]
    return layout


def schema_of(layout: Layout, table: Table, clock: TimeColumns | None) -> Schema:
    values = set(layout.values)
    return Schema(
        keys=[column.position for column in layout.keys],
        time=[(column.position, column.part) for column in layout.time],
        not_values=[column.position for column in table.columns if column not in values],
        source=layout.source.position if layout.source else None,
        quality=[
            (column.position, rated.position if rated else None, column.good_code)
            for column, rated in layout.quality.items()
        ],
        decimal=table.numbers.mark or table.numbers.usual_mark,
        day_first=clock.day_first if clock else None,
        plain_times=bool(clock and not clock.dated),
    )
