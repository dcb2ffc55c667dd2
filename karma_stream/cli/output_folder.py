"""Write a command's results so that a folder holds the old set or the new one, never a part."""

from __future__ import annotations

import csv
import io
import os
import re
import shutil
import tempfile
from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from functools import lru_cache
from pathlib import Path
from typing import Self

import msgspec

from karma_stream.alerts.alert import Alert
from karma_stream.errors import SettingError
from karma_stream.online.records import Assignment
from karma_stream.storage.container import remove_partial_files, write_atomically
from karma_stream.storage.locking import locked
from karma_stream.storage.result_files import (
    ALERTS,
    ASSIGNMENTS,
    BACKTEST,
    MODEL,
    NAMES,
    REPORT,
    SEGMENTS,
)
from karma_stream.times import format_time

_STAGE = ".partial-"
_FORMULA = re.compile(r"[\t\n]|\s*(?![-+]?\d+(\.\d+)?$)[-+=@]")


class OutputFolder:
    """Files are written in a hidden folder inside `folder`, and moved up if the block succeeds.

    One command at a time may have a folder.
    """

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.written: list[str] = []
        self._live = False

    def __enter__(self) -> Self:
        for name in (*NAMES, SEGMENTS, BACKTEST):
            if (self.folder / name).is_dir():
                raise SettingError(f"--out: {self.folder / name} is a folder, and is in the way")
        self._made = [path for path in (self.folder, *self.folder.parents) if not path.exists()]
        with ExitStack() as stack:
            try:
                self.folder.mkdir(parents=True, exist_ok=True)
                stack.enter_context(locked(self.folder, "stop that, or give another --out"))
                self._remove_leftovers()
                self._stage = Path(tempfile.mkdtemp(prefix=_STAGE, dir=self.folder))
            except OSError as error:
                why = "it is a file" if self.folder.is_file() else error.strerror
                raise SettingError(f"--out: cannot write in {self.folder}: {why}") from None
            self._lock = stack.pop_all()
        return self

    def __exit__(self, failure: type[BaseException] | None, *details: object) -> None:
        try:
            if self._live:
                self.written = sorted(NAMES)
            elif failure is None:
                self._publish()
        finally:
            shutil.rmtree(self._stage, ignore_errors=True)
            with self._lock, suppress(OSError):  # only folders that we made, and only while empty
                for folder in self._made:
                    folder.rmdir()

    def begin(self, dated: bool | None, named: bool) -> None:
        """`dated` says whether times are dates or plain numbers; otherwise their size decides.

        With `named`, the assignments end in a column of their clusters' names.
        """
        self._dated, self._columns = dated, slice(None if named else -1)
        self._append_rows([Assignment.__struct_fields__])

    def go_live(self) -> None:
        """Replace the earlier results now, and from here on write where readers can see."""
        self._publish()
        self._live = True

    def write(self, name: str, data: bytes) -> None:
        """Replace a file, or leave it whole."""
        with self._writing(name) as path:
            write_atomically(path, data)

    def write_assignments(self, assignments: Iterable[Assignment]) -> None:
        """Add rows to assignments.csv."""
        self._append_rows(
            (
                each.index,
                as_text(each.key),
                _time_cell(each.time, self._dated),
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
        self._append(ALERTS, msgspec.json.Encoder().encode_lines(alerts))

    def _remove_leftovers(self) -> None:
        """Delete the unfinished files of a command that was killed."""
        for stage in self.folder.glob(f"{_STAGE}*"):
            shutil.rmtree(stage, ignore_errors=True)
        for name in (*NAMES, SEGMENTS):
            with suppress(OSError):  # a file that we may not delete does not stop the command
                remove_partial_files(self.folder / name)

    def _append_rows(self, rows: Iterable[Sequence[object]]) -> None:
        self._append(ASSIGNMENTS, csv_text(row[self._columns] for row in rows).encode())

    def _append(self, name: str, data: bytes) -> None:
        """A full disk leaves no part of a line."""
        with self._writing(name) as path, path.open("ab", buffering=0) as file:
            size = file.tell()
            try:
                while data:
                    data = data[file.write(data) :]
            except OSError:
                with suppress(OSError):
                    file.truncate(size)
                raise

    @contextmanager
    def _writing(self, name: str) -> Iterator[Path]:
        """Give a file's present path, and let an error name it as the user knows it."""
        try:
            yield (self.folder if self._live else self._stage) / name
        except OSError as error:
            raise OSError(error.errno, error.strerror, str(self.folder / name)) from None

    def _publish(self) -> None:
        self.written = sorted(path.name for path in self._stage.iterdir())
        for name in self.written:
            with self._writing(name) as path, path.open("rb+") as file:
                os.fsync(file.fileno())
        for name in self.written:
            (self._stage / name).replace(self.folder / name)
        # Results of an earlier command would describe another model.
        for name in {ASSIGNMENTS, ALERTS, REPORT, BACKTEST} - set(self.written):
            (self.folder / name).unlink(missing_ok=True)


def model_file(path: Path) -> Path:
    """The path itself, or the model in a folder of results."""
    return path / MODEL if path.is_dir() else path


def csv_text(rows: Iterable[Sequence[object]]) -> str:
    text = io.StringIO(newline="")
    csv.writer(text, lineterminator="\n").writerows(rows)
    return text.getvalue()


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
