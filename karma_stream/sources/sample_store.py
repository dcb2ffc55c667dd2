"""Hold the samples of long and wide tables, and cut them into windows in time order."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from karma_stream.detect.table_detector import Samples
from karma_stream.errors import InputError
from karma_stream.formats.hints import SetAside
from karma_stream.formats.input_rows import Input, SampleRows
from karma_stream.formats.tables.mixing import check_unmixed
from karma_stream.pipeline.gaps import inspect_gaps, interval_of, spread
from karma_stream.pipeline.grouping import by_code
from karma_stream.pipeline.windower import LEFT_OVER, REPEATED, Windower
from karma_stream.sources.packing import pack, unpack
from karma_stream.sources.series_names import MAX_KEYS, SeriesNames, natural
from karma_stream.sources.spool import Spool
from karma_stream.times import Floats
from karma_stream.windows.key_names import split_key
from karma_stream.windows.window import Key, Window

# A series with fewer of its rows filled has a slower clock than its table, not missing values.
_SPARSE = 0.55
_BATCH_SAMPLES = 1 << 20


class Sample(NamedTuple):
    """One value of one series. NaN marks a missing value."""

    key: str
    time: float | None
    value: float


class _Slab(NamedTuple):
    ranks: NDArray[np.int64]  # of the keys' names
    times: Floats
    values: Floats


class SampleStore:
    """Samples in time order. Those of one time come in the order of their keys' names."""

    def __init__(self) -> None:
        self._spool, self._keys = Spool(unpack), SeriesNames()
        self.timed = True
        self._given_sources: dict[int, str] = {}
        self._files: dict[int, str] = {}
        self.names: list[str] = []
        self.lengths = np.zeros(0, np.int64)
        self.set_aside: list[SetAside] = []
        self.counters: dict[Key, None] = {}
        self.done = 0.0

    def close(self) -> None:
        self._spool.close()

    def load(self, scan: Input, group: str | None, rank: int) -> Iterator[int]:
        """Take in an input, yielding the number of values in each batch."""
        self.timed, direction, file = scan.timed, 0, scan.name
        for turn, batch in enumerate(scan.samples()):
            if not len(batch.values):
                continue
            width = batch.values.shape[1]
            if scan.keyed:
                numbers = self._keys.number(batch.names)
            else:
                numbers = self._keys.number(batch.names if width > 1 else [""], file, group)
            if not direction:
                direction = _direction(batch)
                check_unmixed(batch, scan)
                self._mention_overlap(batch, numbers, scan)
            if batch.sources:
                each = np.repeat(np.array(batch.sources, object), width)
                self._given_sources.update(zip(numbers.tolist(), each, strict=True))
            self._files.update(dict.fromkeys(range(len(self._files), len(self._keys.tally)), file))
            times, keys, values = self._rows(batch, numbers.reshape(-1, width))
            self._keys.count(times, keys, values)
            records = pack(times, keys, values)[::direction]
            self._spool.add(records, (rank, turn * direction), values.shape[1])
            yield values.size

    def _rows(
        self, batch: SampleRows, numbers: NDArray[np.int32]
    ) -> tuple[Floats, NDArray[np.int32], Floats]:
        """A time, a first key and values for each row. `numbers` go by code, then by column.

        A row stays whole if its samples have one time and consecutive keys, as is usual.
        """
        if batch.times is not None and (np.diff(numbers) == 1).all():
            return batch.times, numbers[:, 0].take(batch.codes), batch.values
        keys, values = numbers[batch.codes].ravel(), batch.values.reshape(-1, 1)
        if batch.times is None:
            return self._keys.positions(keys).astype(float), keys, values
        return batch.times.repeat(numbers.shape[1]), keys, values

    def _mention_overlap(self, batch: SampleRows, numbers: NDArray[np.int32], scan: Input) -> None:
        """Files may be shards of one table, so a key in both at one time is no error."""
        if batch.times is None or not scan.keyed:
            return
        before = self._keys.tally[numbers[batch.codes * batch.values.shape[1]]]
        if ((before["first"] <= batch.times) & (batch.times <= before["last"])).mean() > 0.5:
            scan.account.note(
                "an earlier file has the same keys at the same time; "
                "if they are other series, give --key file"
            )

    def finish(self) -> None:
        """Name the series, now that every file is in."""
        tally = pd.DataFrame(self._keys.tally).assign(name=self._keys.final_names())
        self.names = sorted(set(tally["name"][tally["values"] > 0]), key=natural)
        self._ranks = pd.Index(self.names).get_indexer(pd.Index(tally["name"])).astype(np.int64)
        self.lengths = tally.groupby(self._ranks)["values"].sum().loc[0:].to_numpy()
        self._sparse = (tally["values"] < _SPARSE * tally["rows"]).to_numpy()

    def records(self) -> Iterator[Sample]:
        for slab in self._slabs(1 << 16):
            for key, time, value in zip(*(column.tolist() for column in slab), strict=True):
                yield Sample(self.names[key], time if self.timed else None, value)

    def sources(self, label: str | None) -> list[str | None]:
        """Each series' source by a column, by its file or by a label; None where its name tells."""
        by_file = label == "file" and not self._given_sources
        given = self._files if by_file else self._given_sources
        by_rank = {int(self._ranks[number]): source for number, source in given.items()}
        if label is None or given:
            return [by_rank.get(rank) or None for rank in range(len(self.names))]
        if not any(f"{label}=" in name for name in self.names):
            raise InputError(f"--source {label!r} is no column, and no label in a series' name")
        return [str(split_key(name, label)[0]) for name in self.names]

    def readings(self, sources: list[str | None]) -> Iterator[Samples]:
        """Yield the samples for a scanner, each slab with only the keys that it has."""
        for slab in self._slabs(_BATCH_SAMPLES // 4):
            present = np.bincount(slab.ranks) > 0
            codes, ranks = (present.cumsum() - 1).take(slab.ranks), np.flatnonzero(present).tolist()
            keys, named = [self.names[rank] for rank in ranks], [sources[rank] for rank in ranks]
            yield Samples(keys, codes, slab.times, slab.values, named)

    def windows(self, size: int, step: int | None, rates: bool) -> Iterator[list[Window]]:
        windower = Windower(size, step, max_keys=MAX_KEYS, rates=rates)
        windower._on_counter = self.counters.setdefault
        ranks = {name: rank for rank, name in enumerate(self.names)}
        pending: list[Window] = []
        # Overlap multiplies the samples, so the slabs shrink to keep a batch of windows small.
        for slab in self._slabs(max(1, _BATCH_SAMPLES * windower.step // size)):
            for key, _, times, values in by_code(*slab):
                pending += windower.extend(self.names[key], times, values)
            pending.sort(key=lambda window: (window.time, ranks[str(window.key)]))
            # The next slab may finish more windows at this one's last time.
            last = float(slab.times[-1])
            ready = sum(window.time < last for window in pending)
            yield pending[:ready]
            del pending[:ready]
        left_over = next(iter(windower.left_over()), None)
        yield pending + windower.flush()
        for reason, count in windower.set_aside.items():
            example = f"the end of {left_over}" if reason == LEFT_OVER else ""
            self.set_aside.append(SetAside(reason, "sample", count, example))

    def whole(self) -> Iterator[list[Window]]:
        """Yield each series as one window, in the order of their names."""
        pieces = defaultdict(list)
        for slab in self._slabs(_BATCH_SAMPLES):
            for key, _, times, values in by_code(*slab):
                pieces[key].append((times, values))
        windows, repeated = [], 0
        for key, name in enumerate(self.names):
            times, values = map(np.concatenate, zip(*pieces.pop(key), strict=True))
            first = np.diff(times, prepend=-np.inf) > 0
            repeated += int((~first).sum())
            windows.append(_whole_window(name, times[first], values[first]))
        if repeated:
            self.set_aside.append(SetAside(REPEATED, "sample", repeated, ""))
        yield windows

    def _slabs(self, most: int) -> Iterator[_Slab]:
        """Yield the samples without each series' leading and trailing missing values."""
        tally, seen = self._keys.tally, 0
        total = tally["rows"].sum()
        for whole in self._spool.slabs():
            for start in range(0, len(whole["key"]), most):
                keys, times, values = (
                    whole[name][start : start + most] for name in ("key", "time", "value")
                )
                seen += len(keys)
                self.done = seen / total
                if (missing := np.isnan(values)).any():
                    outside = (times < tally["first"][keys]) | (times > tally["last"][keys])
                    kept = ~(missing & (outside | self._sparse[keys]))
                    keys, times, values = keys[kept], times[kept], values[kept]
                if len(keys):
                    yield _Slab(self._ranks.take(keys), times, values)


def _whole_window(key: str, times: Floats, values: Floats) -> Window:
    slots = inspect_gaps(times, np.inf)[1] if len(times) > 2 else None
    return Window(spread(values, slots), key, float(times[-1]), interval_of(times, slots))


def _direction(batch: SampleRows) -> int:
    """Return -1 for a file that runs newest first, whose ties are then taken from the end too."""
    if batch.times is None:
        return 1
    steps = np.diff(batch.times[np.argsort(batch.codes, kind="stable")])
    return -1 if np.sign(steps).sum() < 0 else 1
