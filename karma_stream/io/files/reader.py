"""The one reader behind `run`, `fit` and `replay`."""

from __future__ import annotations

import os
import re
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing
from pathlib import Path
from typing import Self

import numpy as np

from karma_stream.detect.scanner import Readings
from karma_stream.errors import InputError
from karma_stream.io.files.cells import label
from karma_stream.io.files.hints import Account, Hints, SetAside
from karma_stream.io.files.samples import Sample, SampleStore
from karma_stream.io.files.scan import Scan
from karma_stream.io.files.series import SeriesStore
from karma_stream.io.files.source import Source
from karma_stream.windows.window import Window

_SIZES = (256, 128, 64)
_ENOUGH_WINDOWS = 400  # twice the learner's warm-up
_SUFFIXES = re.compile(r"(\.(csv|tsv|txt|dat|jsonl?|ndjson|parquet|xlsx|gz|bz2|xz))+$", re.I)


class Reader:
    """Reads files through once, and then hands out their contents merged in time order.

    Whatever is wrong with the input is raised here, before anything is learned from it. The
    numbers wait in temporary files, so memory does not grow with the input. `progress` is told
    the share that has been read, and more than `most_values` values are refused.
    """

    def __init__(
        self,
        paths: Sequence[Path],
        hints: Hints | None = None,
        progress: Callable[[float], None] = lambda share: None,
        most_values: int | None = None,
    ) -> None:
        self.descriptions: list[str] = []
        self.dated = False
        self._hints, self._most_values, self._values = hints or Hints(), most_values, 0
        self._accounts: list[Account] = []
        self._store: SampleStore | SeriesStore = SampleStore()
        self._content = ""
        try:
            for rank, (path, name) in enumerate(zip(paths, _names(paths), strict=True)):
                for share in self._load(path, name, rank):
                    progress((rank + share) / len(paths))
            self._store.finish()
            if not self._store.lengths.any():
                unused = "".join(f"; {each.reason}: {each.example}" for each in self.set_aside)
                raise InputError(f"there are no values in the input{unused}")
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
    def lengths(self) -> np.ndarray:
        """The number of values in each series, or in each window of the input."""
        return self._store.lengths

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

        None means that the series are too short to cut.
        """
        lengths = self.lengths
        if 2 * lengths[lengths >= 2 * _SIZES[-1]].sum() < lengths.sum():
            return None
        for size in _SIZES:
            windows = (lengths // size).sum()
            if windows >= _ENOUGH_WINDOWS and windows * size >= 0.75 * lengths.sum():
                return size
        return _SIZES[-1]

    def records(self) -> Iterator[Sample] | Iterator[Window]:
        """Yield the samples, or the windows, as they stand in the input."""
        return self._store.records()

    def windows(self, size: int | None = None, step: int | None = None) -> Iterator[list[Window]]:
        """Yield batches of windows of `size` samples. Without `size`, a series is one window."""
        return self._store.whole() if size is None else self._store.windows(size, step)

    def readings(self) -> tuple[Iterator[Readings], bool] | None:
        """The samples for a scanner and whether they have times, or None for whole windows."""
        if not isinstance(store := self._store, SampleStore):
            return None
        return store.readings(store.sources(self._hints.source)), store.timed

    def _load(self, path: Path, name: str, rank: int) -> Iterator[float]:
        account = Account("standard input" if str(path) == "-" else path.name or str(path))
        self._accounts.append(account)
        try:
            with closing(Source(path, self._hints, account)) as source:
                scan = Scan(source, self._hints, account)
                self._check_alike(scan)
                for values in self._store.load(scan, name, rank):
                    self._values += values
                    if self._most_values and self._values > self._most_values:
                        raise InputError(
                            f"the input has over {self._most_values:,} values, the most that are "
                            "held in memory; `run` has no such limit"
                        )
                    yield source.position() / source.size
        except InputError as error:
            raise InputError(f"{account.name if str(path) == '-' else path}: {error}") from None
        notes = f" [{'; '.join(account.notes)}]" if account.notes else ""
        self.descriptions.append(f"{account.name}: {scan.summary()}{notes}")

    def _check_alike(self, scan: Scan) -> None:
        """Files can be merged only if their times compare."""
        dated = bool(scan.clock and scan.clock.dated)
        times = "dates" if dated else "numbers for times" if scan.clock else "no times"
        content = f"{'whole windows' if scan.layout.by_row else 'samples'} with {times}"
        if not self._content:
            self._content, self.dated = content, dated
            if scan.layout.by_row:
                self._store.close()
                self._store = SeriesStore()
        elif content != self._content:
            raise InputError(
                f"it has {content}, but {self._accounts[0].name} has {self._content}; "
                "read them in separate runs, or see --time and --layout"
            )


def _names(paths: Sequence[Path]) -> list[str]:
    """Name each file briefly but apart from the others: it is the key of a lone series."""
    whole = [Path(os.path.abspath(path)) for path in paths]
    if len(set(whole)) < len(whole):
        twice = next(path for at, path in enumerate(paths) if whole[at] in whole[:at])
        raise InputError(f"{twice} is given twice")
    parent = os.path.commonpath([path.parent for path in whole])
    relative = [path.relative_to(parent).as_posix() for path in whole]
    stems = [_SUFFIXES.sub("", path.name) or path.name for path in whole]
    choices = (stems, [_SUFFIXES.sub("", path) for path in relative], relative)
    names = next(names for names in choices if len(set(names)) == len(paths))
    return [
        "stdin" if name == "-" else label(os.fsencode(name).decode(errors="replace"))
        for name in names
    ]
