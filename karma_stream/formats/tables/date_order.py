"""Tell whether the day or the month comes first in a file's dates."""

import re
from collections.abc import Iterable, Sequence

import numpy as np

from karma_stream.errors import InputError
from karma_stream.formats.hints import Account
from karma_stream.times import Floats, parse_dates, reads_two_ways


def is_day_first(
    head: Sequence[str], later: Iterable[Iterable[str]], earlier: bool | None, account: Account
) -> bool | None:
    """Settle 01/02/2024 by a day past the 12th anywhere in the file, by `earlier` files, or by even
    spacing. None means that its dates read the same both ways.
    """
    day_first = order_shown_by(head)
    if day_first is None:
        shown = (order_shown_by(set(cells)) for cells in later)
        day_first = next((each for each in shown if each is not None), earlier)
    if day_first is None:
        one, other = (parse_dates(sorted(set(head)), choice) for choice in (True, False))
        if np.array_equal(one, other, equal_nan=True):
            return None
        if max(_roughness(one), _roughness(other)) < 5 * min(_roughness(one), _roughness(other)):
            raise InputError(
                f"the date {head[-1]!r} may be day first or month first; "
                "give --date-order dmy or --date-order mdy"
            )
        day_first = _roughness(one) < _roughness(other)
    account.note("dates day first" if day_first else "dates month first")
    return day_first


def order_shown_by(cells: Iterable[str]) -> bool | None:
    """Whether the day comes first, if a day past the 12th tells."""
    for cell in cells:
        if reads_two_ways(cell := cell.strip()):
            first, second = map(int, re.split("[/ -]", cell)[:2])
            if (first > 12) != (second > 12):
                return first > 12
    return None


def _roughness(times: Floats) -> float:
    steps = np.diff(np.unique(times[~np.isnan(times)]))
    return float(steps.max() / np.median(steps)) if len(steps) else 1.0
