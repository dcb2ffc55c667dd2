"""Where a JSON or Avro record keeps its parts."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import asdict, dataclass
from typing import Any

import msgspec

from karma_stream.windows.key_names import SOURCE_FIELDS

# In place of a field, `time` may ask for no time, or for the timestamp of the message itself.
NO_TIME, KAFKA_TIME = "none", "kafka"


@dataclass(frozen=True)
class Fields:
    """`a.b` is `b` inside `a`. `key` may list several fields, with commas between.

    For Telegraf and line protocol, `value` picks one field; without it each is a series. `source`
    is a field or a tag; without it the usual names are tried.
    """

    key: str = "key"
    time: str = "time"
    value: str | None = None
    series: str = "series"
    source: str | None = None

    def sources(self) -> list[str]:
        """The fields that may name a source, in order of precedence."""
        taken = (self.key, self.time, self.value, self.series)
        return [self.source] if self.source else [n for n in SOURCE_FIELDS if n not in taken]

    def getter(self) -> Callable[[Any, str, Any], Any]:
        """A function like `dict.get` that can reach all of these fields."""
        nested = any("." in name for name in asdict(self).values() if name)
        return _get_nested if nested else dict.get

    def plain_sample_decoder(self) -> Callable[[bytes], Any] | None:
        """A quick decoder for the commonest message: one sample, with a number for its time."""
        names = asdict(self) | {"value": self.value or "value"}
        # A part that is not wanted gets a name that no message has.
        names |= dict(
            zip(SOURCE_FIELDS, [*self.sources(), "_no_1", "_no_2", "_no_3"], strict=False)
        )
        spellings = list(names.values())
        if len(set(spellings)) < len(names) or not all(map(str.isidentifier, spellings)):
            return None
        if self.time.lower() in (NO_TIME, KAFKA_TIME) or {"labels", "tags"} & set(spellings):
            return None
        layout: list[Any] = [
            ("value", float),
            ("key", str | None, None),
            ("time", int | float | None, None),
            *((name, str | None, None) for name in SOURCE_FIELDS),
            ("series", None, None),
            *((name, msgspec.Raw, None) for name in ("labels", "tags")),
        ]
        sample = msgspec.defstruct("Sample", layout, rename=names, gc=False)
        return msgspec.json.Decoder(sample).decode


def _get_nested(document: Any, path: str, default: Any) -> Any:
    if path in document:
        return document[path]
    for name in path.split("."):
        if not isinstance(document, dict) or name not in document:
            return default
        document = document[name]
    return document
