"""Tell the user how a table's columns are read."""

from collections.abc import Sequence

import numpy as np

from karma_stream.formats.tables import column_names
from karma_stream.formats.tables.cells import CellKind
from karma_stream.formats.tables.layout import Layout
from karma_stream.formats.tables.periods import Periods
from karma_stream.formats.tables.table import Column
from karma_stream.times import DAY


def shape_of(layout: Layout) -> str:
    if layout.by_row:
        return "a series a row"
    if layout.keys:
        return "long layout"
    return "a series a column" if len(layout.values) > 1 else "one series"


def jobs_of(layout: Layout, left_out: Sequence[Column]) -> str:
    """What each column was taken for."""
    parts = ["key " + _names(layout.keys, " + ")] if layout.keys else []
    if layout.time:
        parts.append("time " + _names(layout.time, " + "))
    elif not layout.by_row:
        parts.append("no time column")
    parts.append(f"value{'s' * (len(layout.values) > 1)} {_names(layout.values)}")
    if layout.quality:
        parts.append("quality " + _names(list(layout.quality)))
    if left_out:
        parts.append("left out " + _names(left_out))
    return ", ".join(parts)


def doubts(layout: Layout) -> list[str]:
    """What the user should know of a choice that the table leaves open."""
    if len(layout.time) != 1 or layout.time[0].kind != CellKind.DATE:
        return []
    return [
        f"if {key} counts the periods of a day, give --time '{layout.time[0].name}+{key.name}'"
        for key in layout.keys
        if key.name and not column_names.is_key(key) and Periods.counted_by(key)
        if not np.any(layout.time[0].numbers % DAY > 0)
    ]


def _names(columns: Sequence[Column], joint: str = ", ") -> str:
    quoted = [f"'{column.name:.40}'" if column.name else str(column) for column in columns]
    return (
        joint.join(quoted) if len(quoted) <= 3 else f"{quoted[0]} to {quoted[-1]} ({len(quoted)})"
    )
