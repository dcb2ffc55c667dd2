"""Write segments.csv, and show later names in it and in the report beside it."""

from __future__ import annotations

import csv
import io
from collections.abc import Mapping
from pathlib import Path

import pandas as pd

from karma_stream.cli.output_folder import as_text, csv_text
from karma_stream.cli.terminal import warn
from karma_stream.report.state_charts import seconds
from karma_stream.report.state_page import with_names
from karma_stream.storage.container import write_atomically
from karma_stream.storage.result_files import REPORT, SEGMENTS
from karma_stream.times import format_time

# Bytes that a spreadsheet has saved in another encoding are written back as they were.
_AS_THEY_WERE = "surrogateescape"


def segments_csv(segments: pd.DataFrame, frames: Mapping[str, pd.DataFrame], timed: bool) -> bytes:
    """`segments` is `Segmenter.segments_`. With `timed`, the frames' indexes hold times."""
    several = len(frames) > 1
    header = ["recording"] * several + ["start", "end", "state"]
    rows = [header + ["start_time", "end_time"] * timed]
    parts = [own for _, own in segments.groupby("recording", sort=False)] if several else [segments]
    for (name, frame), own in zip(frames.items(), parts, strict=True):
        columns = [[as_text(name)] * len(own)] * several
        columns += [own[each].tolist() for each in ("start", "end", "state")]
        if timed:
            columns += [_time_cells(frame.index[at]) for at in (own["start"], own["end"] - 1)]
        rows += map(list, zip(*columns, strict=True))
    return csv_text(rows).encode(errors=_AS_THEY_WERE)


def show_names(folder: Path, names: Mapping[int, str]) -> None:
    """Put the states' names in the results of `segment`. Other results stay as they are."""
    report, segments = folder / REPORT, folder / SEGMENTS
    page = report.read_bytes().decode(errors=_AS_THEY_WERE) if report.is_file() else ""
    if (named := with_names(page, names)) is None:
        return
    write_atomically(report, named.encode(errors=_AS_THEY_WERE))
    if segments.is_file():
        try:
            table = _with_name_column(segments.read_bytes().decode(errors=_AS_THEY_WERE), names)
        except (ValueError, csv.Error):
            warn(f"{segments} has been edited and has no readable states, so it is left as it is.")
        else:
            write_atomically(segments, csv_text(table).encode(errors=_AS_THEY_WERE))


def _with_name_column(text: str, names: Mapping[int, str]) -> list[list[str]]:
    """The table's rows, which have a column `name` if there are any names."""
    header, *rows = filter(None, csv.reader(io.StringIO(text, newline="")))
    state = header.index("state")
    kept = [at for at, column in enumerate(header) if column != "name"]
    if any(len(row) != len(header) for row in rows):
        raise ValueError("its rows differ in length")
    cells = ["name", *(as_text(names.get(int(row[state]))) for row in rows)]
    return [
        [row[at] for at in kept] + [cell] * bool(names)
        for row, cell in zip([header, *rows], cells, strict=True)
    ]


def _time_cells(index: pd.Index) -> list[str]:
    dated = isinstance(index, pd.DatetimeIndex)
    return [format_time(time, dated) for time in seconds(index).tolist()]
