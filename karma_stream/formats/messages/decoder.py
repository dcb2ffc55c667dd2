"""Tell a message's format from its bytes, and pick out its keys, times and numbers."""

from __future__ import annotations

import re
from collections.abc import Iterable
from functools import lru_cache
from typing import Any

import msgspec

from karma_stream.endpoint import RequestError
from karma_stream.formats.messages import avro, envelopes, influx, monitoring, otlp
from karma_stream.formats.messages.advice import Advice
from karma_stream.formats.messages.checks import (
    checked_key,
    checked_sample,
    checked_time,
    checked_window,
)
from karma_stream.formats.messages.envelopes import NOT_JSON
from karma_stream.formats.messages.message import (
    MAX_MESSAGE_BYTES,
    Point,
    Reading,
    UnusableMessageError,
)
from karma_stream.formats.messages.monitoring import MetricFormats
from karma_stream.formats.messages.record_fields import KAFKA_TIME, NO_TIME, Fields
from karma_stream.formats.selection import Selection
from karma_stream.windows.key_names import split_key
from karma_stream.windows.window import Key

_ABSENT: Any = object()
# No message this short has too long a key, or nests deeply.
_PLAIN_BYTES = 256
_KEYS_REMEMBERED = 1 << 16
_OTHER_TIME_FIELDS = ("timestamp", "ts", "@timestamp", "datetime")
_DEFAULTS = Fields()
_WHOLE_NUMBER = re.compile("[0-9]{1,18}")


