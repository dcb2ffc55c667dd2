"""How a model's earlier input was read. A short file says too little to be judged by itself."""

from typing import Any, Self

import msgspec

from karma_stream.formats.messages.otlp_resources import Resources

_NAME = "precedents"  # in a model's metadata
# Tables whose columns change get a new entry in each run, so only the latest are kept.
_MOST_EARLIER = 1000


class Schema(msgspec.Struct, omit_defaults=True):
    """What was guessed about a table of samples. Columns are given by their positions."""

    keys: list[int]
    time: list[tuple[int, str]]  # each with the part of a time that it holds
    not_values: list[int]
    source: int | None = None
    quality: list[tuple[int, int | None, float]] = []  # each with what it rates, and its good code
    decimal: str | None = None
    day_first: bool | None = None
    plain_times: bool = False  # its times are numbers that are no dates


class Precedents(msgspec.Struct, omit_defaults=True):
    """`tables` maps a digest of a table's header and of the options to its schema.

    `files` maps a dated file's name, less the date, to the name that its series were given. So
    `cpu_2026-01-06.csv` can go on under the key of `cpu_2026-01-05.csv`.

    Readers of OpenTelemetry's metrics bring `resources` up to date in place.
    """

    tables: dict[str, Schema] = {}
    files: dict[str, str] = {}
    resources: Resources = {}
    # Whether keys from Prometheus may hold a query's selectors. In earlier releases none did.
    keeps_selectors: bool = False

    @classmethod
    def of(cls, metadata: dict[str, Any]) -> Self:
        """From a model's metadata. Users write there too, so anything else counts as none."""
        try:
            return msgspec.convert(metadata.get(_NAME), cls)
        except msgspec.ValidationError:
            return cls()

    def add(self, later: Self) -> None:
        self.tables, self.files = (
            _latest(self.tables, later.tables),
            _latest(self.files, later.files),
        )
        self.resources.update(later.resources)
        self.keeps_selectors |= later.keeps_selectors

    def store_in(self, metadata: dict[str, Any]) -> None:
        """As JSON values, if there are any."""
        if stored := msgspec.json.decode(msgspec.json.encode(self)):
            metadata[_NAME] = stored


def _latest(earlier: dict[str, Any], now: dict[str, Any]) -> dict[str, Any]:
    others = [(name, each) for name, each in earlier.items() if name not in now]
    return dict(others[-_MOST_EARLIER:]) | now
