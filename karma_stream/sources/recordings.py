"""Files that are each one recording of the same channels, such as a snapshot of vibration."""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing

import numpy as np

from karma_stream.errors import InputError
from karma_stream.formats.hints import Account, Hints
from karma_stream.formats.input_rows import Input, SeriesRows
from karma_stream.formats.opening import open_input
from karma_stream.formats.tables.table_input import TableInput
from karma_stream.formats.text_source import TextSource
from karma_stream.local_clock import from_wall, to_wall
from karma_stream.sources.paths import File, folder_of
from karma_stream.times import DAY, Floats

# Numbered files may as well be machines, unless they are named like this.
_RECORDING = re.compile(r"(^|[\W_])(rec(ording)?|snap(shot)?|capture|burst|acc)$", re.IGNORECASE)
# A logger that is slower than this and pauses, say overnight, still makes one series.
_LONGEST_STEP = 0.05


def are_recordings(files: Sequence[File], hints: Hints) -> bool:
    """Judge a group of like-named files by its first two."""
    if len(files) < 2 or (files[0].date is None and files[0].number is None):
        return False
    try:
        (times, placed), (following, _) = (_first_times(file, hints) for file in files[:2])
    except InputError:
        return False  # reading the file says what is wrong
    if placed is None:
        return False
    if not placed:
        return files[0].date is not None or bool(_RECORDING.search(files[0].group))
    if len(times) < 2 or not len(following):
        return False
    pause, span = abs(following[0] - times[0]), np.ptp(times)
    return bool(0 < np.median(np.abs(np.diff(times))) < _LONGEST_STEP and pause > 2 * span)


def _first_times(file: File, hints: Hints) -> tuple[Floats, bool | None]:
    """A file's first times, and whether they are by a clock; None if it is not for recordings."""
    account = Account("")
    with closing(TextSource(file.path, hints, account)) as source:
        found = open_input(source, file.name, hints, account)
        if not isinstance(found, TableInput) or found.keyed:
            return np.zeros(0), None
        batch = next(found.samples(), None) if _is_placed(found) else None
        times = np.zeros(0) if batch is None or batch.times is None else batch.times
        return times, _is_placed(found)


def _is_placed(found: Input) -> bool:
    return found.dated or bool(isinstance(found, TableInput) and found.clock and found.clock.of_day)


class Recordings(Input):
    """A group of files. Each channel of each file is a window, at the time of its recording."""

    by_row = timed = True

    def __init__(self, files: Sequence[File], hints: Hints) -> None:
        super().__init__(files[0].group, hints, Account(files[0].path.name))
        self._files, self._at, self._time = files, 0, 0.0
        self._latest: Input | None = None
        self._first = self._recording(files[0])
        assert self._latest
        self.dated = self._latest.dated or files[0].date is not None
        self._summary: str = self._latest.summary()

    def done(self) -> float:
        return self._at / len(self._files)

    def summary(self) -> str:
        more = f" and {len(self._files) - 1:,} more" * (len(self._files) > 1)
        self.account.name = self._files[0].name + more
        return f"a recording a file; the first has {self._summary}"

    def series(self) -> Iterator[SeriesRows]:
        for place, file in enumerate(self._files):
            self._at = place
            time, channels = self._recording(file) if place else self._first
            keys = [self._key(name, file) for name in channels]
            taken = [at for at, key in enumerate(keys) if self.hints.selection.takes(key)]
            values = list(channels.values())
            yield SeriesRows(
                np.full(len(taken), time), [keys[at] for at in taken], [values[at] for at in taken]
            )

    def _key(self, channel: str, file: File) -> str:
        return "/".join(filter(None, (self.name, channel))) or folder_of(file)

    def _recording(self, file: File) -> tuple[float, dict[str, Floats]]:
        self.account.name = file.name
        try:
            with closing(TextSource(file.path, self.hints, self.account)) as source:
                start, channels = _channels(*self._open(source))
        except InputError as error:
            raise InputError(f"{file.path}: {error}") from None
        self._time = self._time_of(file, start)
        return self._time, channels

    def _time_of(self, file: File, start: float | None) -> float:
        """By the file's own clock, by its name, or by both. `start` is its first row's time."""
        assert self._latest
        if start is not None and self._latest.dated:
            return start
        of_day = start if _is_placed(self._latest) else None
        if file.date is not None:
            wall = to_wall(file.date, self.hints.timezone)
            if of_day and not wall % DAY:
                return from_wall(wall + of_day % DAY, self.hints.timezone)[0]
            return file.date
        if of_day is not None:  # the files are in order, so an earlier time is on the next day
            return self._time + (of_day - self._time) % DAY
        return self._at + 1 if file.number is None else file.number

    def _open(self, source: TextSource) -> tuple[Input, Callable[[], Iterator]]:
        """A file like the one before is read with its layout, which is quick and keeps the keys."""
        before = self._latest
        if (
            isinstance(before, TableInput)
            and not before.by_row
            and (further := before.sequel(source))
        ):
            return before, lambda: before.samples(further)
        self._latest = found = open_input(source, "", self.hints.unselective(), self.account)
        return found, found.series if found.by_row else found.samples


def _channels(found: Input, read: Callable[[], Iterator]) -> tuple[float | None, dict[str, Floats]]:
    """A recording's first time, if it has times, and its values in the order of its rows."""
    pieces, start = defaultdict(list), None
    for batch in read():
        if found.by_row:
            for key, values in zip(batch.keys, batch.values, strict=True):
                pieces[key or ""].append(values)
            continue
        if start is None and batch.times is not None and len(batch.times):
            start = float(batch.times[0])
        width = batch.values.shape[1]
        for at, name in enumerate(batch.names):
            pieces[name].append(batch.values[batch.codes == at // width, at % width])
    joined = {name: np.concatenate(parts) for name, parts in pieces.items()}
    return start, {name: values for name, values in joined.items() if not np.isnan(values).all()}
