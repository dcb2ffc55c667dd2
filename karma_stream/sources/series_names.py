"""The series found in a set of files: their names, sizes and spans."""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Sequence
from itertools import pairwise

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from karma_stream.compiled.jit import kernel
from karma_stream.errors import InputError
from karma_stream.times import Floats

MAX_KEYS = 1_000_000

_TALLY = np.dtype([("rows", "i8"), ("values", "i8"), ("first", "f8"), ("last", "f8")])


class SeriesNames:
    """Numbers each series as it is met. A series is a name and, if that is a column's, its file."""

    def __init__(self) -> None:
        self._numbers: dict[tuple[str, str], int] = {}
        self._groups: dict[str, str] = {}
        self.tally = np.zeros(0, _TALLY)

    def number(
        self, names: Sequence[str], file: str = "", group: str | None = None
    ) -> NDArray[np.int32]:
        """Return the numbers of these series, adding any that are new.

        A file's only series has an empty name. `group` is shared by files that may follow on.
        """
        self._groups[file] = file if group is None else group
        known = self._numbers
        numbers = [known.setdefault((name, file), len(known)) for name in names]
        if len(known) > MAX_KEYS:
            raise InputError(f"there are more than {MAX_KEYS:,} series, the limit; check --key")
        fresh = np.full(len(known) - len(self.tally), np.array((0, 0, np.inf, -np.inf), _TALLY))
        self.tally = np.concatenate([self.tally, fresh])
        return np.array(numbers, np.int32)

    def positions(self, keys: NDArray[np.int32]) -> NDArray[np.int64]:
        """Give the next samples their places in their series, from 1, to stand in for times."""
        return self.tally["rows"][keys] + pd.Series(keys).groupby(keys).cumcount().to_numpy() + 1

    def count(self, times: Floats, keys: NDArray[np.int32], values: Floats) -> None:
        """Tally rows of values, whose columns have the keys from the row's key on."""
        times, values = (np.require(each, float, ["C", "W"]) for each in (times, values))
        _count(times, np.require(keys, np.int32, ["C", "W"]), values, self.tally)

    def are_lone(self) -> bool:
        """Whether every series is the only one of its file."""
        return not any(name for name, _ in self._numbers)

    def final_names(self) -> list[str]:
        """Name each series. Like-named columns of several files are one series if they follow
        one another in time. If they overlap, their groups tell them apart, or else their files.
        """
        groups, columns = defaultdict(list), defaultdict(list)
        for (name, file), tally in zip(self._numbers, self.tally, strict=True):
            if file and tally["values"]:
                groups[self._groups[file], name].append(span := (tally["first"], tally["last"]))
                columns[name].append(span)
        parted = {group for (group, _), spans in groups.items() if _overlap(spans)}
        needs_prefix = any(name and _overlap(spans) for name, spans in columns.items())

        def final(name: str, file: str) -> str:
            prefix = file if (group := self._groups[file]) in parted else group
            return (
                prefix
                if file and not name
                else f"{prefix}/{name}"
                if file and needs_prefix
                else name
            )

        return [final(*series) for series in self._numbers]


@kernel
def _count(times: np.ndarray, keys: np.ndarray, values: np.ndarray, tallies: np.ndarray) -> None:
    for row in range(len(values)):
        for column in range(values.shape[1]):
            tally, time = tallies[keys[row] + column], times[row]
            tally["rows"] += 1
            if not np.isnan(values[row, column]):
                tally["values"] += 1
                tally["first"], tally["last"] = min(tally["first"], time), max(tally["last"], time)


def _overlap(spans: list[tuple[float, float]]) -> bool:
    return any(
        min(a[1], b[1]) - b[0] > 0.5 * min(a[1] - a[0], b[1] - b[0])
        for a, b in pairwise(sorted(spans))
    )


def natural(name: str) -> tuple[list[str | int], str]:
    """Sort names as people do.

    >>> sorted(["pump-10", "Pump-9"], key=natural)
    ['Pump-9', 'pump-10']
    """
    parts = re.split(r"(\d{1,18})", name.casefold())
    return [int(part) if at % 2 else part for at, part in enumerate(parts)], name
