"""Times that are written in a pattern which the user gives with `--time-format`."""

from __future__ import annotations

import re
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from karma_stream.errors import InputError, SettingError
from karma_stream.formats.tables.missing_year import STAND_IN
from karma_stream.formats.tables.table import Column
from karma_stream.times import Floats, seconds_of

_EXAMPLE = "'%d/%m/%Y %H:%M'"


class TimeFormat:
    """A pattern of `strptime`. Without a date it gives seconds since midnight.

    >>> TimeFormat("%Hh%M").read([["01h30", "soon"]]).tolist()
    [5400.0, nan]
    """

    def __init__(self, pattern: str) -> None:
        self._given = pattern
        pattern = pattern.replace("%F", "%Y-%m-%d").replace("%T", "%H:%M:%S")
        fields = set(re.findall("%(.)", pattern))
        has_year, has_day = bool(fields & set("YyGcx")), bool(fields & set("dmbBj"))
        self.of_day, self.lacks_year = not (has_year or has_day), has_day and not has_year
        self.has_zone = bool(fields & set("zZ"))
        self._start = "" if has_year else f"{STAND_IN if has_day else 1970}|"
        self._pattern = pattern if has_year else f"%Y|{pattern}"
        try:
            if not fields:
                raise ValueError("it has no field")
            self.read([["0"]])
        except (ValueError, re.error) as error:
            raise SettingError(
                f"--time-format {self._given!r} is not a pattern such as {_EXAMPLE}: {error}"
            ) from None

    def read(self, parts: Sequence[Sequence[str] | np.ndarray[Any, Any]]) -> Floats:
        """The cells of several columns are joined by a space. NaN marks what does not fit."""
        rows = (self._start + " ".join(map(str.strip, row)) for row in zip(*parts, strict=True))
        cells = pd.Series(list(rows), dtype=object)
        return seconds_of(pd.to_datetime(cells, format=self._pattern, utc=True, errors="coerce"))

    def fits(self, columns: Sequence[Column]) -> bool:
        return bool(np.isnan(self.read([column.cells for column in columns])).mean() < 0.5)

    def find(self, candidates: Sequence[list[Column]]) -> list[Column]:
        """The first candidate that fits. Its `numbers` then add up to its times."""
        found = next((each for each in candidates if each and self.fits(each)), None)
        if found is None:
            example = " ".join(column.cells[0] for column in next(filter(None, candidates), []))
            raise InputError(
                f"--time-format {self._given!r} does not fit {example!r:.60}; mend the pattern, "
                "or name the column with --time"
            )
        for columns in (found, [column.extended for column in found]):
            seconds = self.read([column.cells for column in columns])
            for column in columns:
                column.part = ""
                column.numbers = seconds if column is columns[0] else np.zeros(len(seconds))
        return found
