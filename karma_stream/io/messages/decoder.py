"""Tell a message's format from its bytes, and pick out its keys, times and numbers."""

from __future__ import annotations

import json
import math
import struct
from array import array
from collections.abc import Callable, Iterable
from dataclasses import asdict, dataclass
from datetime import date
from typing import Any

import msgspec

from karma_stream.errors import InputError
from karma_stream.io.messages import avro, influx
from karma_stream.io.messages.endpoint import RequestError
from karma_stream.io.messages.reading import (
    MAX_KEY_BYTES,
    MAX_MESSAGE_BYTES,
    MAX_WINDOW,
    Reading,
    UnusableMessageError,
)
from karma_stream.io.times import EARLIEST_EPOCH, parse_time
from karma_stream.windows.sources import SOURCE_FIELDS, split_key
from karma_stream.windows.window import Key

_ABSENT: Any = object()
_MAX_TIME_LENGTH = 100
# No message this short has too long a key, or nests deeply.
_PLAIN_BYTES = 256
_decode_json = msgspec.json.Decoder().decode


@dataclass(frozen=True)
class Fields:
    """Where a message keeps its parts. `a.b` is `b` inside `a`; a time of "none" is not read.

    For Telegraf and line protocol, `value` picks one field; without it each is a series. `source`
    is a field or a tag; without it the usual names are tried.
    """

    key: str = "key"
    time: str = "time"
    value: str | None = None
    series: str = "series"
    source: str | None = None


