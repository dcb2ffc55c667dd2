"""What a state folder stores, as MessagePack after a checksum."""

from __future__ import annotations

import zlib
from typing import Any, TypeVar

import msgspec
import numpy as np

from karma_stream.errors import ModelFileError
from karma_stream.formats.precedents import Precedents
from karma_stream.live.journaling import to_msgpack
from karma_stream.windows.collection import Windows
from karma_stream.windows.samples import Samples
from karma_stream.windows.window import Key

T = TypeVar("T")

_CHECKSUM_BYTES = 4


class ServiceState(msgspec.Struct):
    """What is stored with every commit. It holds no login, and no address but the service's own.

    `model` is the SHA-256 of the model file that it started from. `step` and `position`, the last
    step that has been read from Prometheus, are in milliseconds.
    """

    group: str
    windowing: dict[str, Any]
    model: str | None = None
    queries: list[str] = []  # none for a pipe
    step: int | None = None
    position: int | None = None
    is_live: bool = False  # the history has been read, so alerts are sent
    withheld: list[str] = []  # the ids of alerts from the history that are open, and were not sent
    resolving_since: float = 0.0  # when `resolved` was last unmuted
    read_at: float | None = None  # when samples last came
    url: str = ""  # of its HTTP server


class JournalEntry(msgspec.Struct, omit_defaults=True):
    """One batch of input. Arrays are little-endian.

    The series since the snapshot are numbered in their order of arrival, so that each is spelled
    once. `series` has the numbers of this batch's, which its `codes` point into.
    """

    new_series: list[tuple[Key, Key]] = []  # each with its source
    series: bytes = b""
    codes: bytes = b""
    times: bytes = b""
    values: bytes = b""
    counters: dict[str, int] = {}
    partial_until: float | None = None
    windows: list[tuple[bytes, Key, float | None]] = []  # for input that comes as whole windows
    precedents: Precedents | None = None  # those that are new
    is_first: bool = False  # the first batch after a start, which may repeat earlier input


class SeriesNumbers:
    """Turns batches into journal entries and back. Each snapshot begins a new one."""

    def __init__(self) -> None:
        self._series: list[tuple[Key, Key]] = []
        self._numbers: dict[tuple[Key, Key], int] = {}

    def entry(self, batch: Samples | Windows) -> JournalEntry:
        if isinstance(batch, Windows):
            rows = [(_bytes(each.series, "<f8"), each.key, each.time) for each in batch.each()]
            return JournalEntry(windows=rows)
        pairs = list(zip(batch.keys, batch.sources or [None] * len(batch.keys), strict=True))
        new = [pair for pair in dict.fromkeys(pairs) if pair not in self._numbers]
        self._add(new)
        declared = batch.counters
        return JournalEntry(
            new,
            _bytes([self._numbers[pair] for pair in pairs], "<u4"),
            _bytes(batch.codes, "<u4"),
            _bytes(batch.times, "<f8"),
            _bytes(batch.values, "<f8"),
            {str(key): declared[key] for key in batch.keys if key in declared} if declared else {},
            batch.partial_until,
        )

    def batch(self, entry: JournalEntry) -> Samples | Windows:
        if entry.windows:
            rows, keys, times = map(list, zip(*entry.windows, strict=True))
            return Windows.of_plain([np.frombuffer(row, "<f8").copy() for row in rows], keys, times)
        self._add(entry.new_series)
        pairs = [self._series[number] for number in np.frombuffer(entry.series, "<u4").tolist()]
        keys, sources = map(list, zip(*pairs, strict=True))
        codes = np.frombuffer(entry.codes, "<u4").astype(np.int64)
        seconds, values = (np.frombuffer(x, "<f8").copy() for x in (entry.times, entry.values))
        named = sources if sources.count(None) < len(sources) else None
        samples = Samples(keys, codes, seconds, values, named, counters=entry.counters)
        return samples._replace(partial_until=entry.partial_until)

    def _add(self, new: list[tuple[Key, Key]]) -> None:
        self._numbers |= {pair: len(self._series) + at for at, pair in enumerate(new)}
        self._series += new


def seal(value: Any) -> bytes:
    """Encode a record, after its checksum."""
    data = to_msgpack(value)
    return zlib.crc32(data).to_bytes(_CHECKSUM_BYTES, "little") + data


def unseal(sealed: bytes | None, kind: type[T]) -> T:
    """Decode what `seal` gave. Kernels check no bounds, so damage must be found here."""
    if not isinstance(sealed, bytes):
        raise ModelFileError("damaged: a record is missing")
    checksum, data = sealed[:_CHECKSUM_BYTES], memoryview(sealed)[_CHECKSUM_BYTES:]
    if zlib.crc32(data).to_bytes(_CHECKSUM_BYTES, "little") != checksum:
        raise ModelFileError("damaged: a record's checksum does not match")
    try:
        return msgspec.msgpack.decode(data, type=kind)
    except msgspec.DecodeError as error:
        raise ModelFileError(f"damaged: {error}") from None


def _bytes(column: Any, kind: str) -> bytes:
    return np.asarray(column).astype(kind).tobytes()
