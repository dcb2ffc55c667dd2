"""Notice rows of several series that are being taken for one."""

from __future__ import annotations

import numpy as np
import pandas as pd

from karma_stream.errors import InputError
from karma_stream.formats.input_rows import Input, SampleRows
from karma_stream.formats.tables.find_keys import OVERLAP
from karma_stream.formats.tables.table_input import TableInput
from karma_stream.windows.samples import encode

_MOST_REPEATED, _COLUMNS_CHECKED = 0.3, 64
# Stretches in time order that are this long on average were written so, and not shuffled.
_LEAST_STRETCH = 32


def check_unmixed(batch: SampleRows, scan: Input) -> None:
    """Refuse a batch in which a series has two values at a time, or covers its time twice."""
    if batch.times is None:
        return
    keys = encode(batch.names[:: batch.values.shape[1]])[1]
    rows = pd.DataFrame({"key": keys[batch.codes], "time": batch.times})
    rows = rows[~np.isnan(batch.values).all(axis=1)]
    if rows.duplicated().any():
        # Rows that are the same in every cell are copies, which say nothing of a missing key.
        values = np.nansum(batch.values * np.linspace(1, 2, batch.values.shape[1]), axis=1)
        rows = rows[~rows.assign(value=values[rows.index]).duplicated()]
        _check_repeats(rows, batch, scan)
    if isinstance(scan, TableInput) and not (scan.hints.key or scan.hints.layout):
        _check_restarts(rows, scan)


def _check_repeats(rows: pd.DataFrame, batch: SampleRows, scan: Input) -> None:
    filled = pd.DataFrame(~np.isnan(batch.values[rows.index, :_COLUMNS_CHECKED]), rows.index)
    counts = filled.groupby([rows["key"], rows["time"]]).sum()
    share = (counts - 1).clip(lower=0).sum().max() / len(batch.values)
    if share > _MOST_REPEATED:
        by_key = "if it holds several series, name what tells them apart with --key; "
        raise InputError(
            f"{share:.0%} of the rows give a series a second value at the same time "
            f"({scan.summary()}); {by_key * isinstance(scan, TableInput)}only if the times are too "
            "coarse, give --time none"
        )


def _check_restarts(rows: pd.DataFrame, scan: TableInput) -> None:
    times = rows.groupby("key")["time"]
    steps = times.diff()
    forward, back = (steps > 0).sum(), (steps < 0).sum()
    if not 0 < min(forward, back) < len(rows) / _LEAST_STRETCH:
        return
    covered = steps[steps > 0 if forward > back else steps < 0].abs()
    # A jump over other rows, as between pages in the wrong order, covers no time.
    covered = covered.clip(upper=_LEAST_STRETCH * covered.median()).sum()
    if covered > OVERLAP * (times.max() - times.min()).sum():
        raise InputError(
            f"the clock starts again and covers the same time twice ({scan.describe()}); name what "
            "tells the series apart with --key, or only if they are one, give --layout "
            f"{'long' if scan.keyed else 'wide'}"
        )
