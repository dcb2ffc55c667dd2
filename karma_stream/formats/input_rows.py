"""What every kind of input gives the reader."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from contextlib import AbstractContextManager
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from karma_stream.errors import InputError
from karma_stream.formats.hints import Account, Hints
from karma_stream.times import Floats


class EmptyFileError(InputError):
    """A file has no rows."""

    def __init__(self) -> None:
        super().__init__("the file is empty")


class SampleRows(NamedTuple):
    """Rows that are moments: each has a time, the code of a key, and a value for each column.

    `names` has each series' name, by code and then by column. `sources` goes by code, or is empty.
    A key that comes from several sources has a code for each.
    """

    times: Floats | None
    names: list[str]
    codes: NDArray[np.intp]
    values: Floats
    sources: list[str]
    counters: Mapping[Any, int] = {}  # see `Samples`
    is_partial: bool = False  # the source has said that some keys may be missing


class SeriesRows(NamedTuple):
    """Rows that are series. A time is NaN where the row has none."""

    times: Floats
    keys: list[str | None]
    values: list[Floats]


class Input:
    """One file or query. `series` reads it if `by_row`, and otherwise `samples`.

    `dated` says that its times are dates. Without `keyed`, its series are named by its columns or
    by `name`, so that another file may use the same names for other series.
    """

    by_row = timed = dated = False
    keyed = True

    def __init__(self, name: str, hints: Hints, account: Account) -> None:
        self.name, self.hints, self.account = name, hints, account

    def samples(self) -> Iterator[SampleRows]:
        raise NotImplementedError

    def series(self) -> Iterator[SeriesRows]:
        raise NotImplementedError

    def summary(self) -> str:
        """Say in a line how it was read."""
        raise NotImplementedError

    def description(self) -> str:
        """The summary, with the input's name and the notes on it."""
        summary, notes = self.summary(), "; ".join(self.account.notes)
        return f"{self.account.name}: {summary}" + f" [{notes}]" * bool(notes)

    def done(self) -> float:
        """The share that has been read."""
        return 1.0

    def wanted(self, names: list[str]) -> NDArray[np.bool_]:
        """Which series `--include` and `--exclude` leave in."""
        selection = self.hints.selection
        if selection.takes_all:
            return np.ones(len(names), bool)
        return np.array(
            [selection.takes(n, *[f"{self.name}/{n}"] * (not self.keyed)) for n in names]
        )


class PendingInput(NamedTuple):
    """An input that has yet to be opened. `place` starts its errors.

    `group` names its lone series, if that turns out to go on from another file's.
    """

    place: str
    open: Callable[[], AbstractContextManager[Input]]
    group: str | None = None
    may_be_empty: bool = False
