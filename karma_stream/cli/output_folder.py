"""Write a command's results so that a folder holds the old set or the new one, never a part."""

from __future__ import annotations

import csv
import os
import re
import shutil
import tempfile
from collections.abc import Iterable, Sequence
from contextlib import suppress
from functools import lru_cache
from pathlib import Path
from typing import Self

import msgspec

from karma_stream.alerts.alert import Alert
from karma_stream.errors import SettingError
from karma_stream.online.records import Assignment
from karma_stream.times import format_time

ASSIGNMENTS = "assignments.csv"
ALERTS = "alerts.jsonl"
MODEL = "model.karma"
REPORT = "report.html"
NAMES = (ASSIGNMENTS, ALERTS, MODEL, REPORT)

_FORMULA = re.compile(r"[\t\n]|\s*(?![-+]?\d+(\.\d+)?$)[-+=@]")


class OutputFolder:
    """Files are written in a hidden folder inside `folder`, and moved up if the block succeeds.

    Set `dated` to say whether times are dates or plain numbers; otherwise their size decides.
    With `named`, the assignments end in a column of their clusters' names.
    """

    def __init__(self, folder: Path, named: bool = False) -> None:
        self.folder = folder
        self._columns = slice(None if named else -1)
        self.dated: bool | None = None
        self.written: list[str] = []
        self._live = False

    def __enter__(self) -> Self:
        for name in NAMES:
            if (self.folder / name).is_dir():
                raise SettingError(f"--out: {self.folder / name} is a folder, and is in the way")
        self._made = [path for path in (self.folder, *self.folder.parents) if not path.exists()]
        try:
            self.folder.mkdir(parents=True, exist_ok=True)
            self._stage = Path(tempfile.mkdtemp(prefix=".partial-", dir=self.folder))
        except OSError as error:
            why = "it is a file" if self.folder.is_file() else error.strerror
            raise SettingError(f"--out: cannot write in {self.folder}: {why}") from None
        self._append_rows([Assignment.__struct_fields__])
        return self

    def __exit__(self, failure: type[BaseException] | None, *details: object) -> None:
        try:
            if self._live:
                self.written = sorted(NAMES)
            elif failure is None:
                self._publish()
        finally:
            shutil.rmtree(self._stage, ignore_errors=True)
            with suppress(OSError):  # only folders that we made, and only while empty
                for folder in self._made:
                    folder.rmdir()

    def go_live(self) -> None:
        """Replace the earlier results now, and from here on write where readers can see."""
        self.write_alerts([])
        self._publish()
        self._live = True

    def path(self, name: str) -> Path:
        """Return where to write the file `name`."""
        return (self.folder if self._live else self._stage) / name

    def write_assignments(self, assignments: Iterable[Assignment]) -> None:
        """Add rows to assignments.csv."""
        self._append_rows(
            (
                each.index,
                as_text(each.key),
                _time_cell(each.time, self.dated),
                each.cluster,
                "true" if each.outlier else "false",
                f"{each.score:.3f}",
                f"{each.mean:.15g}",
                f"{each.residual_std:.6g}",
                as_text(each.name),
            )
            for each in assignments
        )

    def write_alerts(self, alerts: Iterable[Alert]) -> None:
        """Add lines to alerts.jsonl, which exists from the first call even if there are none."""
        with self.path(ALERTS).open("ab") as file:
            file.write(msgspec.json.Encoder().encode_lines(alerts))

    def _append_rows(self, rows: Iterable[Sequence[object]]) -> None:
        with self.path(ASSIGNMENTS).open("a", encoding="utf-8", newline="") as file:
            csv.writer(file, lineterminator="\n").writerows(row[self._columns] for row in rows)

    def _publish(self) -> None:
        self.written = sorted(path.name for path in self._stage.iterdir())
        for name in self.written:
            with self.path(name).open("rb+") as file:
                os.fsync(file.fileno())
        for name in self.written:
            self.path(name).replace(self.folder / name)
        for name in {ALERTS, REPORT} - set(self.written):  # they would describe another model
            (self.folder / name).unlink(missing_ok=True)


def model_file(path: Path) -> Path:
    """The path itself, or the model in a folder of results."""
    return path / MODEL if path.is_dir() else path


@lru_cache(maxsize=4096, typed=True)
def as_text(key: object) -> str:
    """Keep a spreadsheet from running a key as a formula, by the usual leading apostrophe.

    >>> as_text("=1+1"), as_text("-7"), as_text(None)
    ("'=1+1", '-7', '')
    """
    text = "" if key is None else str(key).replace("\r", "\n")
    return "'" + text if _FORMULA.match(text) else text


@lru_cache(maxsize=16)
def _time_cell(time: object, dated: bool | None) -> str:
    return as_text(format_time(time, dated))
