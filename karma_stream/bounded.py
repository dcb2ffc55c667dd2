"""Tables of keys that forget their oldest entries, so that memory does not grow with the stream."""

from typing import TypeVar

Name = TypeVar("Name")
Value = TypeVar("Value")


def put_latest(table: dict[Name, Value], name: Name, value: Value, most: int) -> None:
    """Make an entry the latest of a table that holds up to `most`."""
    table.pop(name, None)
    table[name] = value
    if len(table) > most:
        del table[next(iter(table))]
