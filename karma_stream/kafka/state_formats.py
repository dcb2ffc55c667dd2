"""What the service keeps in its internal topics, as MessagePack after one version byte."""

from __future__ import annotations

from typing import Any, TypeVar

import msgspec
import numpy as np

from karma_stream.alerts.finding import Detection
from karma_stream.alerts.kinds import will_resolve
from karma_stream.alerts.rules import Rules
from karma_stream.detect.detector import Tuning
from karma_stream.formats.messages.otlp_resources import Resources
from karma_stream.kafka.clients import ServiceError
from karma_stream.live.directory import NewKey, Time
from karma_stream.live.journaling import to_msgpack
from karma_stream.online.learner_settings import ADDED_SETTINGS
from karma_stream.windows.samples import Samples
from karma_stream.windows.window import Channels, Key

# Version 2 added the fields that have to do with the watch, 3 those of counters as rates, of the
# topic's id and of what operators look up, and 4 those of names, intervals and the report's
# pictures. In 5 a null takes no place in a window, each sample has its own source, and keys may
# have a past from a model file. 6 added joint windows, 7 the sensitivity and time zone, 8
# rules, and 9 OpenTelemetry's resources and counters. Older versions read as their defaults.
VERSION = 9

T = TypeVar("T")


class Naming(msgspec.Struct, array_like=True):
    """A name for a cluster, or None for no name. The learner takes each `serial` once."""

    serial: int
    cluster: int
    name: str | None


class GroupSettings(msgspec.Struct):
    """What every copy must agree on. Only the learner's `ADJUSTABLE` settings and `namings` change.

    `model` is the SHA-256 of the model file that it started from. `start` gives the first offset
    to read in each input partition that is not read from its beginning. `topic_id` tells the
    topic from a later one of the same name, until a partition's journal does. `notify` is the
    default of that option, and `resolving_since` the time when `resolved` was last unmuted.
    """

    topic: str
    windowing: dict[str, Any]
    learner: dict[str, Any]
    model: str | None
    start: dict[int, int]
    topic_id: str = ""
    notify: str = "clusters"
    resolving_since: float = 0.0
    namings: list[Naming] = []
    has_past: bool = False  # the model file's keys are stored before the first settings

    def __post_init__(self) -> None:
        self.windowing = {"rates": False, "joint": False} | self.windowing
        self.learner = ADDED_SETTINGS | self.learner

    def tuning(self) -> Tuning:
        timezone = self.learner["timezone"]
        return Tuning(self.learner["sensitivity"], timezone, Rules(self.learner["rules"], timezone))

    def will_resolve(self, raised: float) -> bool:
        return will_resolve(self.learner["mute"], self.resolving_since, raised)


class TopicIds(msgspec.Struct, array_like=True, frozen=True):
    """The ids that the broker gave the input topic and the state topic."""

    input: str
    state: str


class Fragment(msgspec.Struct, array_like=True):
    """One message of the state topic: a piece of an item of a snapshot, or of a change."""

    snapshot: bool
    ends_item: bool
    ends_entry: bool
    data: bytes


class BufferChange(msgspec.Struct):
    """A change to an input partition's buffers. A value of None is a tombstone for its key.

    `named` has the source that each row's message names, or is empty. Before version 5, `sources`
    had the first for each key. The rest is as in `Progress`.
    """

    position: int
    rows: list[tuple[Key, float | None, float | None]]
    sources: dict[Key, Key] = {}
    topic_ids: TopicIds | None = None
    read_at: float | None = None
    named: list[Key] = []
    resources: Resources = {}  # those that have changed
    counters: dict[str, int] = {}  # see `Samples`


class Progress(msgspec.Struct):
    """How far a stage has read: the head of every snapshot, and a change to the learner.

    `held` gives the time and origin of each window that the learner holds for warm-up. For intake,
    `topic_ids` tells which topic the position is in, and `read_at` when a message was last read.
    `adopted` lists the keys that have taken their past from the model file.
    """

    position: int
    held: list[tuple[Time, int, int]] = []
    topic_ids: TopicIds | None = None
    read_at: float | None = None
    adopted: list[Key] = []
    resources: Resources = {}


class PackedWindow(msgspec.Struct, array_like=True, gc=False):
    """A window on its way to the learner. `series` is float64, little-endian."""

    key: Key
    time: Time
    seconds: float | None
    offset: int
    series: bytes
    watched: bool = False  # it was cut from samples that were watched one by one
    interval: float | None = None
    channels: tuple[str, ...] = ()  # if it has several, which follow one another in `series`

    def row(self) -> np.ndarray | Channels:
        values, names = np.frombuffer(self.series, "<f8"), self.channels
        return Channels(values.reshape(len(names), -1), names) if names else values


class PackedSamples(msgspec.Struct, array_like=True, gc=False):
    """Samples on their way to the report, as `Samples` holds them. Arrays are little-endian."""

    keys: list[Key]
    sources: list[Key]
    codes: bytes
    times: bytes
    values: bytes

    @classmethod
    def of(cls, samples: Samples, part: slice) -> PackedSamples:
        keys, codes, times, values, sources = samples.only(part)[:5]
        named = list(sources) if sources and set(sources) != {None} else []
        columns = codes.astype("<u2"), times.astype("<f8"), values.astype("<f8")
        return cls(list(keys), named, *(column.tobytes() for column in columns))

    def samples(self) -> Samples:
        times, values = (np.frombuffer(each, "<f8") for each in (self.times, self.values))
        return Samples(self.keys, np.frombuffer(self.codes, "<u2"), times, values, self.sources)


class WindowsMessage(msgspec.Struct):
    """One message of the windows topic. `set_aside` has rows of reason, unit and count.

    `values` come before the windows, and `detections` after. `watch` tells the learner that the
    group's watch is on.
    """

    partition: int
    windows: list[PackedWindow]
    set_aside: list[tuple[str, str, int]] = []
    detections: list[Detection] = msgspec.field(default=[], name="reports")  # as stored
    watch: bool = False
    keys: list[NewKey] = []
    values: list[PackedSamples] = []


def pack(value: Any) -> bytes:
    """Encode one of the structures above."""
    return bytes([VERSION]) + to_msgpack(value)


def unpack(data: bytes | None, kind: type[T]) -> T:
    """Decode what `pack` wrote."""
    if not data or not 1 <= data[0] <= VERSION:
        raise ServiceError(
            "the group's internal topics hold a message from a newer karma-stream, or from another "
            "program; upgrade, or use a new --group"
        )
    try:
        return msgspec.msgpack.decode(memoryview(data)[1:], type=kind)
    except msgspec.DecodeError as error:
        raise ServiceError(f"the group's state is damaged ({error}); use a new --group") from None