class Decoder:
    """Turns one message into readings, all or none.

    >>> Decoder().decode(b"pump-1", b'{"time": 1700000000000, "value": 2.5}')
    [('pump-1', 1700000000000, 1700000000.0, 2.5)]
    """

    def __init__(
        self,
        fields: Fields = _DEFAULTS,
        registry: avro.Registry | None = None,
        selection: Selection | None = None,
        advice: Advice | None = None,
    ) -> None:
        self._fields, self._registry, self.advice = fields, registry, advice or Advice()
        self._value, self._clock = fields.value or "value", fields.time.lower()
        self._key_fields = [name.strip() for name in fields.key.split(",")]
        self._sources, self.formats = fields.sources(), MetricFormats(fields.value, fields.source)
        self._get, self._plain = fields.getter(), fields.plain_sample_decoder()
        selective = selection is not None and not selection.takes_all
        self._takes = selection and selective and lru_cache(_KEYS_REMEMBERED)(selection.takes)
        # Of the message in hand: its own key, headers and time, and the sources that it names.
        self._key: bytes | None = None
        self._headers: avro.Headers = ()
        self._stamp: float | None = None
        self._named: dict[Key, Key] = {}
        # The first plain sample to lack some parts goes the general path, which advises on that.
        self._advised: set[tuple[bool, ...]] = set()

    def decode(
        self,
        key: bytes | None,
        value: bytes,
        headers: avro.Headers = (),
        stamp: float | None = None,
    ) -> list[Reading]:
        """Return the readings, or raise `UnusableMessageError`. `key` serves where they have none.

        `stamp` is the message's own time. `RequestError` means that the Schema Registry failed.
        """
        if len(value) > MAX_MESSAGE_BYTES:
            raise UnusableMessageError(
                "message too large", f"{len(value):,} bytes; the limit is {MAX_MESSAGE_BYTES:,}"
            )
        if self._named:
            self._named = {}
        quick = self._plain and not headers and len(value) < _PLAIN_BYTES
        if quick and (readings := self._plain_sample(key, value)) is not None:
            return readings
        self._key, self._headers, self._stamp = key, headers, stamp
        try:
            return self._parse(value)
        except (UnusableMessageError, RequestError):
            raise
        except Exception as error:  # whatever the bytes are, they must not stall their partition
            raise UnusableMessageError("unreadable message", f"{error!r:.200}") from None

    def source_of(self, key: Key) -> Key:
        """The source of a key of the last message, or None if that follows from the key alone."""
        if key in self._named or self._fields.source is None:
            return self._named.get(key)
        return split_key(key, self._fields.source)[0]

    def key(self, key: bytes | None, headers: avro.Headers = ()) -> Key:
        """Read a message's own key: a record, text, or failing those its bytes in hexadecimal."""
        if key is None:
            return None
        try:
            record = self._key_record(key, headers)
        except RequestError:
            raise
        except Exception:  # whatever the bytes are, they must not stall their partition
            return checked_key(key.hex())
        if record is not NOT_JSON:
            return _record_as_key(record)
        try:
            return checked_key(key.decode())
        except UnicodeDecodeError:
            return checked_key(key.hex())

    def spellings(self, key: bytes | None, headers: avro.Headers = ()) -> list[Key]:
        """The keys that a tombstone's may stand for. It is text even where theirs are numbers."""
        names = [self.key(each, headers) for each in (key, envelopes.connect_key(key))]
        numbers = [int(n) for n in names if isinstance(n, str) and _WHOLE_NUMBER.fullmatch(n)]
        return list(dict.fromkeys([*names, *numbers]))

    def _key_record(self, key: bytes, headers: avro.Headers) -> Any:
        if framed := avro.schema_id(key, headers, avro.KEY_HEADER):
            record = envelopes.framed_json(framed[1])
            return self._registry.read(*framed) if record is NOT_JSON and self._registry else record
        return NOT_JSON

    def _plain_sample(self, key: bytes | None, value: bytes) -> list[Reading] | None:
        """None leaves it to the general path, which reads it or says why not."""
        assert self._plain
        try:
            sample = self._plain(value)
            if sample.key is None and (sample.labels or sample.tags):
                return None
            name = self.key(key) if sample.key is None else sample.key
            written, seconds = checked_time(sample.time)
        except (msgspec.MsgspecError, ValueError):
            return None
        source = sample.source or sample.host or sample.instance
        if sample.key is None or seconds is None or (self._fields.source and not source):
            lacking = sample.key is None, name is None, seconds is None, not source
            if lacking not in self._advised:
                self._advised.add(lacking)
                return None
        if self._takes and not self._takes(name):
            return []
        if source:
            self._named[name] = source
        return [(name, written, seconds, sample.value)]

    def _parse(self, value: bytes) -> list[Reading]:
        if framed := avro.schema_id(value, self._headers, avro.VALUE_HEADER):
            if (document := envelopes.framed_json(framed[1])) is not NOT_JSON:
                return self._read(document)
            if self._registry is None:
                raise UnusableMessageError("unknown schema", "Avro needs --schema-registry")
            return self._read(self._registry.read(*framed))
        if (document := envelopes.strict_json(value)) is not NOT_JSON:
            return self._read(document)
        may_be_otlp = value[:1] == otlp.FIRST_BYTE
        if may_be_otlp and (points := otlp.from_protobuf(value, self.formats.table)) is not None:
            return self._read_points(points)
        text = value.decode("utf-8-sig").strip()
        if text.startswith(("{", "[")):
            return self._read(envelopes.lenient_json(text))
        return self._read_points(self.formats.influx_points(influx.parse_lines(text)))

    def _read(self, document: Any) -> list[Reading]:
        if isinstance(document, list) and document and isinstance(document[0], dict):
            return [reading for each in document for reading in self._read(each)]
        if not isinstance(document, dict):
            convert = checked_window if isinstance(document, list) else checked_sample
            return self._reading(self._own_key(), None, convert, document)
        series = self._get(document, self._fields.series, None)
        value = self._get(document, self._value, _ABSENT)
        if series is None and value is _ABSENT and envelopes.is_connect(document):
            self._key = envelopes.connect_key(self._key)
            return self._read(envelopes.connect_payload(document))
        data = value if series is None else series
        # Query APIs use these two names as well, for a list of series or of values beside times.
        listed = isinstance(data, list) and data and (series is None or isinstance(data[0], dict))
        points = self.formats.points(document) if data is _ABSENT or listed else None
        if points is not None:
            return self._read_points(points)
        if data is _ABSENT:
            raise UnusableMessageError(
                "no value",
                f"no {self._fields.series!r} or {self._value!r} among {list(document)!r:.200}; "
                "name the field with --series or --value",
            )
        return self._read_record(
            document, checked_sample if series is None else checked_window, data
        )

    def _read_record(self, record: dict[str, Any], convert: Any, data: Any) -> list[Reading]:
        time, key = self._get(record, self._fields.time, None), self._key_in(record)
        if key is None and (key := self._labelled_key(record)) is not None and time is None:
            time = record.get("timestamp")
        if key is None and (key := self._own_key()) is None:
            texts = [name for name, value in record.items() if isinstance(value, str)]
            unused = [name for name in texts if name not in (self._value, self._fields.time)]
            if convert is checked_sample:
                self.advice.unnamed("--key", unused, "Samples have no key, so all are one series")
        if time is None and self._clock not in (NO_TIME, KAFKA_TIME):
            self._advise_on_time(record)
        sources = (self._get(record, field, None) for field in self._sources)
        if (source := next(filter(_is_source, sources), None)) is not None:
            self._named[key] = checked_key(source)
        elif (field := self._fields.source) and f"{field}=" not in str(key):
            self.advice.absent("--source", field, record, "its key tells its source")
        return self._reading(key, time, convert, data)

    def _key_in(self, record: dict[str, Any]) -> Key:
        """The key that the record's own fields give. Several are joined as a file's columns are."""
        if (key := self._get(record, self._fields.key, None)) is not None:
            return checked_key(key)
        if self._fields.key == _DEFAULTS.key:
            return None
        parts = {field: self._get(record, field, None) for field in self._key_fields}
        present = [str(checked_key(part)) for part in parts.values() if part is not None]
        for field in (field for field, part in parts.items() if part is None):
            instead = "its key is made without it" if present else "its Kafka key serves"
            self.advice.absent("--key", field, record, instead)
        return checked_key("/".join(present)) if present else None

    def _labelled_key(self, record: dict[str, Any]) -> Key:
        """A Kafka key comes first, unless the labels are Prometheus's own."""
        labels = record.get("labels")
        if self._key is not None and not (isinstance(labels, dict) and "__name__" in labels):
            return None
        return (key := monitoring.labelled_key(record)) and checked_key(key)

    def _own_key(self) -> Key:
        return self.key(self._key, self._headers)

    def _advise_on_time(self, record: dict[str, Any]) -> None:
        if self._fields.time != _DEFAULTS.time:
            self.advice.absent("--time", self._fields.time, record, "it is read without a time")
        else:
            unused = [name for name in _OTHER_TIME_FIELDS if name in record]
            self.advice.unnamed("--time", unused, "Messages are read without their time")

    def _reading(self, key: Key, time: Any, convert: Any, data: Any) -> list[Reading]:
        if self._takes and not self._takes(key):
            return []
        written = None
        try:
            written, seconds = self._time(time)
            return [(key, written, seconds, convert(data))]
        except UnusableMessageError as error:
            error.key, error.time = key, written
            raise

    def _time(self, time: Any) -> tuple[int | float | str | None, float | None]:
        if self._clock == KAFKA_TIME:
            return self._stamp, self._stamp
        return checked_time(None if self._clock == NO_TIME else time)

    def _read_points(self, points: Iterable[Point]) -> list[Reading]:
        readings: list[Reading] = []
        written, times, any_point = None, self._time(None), False
        for name, time, value in points:
            key, any_point = checked_key(name) if name else self._own_key(), True
            if not self._takes or self._takes(key):
                if time is not written:  # the fields of one metric share their time
                    written, times = time, self._time(time)
                readings.append((key, *times, checked_sample(value)))
                if name in self.formats.sources:
                    self._named[key] = self.formats.sources[name]
        if not any_point:
            raise UnusableMessageError("no value", "the message holds no numeric field to use")
        return readings


def _record_as_key(record: Any) -> Key:
    return checked_key(",".join(map(str, record.values())) if isinstance(record, dict) else record)


def _is_source(name: Any) -> bool:
    """A field of one of these names may hold anything, which must not cost its sample."""
    try:
        return type(name) in (str, int) and name != "" and checked_key(name) is not None
    except UnusableMessageError:
        return False
