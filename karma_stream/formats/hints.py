"""What the user says about the input, and what the reader says back."""

from __future__ import annotations

import codecs
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from typing import Any

from karma_stream.errors import SettingError
from karma_stream.formats.precedents import Precedents
from karma_stream.formats.selection import Selection
from karma_stream.pipeline.dropped import Dropped

# Fewer values than this side by side are channels, not a series.
SHORTEST_SERIES = 16


@dataclass(frozen=True)
class Hints:
    """The input options, under the names of their flags. What is left out is detected."""

    layout: str | None = None
    key: tuple[str, ...] = ()
    time: str | None = None
    value: tuple[str, ...] = ()
    encoding: str | None = None
    decimal: str | None = None
    date_order: str | None = None
    sheet: str | None = None
    source: str | None = None
    missing: tuple[str, ...] = ()
    include: tuple[str, ...] = ()
    exclude: tuple[str, ...] = ()
    recordings: bool | None = None
    timezone: str = "UTC"
    precedents: Precedents = field(default_factory=Precedents)  # from a model, not from a flag
    time_format: str | None = None

    def __post_init__(self) -> None:
        try:
            _ = self.markers
        except ValueError:
            raise SettingError(f"--missing takes a number or none, not {self.missing}") from None
        if self.decimal not in (None, ".", ","):
            raise SettingError(f"--decimal must be . or , and not {self.decimal!r}")
        try:
            if self.encoding is not None:
                "".encode(codecs.lookup(self.encoding).name)
        except LookupError:
            raise SettingError(f"--encoding {self.encoding!r} is not a known encoding") from None

    @property
    def untimed(self) -> bool:
        return (self.time or "").lower() == "none"

    @cached_property
    def markers(self) -> list[float]:
        """The numbers that the user says stand for no reading."""
        return [float(text) for text in self.missing if text.lower() != "none"]

    @property
    def finds_missing(self) -> bool:
        """Whether the usual markers, and readings of bad quality, are missing values."""
        return len(self.markers) == len(self.missing)

    @cached_property
    def selection(self) -> Selection:
        return Selection(self.include, self.exclude)

    def unselective(self) -> Hints:
        return replace(self, include=(), exclude=())

    @classmethod
    def pick(cls, options: Mapping[str, Any]) -> Hints:
        """From a command's input options, of which those not given are None."""
        given: dict[str, Any] = {
            each.name: tuple(value) if isinstance(value, list | tuple) else str(value)
            for each in fields(cls)
            if (value := options.get(each.name))
        }
        given["recordings"] = options.get("recordings")
        return cls(**given)


@dataclass
class SetAside:
    """How many rows, cells or samples went unused for one reason, and where the first was."""

    reason: str
    unit: str
    count: int
    example: str

    @classmethod
    def of(cls, dropped: Iterable[Dropped]) -> list[SetAside]:
        """One for each reason."""
        found: dict[str, SetAside] = {}
        for each in dropped:
            if each.reason not in found:
                found[each.reason] = cls(each.reason, "sample", 0, str(each.key))
            found[each.reason].count += each.samples
        return list(found.values())


@dataclass
class Account:
    """How one file was read, and what in it went unused."""

    name: str
    notes: list[str] = field(default_factory=list)
    unused: dict[tuple[str, str], SetAside] = field(default_factory=dict)
    sample_rate: float | None = None  # if the file states it
    precedents: Precedents = field(default_factory=Precedents)  # for later runs to follow

    def note(self, text: str) -> None:
        """Add a phrase to the file's description, once."""
        if text not in self.notes:
            self.notes.append(text)

    def set_aside(self, reason: str, unit: str, count: int, place: str) -> None:
        """Count what could not be used."""
        first = SetAside(reason, unit, 0, f"{self.name} {place}")
        self.unused.setdefault((reason, unit), first).count += count