class Decoder:
    """Turns one message into readings, all or none.

    >>> Decoder().decode(b"pump-1", b'{"time": 1700000000000, "value": 2.5}')
    [('pump-1', 1700000000000, 1700000000.0, 2.5)]
    """

    def __init__(self, fields: Fields | None = None, registry: avro.Registry | None = None) -> None:
        self._fields = fields or Fields()
        self._value = self._fields.value or "value"
        self._timed = self._fields.time.lower() != "none"
        self._registry = registry
        self._sources = (self._fields.source,) if self._fields.source else SOURCE_FIELDS
        # The sources that the last message's fields named, by key.
        self._named: dict[Key, Key] = {}
        nested = any("." in name for name in asdict(self._fields).values() if name)
        self._get: Any = _get_nested if nested else dict.get
        self._plain = _plain_sample_decoder(self._fields) if self._timed else None

    def decode(self, key: bytes | None, value: bytes, headers: avro.Headers = ()) -> list[Reading]:
        """Return the readings, or raise `UnusableMessageError`. `key` serves where they have none.

        `RequestError` means that the Schema Registry failed, not the message.
        """
        if len(value) > MAX_MESSAGE_BYTES:
            raise UnusableMessageError(
                "message too large", f"{len(value):,} bytes; the limit is {MAX_MESSAGE_BYTES:,}"
            )
        if self._named:
            self._named = {}
        if self._plain and not headers and len(value) < _PLAIN_BYTES:
            try:
                sample = self._plain(value)
                name = self.key(key) if sample.key is None else sample.key
                written, seconds = _time(sample.time)
                if source := sample.source or sample.host or sample.instance:
                    self._named[name] = source
                return [(name, written, seconds, sample.value)]
            except (msgspec.MsgspecError, ValueError):
                pass  # the general path reads it, or says why not
        try:
            readings = self._parse(key, value, headers)
        except (UnusableMessageError, RequestError):
            raise
        except Exception as error:  # whatever the bytes are, they must not stall their partition
            raise UnusableMessageError("unreadable message", f"{error!r:.200}") from None
        if not readings:
            raise UnusableMessageError("no value", "the message holds no numeric field to use")
        return readings

    def source_of(self, key: Key) -> Key:
        """The source of a key of the last message, or None if that follows from the key alone."""
        if key in self._named or self._fields.source is None:
            return self._named.get(key)
        return split_key(key, self._fields.source)[0]

    def key(self, key: bytes | None, headers: avro.Headers = ()) -> Key:
        """Read a message's own key: Avro, text, or failing those its bytes in hexadecimal."""
        if key is None:
            return None
        if self._registry and (framed := avro.schema_id(key, headers, avro.KEY_HEADER)):
            try:
                record = self._registry.read(*framed)
            except UnusableMessageError:
                return _checked_key(key.hex())
            if isinstance(record, dict):
                record = ",".join(map(str, record.values()))
            return _checked_key(record)
        try:
            return _checked_key(key.decode())
        except UnicodeDecodeError:
            return _checked_key(key.hex())

    def _parse(self, key: bytes | None, value: bytes, headers: avro.Headers) -> list[Reading]:
        if (headers or value[:1] == b"\0") and (
            framed := avro.schema_id(value, headers, avro.VALUE_HEADER)
        ):
            if self._registry is None:
                raise UnusableMessageError("unknown schema", "Avro needs --schema-registry")
            return self._read(self._registry.read(*framed), key, headers)
        try:
            document = _decode_json(value)
        except msgspec.MsgspecError:
            text = value.decode("utf-8-sig").strip()
            if not text.startswith(("{", "[")):
                return self._read_metrics(influx.parse_lines(text))
            document = _lenient_json(text)
        return self._read(document, key, headers)

    def _read(self, document: Any, key: bytes | None, headers: avro.Headers) -> list[Reading]:
        if isinstance(document, list) and document and isinstance(document[0], dict):
            return [reading for each in document for reading in self._read(each, key, headers)]
        if not isinstance(document, dict):
            data = _window(document) if isinstance(document, list) else _sample(document)
            return [(self.key(key, headers), None, None, data)]
        get, fields = self._get, self._fields
        series = get(document, fields.series, None)
        value = get(document, self._value, _ABSENT)
        if series is None and value is _ABSENT:
            return self._read_metrics(self._telegraf(document))
        name = get(document, fields.key, None)
        name = self.key(key, headers) if name is None else _checked_key(name)
        sources = (get(document, field, None) for field in self._sources)
        if (source := next(filter(_is_source, sources), None)) is not None:
            self._named[name] = _checked_key(source)
        written = None
        try:
            written, seconds = _time(get(document, fields.time, None) if self._timed else None)
            return [(name, written, seconds, _sample(value) if series is None else _window(series))]
        except UnusableMessageError as error:
            error.key, error.time = name, written
            raise

    def _telegraf(self, document: dict[str, Any]) -> Iterable[influx.Metric]:
        metrics = document.get("metrics")
        for metric in metrics if isinstance(metrics, list) else [document]:
            if not isinstance(metric, dict) or not isinstance(metric.get("fields"), dict):
                raise UnusableMessageError(
                    "no value",
                    f"no {self._fields.series!r} or {self._value!r} among {list(document)!r:.200}; "
                    "name the field with --series or --value",
                )
            name = influx.series_name(str(metric.get("name", "")), metric.get("tags") or {})
            yield name, metric["fields"], metric.get("timestamp")

    def _read_metrics(self, metrics: Iterable[influx.Metric]) -> list[Reading]:
        readings: list[Reading] = []
        wanted = self._fields.value
        for name, fields, timestamp in metrics:
            written, seconds = _time(timestamp if self._timed else None)
            readings += [
                (_checked_key(f"{name} {field}"), written, seconds, _sample(value))
                for field, value in fields.items()
                if type(value) in (int, float) and wanted in (None, field)
            ]
        return readings


