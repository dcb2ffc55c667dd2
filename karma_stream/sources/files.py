"""The one reader behind `run`, `fit`, `segment` and `replay`."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Self

import numpy as np

from karma_stream.errors import InputError
from karma_stream.formats.hints import Account, Hints, SetAside
from karma_stream.formats.input_rows import EmptyFileError, Input, PendingInput
from karma_stream.formats.precedents import Precedents
from karma_stream.sources.daily_cycle import size_for_daily_cycle
from karma_stream.sources.file_inputs import parts_of
from karma_stream.sources.joined import joined
from karma_stream.sources.recordings import Recordings
from karma_stream.sources.sample_store import Sample, SampleStore
from karma_stream.sources.series_store import SeriesStore
from karma_stream.windows.samples import Samples
from karma_stream.windows.window import Window

_SIZES = (256, 128, 64)
_ENOUGH_WINDOWS = 400  # twice the learner's warm-up


class Reader:
    """Reads files through once, and then hands out their contents merged in time order.

    Whatever is wrong with the input is raised here, before anything is learned from it. The
    numbers wait in temporary files, so memory does not grow with the input. `progress` is told
    the share that has been read, and more than `most_values` values are refused. So is input that
    holds only nulls, unless `may_be_blank` is true. With `joint`, a source's keys are the channels
    of one window.
    """

    def __init__(
        self,
        paths: Sequence[Path] | PendingInput,
        hints: Hints | None = None,
        progress: Callable[[float], None] = lambda share: None,
        most_values: int | None = None,
        may_be_blank: bool = False,
        joint: bool = False,
    ) -> None:
        self.joint, self.enough_windows = joint, _ENOUGH_WINDOWS
        self.descriptions: list[str] = []
        self.timed = self.dated = self.holds_recordings = False
        self._hints, self._most_values, self._values = hints or Hints(), most_values, 0
        self._accounts: list[Account] = []
        self._store: SampleStore | SeriesStore = SampleStore()
        self._content = ""
        try:
            parts = [paths] if isinstance(paths, PendingInput) else parts_of(paths, self._hints)
            for rank, part in enumerate(parts):
                for share in self._load(part, rank):
                    progress((rank + share) / len(parts))
            self._store.finish()
            if not (self._store.lengths.any() or (may_be_blank and not self.holds_windows)):
                unused = "".join(f"; {each.reason}: {each.example}" for each in self.set_aside)
                chosen = "" if self._hints.selection.takes_all else " that the patterns leave in"
                raise InputError(f"there are no values in the input{chosen}{unused}")
        except BaseException:
            self.close()
            raise

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        self.close()

    def close(self) -> None:
        self._store.close()

    @property
    def holds_windows(self) -> bool:
        """Whether the input is whole windows, as opposed to samples."""
        return isinstance(self._store, SeriesStore)

    @property
    def holds_lone_series(self) -> bool:
        """Whether the input is samples, of one series in each file."""
        return isinstance(self._store, SampleStore) and self._store.holds_lone_series

    @property
    def n_values(self) -> int:
        """The number of values in all series, and so in all channels of joint ones."""
        return int(self._store.lengths.sum())

    @property
    def lengths(self) -> np.ndarray:
        """The number of values in each series, or in each window of the input.

        Of joint samples, it is the most that any key of each source has.
        """
        if self.joint and isinstance(self._store, SampleStore):
            return self._store.source_lengths(self._hints.source)
        return self._store.lengths

    @property
    def sample_rate(self) -> float | None:
        """The samples a second, if every file states the same."""
        rates = {account.sample_rate for account in self._accounts}
        return rates.pop() or None if len(rates) == 1 else None

    @property
    def latest_time(self) -> float:
        """The time of the latest sample, if the input is `timed`."""
        assert isinstance(self._store, SampleStore)
        return self._store.latest_time

    @property
    def precedents(self) -> Precedents:
        found = Precedents(resources=self._hints.precedents.resources)
        for account in self._accounts:
            found.add(account.precedents)
        return found

    @property
    def done(self) -> float:
        """The share of the input that has been handed out."""
        return self._store.done

    @property
    def set_aside(self) -> list[SetAside]:
        """What reached no window. It is complete once the windows have all been taken."""
        unread = [each for account in self._accounts for each in account.unused.values()]
        return unread + self._store.set_aside

    def suggest_size(self) -> int | None:
        """Choose a window length: long, for sure fits, but leaving enough windows to learn from.

        None means that the series are too short to cut, or are recordings and many enough.
        """
        lengths = self.lengths
        if self.holds_recordings and len(lengths) >= self.enough_windows:
            return None
        if 2 * lengths[lengths >= 2 * _SIZES[-1]].sum() < lengths.sum():
            return None
        longer = [1 << power for power in range(16, 8, -1)] * self.holds_recordings
        for size in (*longer, *_SIZES):
            windows = (lengths // size).sum()
            if windows >= self.enough_windows and windows * size >= 0.75 * lengths.sum():
                return size
        return _SIZES[-1]

    def size_for_daily_cycle(self, usual: int) -> int | None:
        """A window length near `usual` that divides the day, if the samples have a daily cycle."""
        if self.dated and isinstance(self._store, SampleStore):
            return size_for_daily_cycle(self._store, usual)
        return None

    def records(self) -> Iterator[Sample] | Iterator[Window]:
        """Yield the samples, or the windows, as they stand in the input."""
        return self._store.records()

    def windows(self, size: int | None = None, step: int | None = None) -> Iterator[list[Window]]:
        """Yield batches of windows of `size` samples. Without `size`, a series is one window."""
        store = self._store
        if size and isinstance(store, SampleStore):
            return store.windows(size, step, self._hints.source if self.joint else None, self.joint)
        batches = store.whole() if size is None else store.windows(size, step)
        return joined(batches) if self.joint else batches

    def samples(self, overlap: float) -> Iterator[Samples]:
        """Yield batches for an intake, each of whose samples will be in `overlap` windows."""
        assert isinstance(self._store, SampleStore)
        return self._store.samples(self._hints.source, overlap)

    def _load(self, part: PendingInput, rank: int) -> Iterator[float]:
        try:
            with part.open() as scan:
                self._accounts.append(scan.account)
                self._check_alike(scan)
                for values in self._store.load(scan, part.group, rank):
                    self._values += values
                    if self._most_values and self._values > self._most_values:
                        raise InputError(
                            f"the input has over {self._most_values:,} values, the most that are "
                            "held in memory; `run` has no such limit"
                        )
                    yield scan.done()
        except InputError as error:
            if part.may_be_empty and isinstance(error, EmptyFileError):
                return
            raise InputError(f"{part.place}: {error}" if part.place else str(error)) from None
        self.descriptions.append(scan.description())

    def _check_alike(self, scan: Input) -> None:
        """Files can be merged only if their times compare."""
        times = "dates" if scan.dated else "numbers for times" if scan.timed else "no times"
        content = f"{'whole windows' if scan.by_row else 'samples'} with {times}"
        if not self._content:
            self._content, self.timed, self.dated = content, scan.timed, scan.dated
            self.holds_recordings = isinstance(scan, Recordings)
            if scan.by_row:
                self._store.close()
                self._store = SeriesStore()
        elif content != self._content:
            raise InputError(
                f"it has {content}, but {self._accounts[0].name} has "
                f"{self._content}; read them in separate runs"
            )
