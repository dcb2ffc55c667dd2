"""A file's own number for "no reading", such as -200, which is on no list of markers."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from karma_stream.formats.hints import Account, Hints
from karma_stream.formats.tables.missing import advice_on
from karma_stream.times import Floats

# A fill value comes at least this often in a series, and a glitch does not.
_LEAST_REPEATS = 3
# The series' other values stay this near to 0 or above, as a share of the fill value.
_NEAREST_OTHER = 0.1
# With fewer different values, a series may be a state or a set point, of which this is one.
_LEAST_DISTINCT = 16
_LEAST_SERIES = 2  # one sensor may be stuck at the end of its scale
_LARGEST = -10  # -1 may be an error code that matters
_SERIES_CHECKED = 16  # each costs a pass over the rows


class FillValues:
    """Finds them as the rows come. One that has been found holds for the rest of the file."""

    def __init__(self, hints: Hints, account: Account) -> None:
        self._account, self._is_on = account, hints.finds_missing
        self._found: set[float] = set()

    def blank(self, values: Floats, codes: NDArray[np.intp], names: Sequence[str]) -> None:
        """Make them NaN. `values` has a row for each code; `names` go by code, then by column."""
        if not self._is_on:
            return
        least = np.fmin.reduce(values, axis=0, initial=0.0)
        whole = least[np.isfinite(least) & (least == np.round(least))]
        for fill in sorted({whole.min(initial=0.0).item(), *self._found} - {0.0}):
            if fill in self._found or np.count_nonzero(values == fill) >= _LEAST_REPEATS:
                series = codes[:, None] * values.shape[1] + np.arange(values.shape[1])
                self._blank(fill, values, series, names)

    def _blank(
        self, fill: float, values: Floats, series: NDArray[np.intp], names: Sequence[str]
    ) -> None:
        """`series` has the number of each value's name."""
        hit = values == fill
        counts = np.bincount(series[hit], minlength=len(names))
        counts[series[(values <= _NEAREST_OTHER * fill) & ~hit]] = 0
        if fill not in self._found:
            repeating = np.flatnonzero(counts >= _LEAST_REPEATS)[:_SERIES_CHECKED]
            measured = sum(
                len(np.unique(values[series == at])) > _LEAST_DISTINCT for at in repeating
            )
            if measured >= _LEAST_SERIES and fill <= _LARGEST:
                self._found.add(fill)
            elif measured:
                self._account.note(advice_on(fill))
        if fill in self._found and counts.any():
            values[hit & (counts[series] > 0)] = np.nan
            reason = f"{fill:g} for no reading"
            self._account.set_aside(reason, "cell", int(counts.sum()), names[int(counts.argmax())])