def _plain_sample_decoder(fields: Fields) -> Callable[[bytes], Any] | None:
    """Return a quick decoder for the commonest message: one sample, with a number for its time."""
    names = asdict(fields) | {"value": fields.value or "value"}
    wanted = (source,) if (source := names.pop("source")) else SOURCE_FIELDS
    free = [name for name in wanted if name not in names.values()]
    # A part that is not wanted gets a name that no message has.
    names |= dict(zip(SOURCE_FIELDS, [*free, "_no_1", "_no_2", "_no_3"], strict=False))
    if len(set(names.values())) < len(names) or not all(map(str.isidentifier, names.values())):
        return None
    layout: list[Any] = [
        ("value", float),
        ("key", str | None, None),
        ("time", int | float | None, None),
        ("series", None, None),
        *((name, str | None, None) for name in SOURCE_FIELDS),
    ]
    return msgspec.json.Decoder(msgspec.defstruct("Sample", layout, rename=names, gc=False)).decode


def _is_source(name: Any) -> bool:
    """A field of one of these names may hold anything, which must not cost its sample."""
    try:
        return type(name) in (str, int) and name != "" and _checked_key(name) is not None
    except UnusableMessageError:
        return False


def _get_nested(document: Any, path: str, default: Any) -> Any:
    if path in document:
        return document[path]
    for name in path.split("."):
        if not isinstance(document, dict) or name not in document:
            return default
        document = document[name]
    return document


def _lenient_json(text: str) -> Any:
    """Read what strict JSON refuses: NaN as Python writes it, and several documents in a row."""
    decoder, documents, at = json.JSONDecoder(), [], 0
    try:
        while at < len(text):
            document, at = decoder.raw_decode(text, at)
            documents.append(document)
            while at < len(text) and text[at].isspace():
                at += 1
    except ValueError as error:
        raise UnusableMessageError("unreadable message", f"bad JSON: {error}") from None
    return documents[0] if len(documents) == 1 else documents


def _checked_key(key: Any) -> Key:
    if type(key) is int and abs(key) < 2**63:
        return key
    if isinstance(key, dict | list | bytes | bool):
        raise UnusableMessageError("bad key", f"a key is text or a number, not {key!r:.60}")
    text = str(key)
    try:
        size = len(text.encode())
    except UnicodeEncodeError:
        raise UnusableMessageError("bad key", f"{text!a:.60} is not valid Unicode") from None
    if size > MAX_KEY_BYTES:
        raise UnusableMessageError("bad key", f"{size:,} bytes; the limit is {MAX_KEY_BYTES:,}")
    return text


def _time(time: Any) -> tuple[int | float | str | None, float | None]:
    if time is None:
        return None, None
    if type(time) in (int, float) and -EARLIEST_EPOCH < time < 1e11:
        return time, float(time)
    if isinstance(time, date):
        time = time.isoformat()
    try:
        if isinstance(time, str) and len(time.encode()) > _MAX_TIME_LENGTH:
            raise InputError(f"{time!r:.60} is not a time")
        seconds = parse_time(time)
    except (InputError, UnicodeEncodeError) as error:
        raise UnusableMessageError("bad time", str(error)) from None
    if seconds is None:
        return None, None
    return (float(time) if isinstance(time, int) and abs(time) >= 2**63 else time), seconds


def _number(value: Any) -> float:
    try:
        return math.nan if value is None else float(value)
    except (TypeError, ValueError, OverflowError):
        raise UnusableMessageError("not numeric", f"{value!a:.60} is not a number") from None


def _sample(value: Any) -> float:
    number = value if type(value) is float else _number(value)
    if math.isinf(number):
        raise UnusableMessageError("infinite", "the value is infinite")
    return number


def _window(values: Any) -> array[float]:
    if not isinstance(values, list):
        raise UnusableMessageError("not numeric", f"{values!a:.60} is not a list of numbers")
    if len(values) > MAX_WINDOW:
        raise UnusableMessageError(
            "window too long", f"{len(values):,} values; the limit is {MAX_WINDOW:,}"
        )
    try:
        # Several times as fast as letting `array` convert the list.
        return array("d", struct.pack(f"{len(values)}d", *values))
    except (struct.error, OverflowError):
        return array("d", map(_number, values))
