"""Turn a block of delimited rows into an array for each column, with pandas' C parser."""

from __future__ import annotations

import csv
import io
import re
from collections.abc import Collection
from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

# pandas pays for each word in each column. Rarer words are left to `Numbers`.
_USUALLY_MISSING = ["", "NaN", "nan", "NA", "N/A", "null"]
# Options by column cost pandas as much as 1,000 cells in each column, and a converter costs a call
# for each cell. The second is cheaper with over this many columns to each one of text.
_WIDE = 20

Columns = dict[int, NDArray[Any]]


def parse(
    text: str,
    separator: str,
    decimal: str,
    width: int,
    as_text: Collection[int],
    as_numbers: Collection[int],
) -> Columns:
    """Text is kept as it is, even "NA". Raises pandas' errors, as for a row that is too long."""
    if _first_width(text, separator) > width:
        raise pd.errors.ParserError
    read: Any = partial(
        pd.read_csv,
        io.BytesIO(text.encode()),
        sep=separator,
        decimal=decimal,
        header=None,
        names=range(width),
        index_col=False,
        keep_default_na=False,
        skipinitialspace=True,
        low_memory=False,
    )
    if width > _WIDE * len(as_text):
        return _wide(read, as_text, as_numbers)
    missing = dict.fromkeys(as_numbers, _USUALLY_MISSING)
    frame = read(dtype=dict.fromkeys(as_text, object), na_values=missing)
    return {at: frame[at].to_numpy() for at in (*as_text, *as_numbers)}


def _first_width(text: str, separator: str) -> int:
    """Of a long first row pandas only warns, and warnings cannot be caught on a thread."""
    lines, width = (line[0] for line in re.finditer(".*\n?", text)), 0
    with suppress(csv.Error):
        for row in csv.reader(lines, delimiter=separator, skipinitialspace=True):
            width = max(width, len(row))
            if "".join(row).strip():
                break
    return width


def _wide(read: Any, as_text: Collection[int], as_numbers: Collection[int]) -> Columns:
    """Converters collect the text, and the columns of plain numbers are taken out together."""
    texts: dict[int, list[str]] = {at: [] for at in as_text}
    frame = read(converters={at: texts[at].append for at in as_text}, na_values=_USUALLY_MISSING)
    kinds = [dtype.kind for dtype in frame.dtypes.tolist()]
    plain = [at for at in as_numbers if kinds[at] in "fi"]
    columns = dict(zip(plain, frame[plain].to_numpy(float).T, strict=True))
    columns |= {at: frame[at].to_numpy() for at in as_numbers if at not in columns}
    return columns | {at: np.array(cells, object) for at, cells in texts.items()}
