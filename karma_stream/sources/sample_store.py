"""Hold the samples of long and wide tables, and hand them out in time order."""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Sequence
from itertools import pairwise, repeat
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from karma_stream.errors import InputError
from karma_stream.formats.hints import SetAside
from karma_stream.formats.input_rows import Input, SampleRows
from karma_stream.formats.tables.mixing import check_unmixed
from karma_stream.pipeline import dropped
from karma_stream.pipeline.buffers import Buffers
from karma_stream.pipeline.dropped import Dropped
from karma_stream.pipeline.gaps import inspect_gaps, interval_of, spread
from karma_stream.pipeline.grouping import by_code
from karma_stream.pipeline.intake import Intake
from karma_stream.pipeline.key_sources import KeySources
from karma_stream.pipeline.step import Step
from karma_stream.pipeline.windowing import Windowing
from karma_stream.sources.packing import pack, unpack
from karma_stream.sources.series_names import MAX_KEYS, SeriesNames, natural
from karma_stream.sources.spool import Spool
from karma_stream.times import Floats
from karma_stream.windows.key_names import joint_source, sources_by_label
from karma_stream.windows.samples import Samples, encode
from karma_stream.windows.window import Key, Window

# A series with fewer of its rows filled has a slower clock than its table, not missing values.
SPARSE = 0.55
_BATCH_SAMPLES = 1 << 18

_Slab = tuple[NDArray[np.int64], Floats, Floats]  # ids, times and values


class Sample(NamedTuple):
    """One value of one series. NaN marks a missing value."""

    key: str
    time: float | None
    value: float


class SampleStore:
    """Samples in time order. Those of one time stay in the order of their files."""

    def __init__(self) -> None:
        self._spool, self._keys = Spool(unpack), SeriesNames()
        self.timed = True
        # What waits on disk has a place here: a series' number, with the source that its row gave.
        self._senders: dict[tuple[int, str], int] = {}
        self._files: dict[int, str] = {}
        self._counters: dict[Key, int] = {}
        self._partial: list[tuple[float, float]] = []  # the spans that lack some keys
        self.names: list[str] = []
        self.lengths = np.zeros(0, np.int64)
        self.set_aside: list[SetAside] = []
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
            if declared := batch.counters:
                self._counters |= {name: declared[name] for name in batch.names if name in declared}
            if batch.is_partial and batch.times is not None:
                self._partial.append((batch.times.min(), batch.times.max()))
            if scan.keyed:
                numbers = self._keys.number(batch.names)
            else:
                numbers = self._keys.number(batch.names if width > 1 else [""], file, group)
            if not direction:
                direction = _direction(batch)
                check_unmixed(batch, scan)
                self._mention_overlap(batch, numbers, scan)
            self._files.update(dict.fromkeys(range(len(self._files), len(self._keys.tally)), file))
            sources = [source for source in batch.sources for _ in range(width)] or repeat("")
            known = self._senders
            senders = [
                known.setdefault(each, len(known))
                for each in zip(numbers.tolist(), sources, strict=False)
            ]
            times, keys, values = self._rows(
                batch, np.stack([numbers, senders]).reshape(2, -1, width)
            )
            self._keys.count(times, keys[0], values)
            records = pack(times, keys[1], values)[::direction]
            self._spool.add(records, (rank, turn * direction), values.shape[1])
            yield values.size

    def _rows(self, batch: SampleRows, ids: np.ndarray) -> tuple[Floats, np.ndarray, Floats]:
        """For each row a time, the number and sender of its first series, and its values.

        `ids` has those two by code and column. A row stays whole if its samples have one time and
        consecutive ids, as is usual.
        """
        if batch.times is not None and (np.diff(ids) == 1).all():
            return batch.times, ids[:, :, 0].take(batch.codes, axis=1), batch.values
        keys, values = ids[:, batch.codes].reshape(2, -1), batch.values.reshape(-1, 1)
        if batch.times is None:
            return self._keys.positions(keys[0]).astype(float), keys, values
        return batch.times.repeat(ids.shape[2]), keys, values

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
        self._sparse = (tally["values"] < SPARSE * tally["rows"]).to_numpy()
        self._numbers = np.array([number for number, _ in self._senders], np.int64)
        self._sender_names = tally["name"].take(self._numbers).tolist()

    @property
    def holds_lone_series(self) -> bool:
        return self._keys.are_lone()

    @property
    def earliest_time(self) -> float:
        return self._keys.tally["first"].min(initial=np.inf).item()

    @property
    def latest_time(self) -> float:
        return self._keys.tally["last"].max(initial=-np.inf).item()

    def records(self) -> Iterator[Sample]:
        for slab in self.trimmed():
            for rank, time, value in zip(*(column.tolist() for column in slab), strict=True):
                yield Sample(self.names[rank], time if self.timed else None, value)

    def samples(self, label: str | None = None, overlap: float = 1.0) -> Iterator[Samples]:
        """`label` is `--source`. Windows that `overlap` multiply a batch, which shrinks to suit."""
        series, places = encode(list(zip(self._sender_names, self._sources(label), strict=True)))
        keys, sources = zip(*series, strict=True)
        named = sources if any(sources) else None
        for senders, times, values in self._slabs(max(int(_BATCH_SAMPLES / overlap), 1)):
            times = times if self.timed else np.full(len(times), np.nan)
            slab = Samples(
                keys, places.take(senders), times, values, named, counters=self._counters
            )
            for part, until in _by_span(times, self._partial):
                yield slab._replace(partial_until=until).only(part)

    def _sources(self, label: str | None) -> Sequence[Key]:
        """Each sender's source by a column, its file or a label; None where its name tells."""
        given = [source or None for _, source in self._senders]
        if label is None:
            return given
        is_label = any(f"{label}=" in name for name in self.names)
        if any(given) and not is_label:
            return given
        if label == "file":
            return [self._files[number] for number, _ in self._senders]
        if not is_label:
            raise InputError(f"--source {label!r} is no column, and no label in a series' name")
        return sources_by_label(self._sender_names, given, label)

    def source_lengths(self, label: str | None) -> np.ndarray:
        """For each source of joint windows, the most values that one of its keys has."""
        lengths, most = dict(zip(self.names, self.lengths.tolist(), strict=True)), Counter[Key]()
        for key, given in zip(self._sender_names, self._sources(label), strict=True):
            source = joint_source(key, given)
            most[source] = max(most[source], lengths.get(key, 0))
        return np.array(list(most.values()), np.int64)

    def windows(
        self, size: int, step: int | None, label: str | None = None, joint: bool = False
    ) -> Iterator[list[Window]]:
        """Cut the samples as `run` would. Windows of one time go in the order of their names."""
        intake = Intake(
            Windowing.checked(size, step, max_keys=MAX_KEYS, joint=joint), watches=False
        )
        ranks = {name: rank for rank, name in enumerate(self.names)}
        pending: list[Window] = []
        for samples in self.samples(label, overlap=size / intake.windowing.step):
            pending += self._windows_of(intake.take(samples))
            pending.sort(key=lambda window: (window.time, ranks.get(str(window.key), 0)))
            # The next batch may finish more windows at the latest time.
            ready = sum(window.time < pending[-1].time for window in pending)
            yield pending[:ready]
            del pending[:ready]
        yield pending + self._windows_of(intake.finish())

    def _windows_of(self, step: Step) -> list[Window]:
        refuse_clashes(step.dropped)
        self.set_aside += SetAside.of(step.dropped)
        return step.windows.each()

    def whole(self) -> Iterator[list[Window]]:
        """Yield each series as one window, in the order of their names."""
        pieces, owners, no_past = defaultdict(list), KeySources(), Buffers(Windowing.checked(2))
        for samples in self.samples() if any(source for _, source in self._senders) else ():
            refuse_clashes(owners.screen(samples, no_past)[1] if samples.sources else ())
        for slab in self.trimmed():
            for rank, _, times, values in by_code(*slab):
                pieces[rank].append((times, values))
        windows, repeated = [], 0
        for rank, name in enumerate(self.names):
            times, values = map(np.concatenate, zip(*pieces.pop(rank), strict=True))
            first = np.diff(times, prepend=-np.inf) > 0
            repeated += int((~first).sum())
            windows.append(_whole_window(name, times[first], values[first]))
        if repeated:
            self.set_aside.append(SetAside(dropped.REPEATED, "sample", repeated, ""))
        yield windows

    def _slabs(self, most: int) -> Iterator[_Slab]:
        total, seen = self._keys.tally["rows"].sum(), 0
        for whole in self._spool.slabs():
            for start in range(0, len(whole["key"]), most):
                some = slice(start, start + most)
                seen += len(whole["key"][some])
                self.done = seen / total
                yield whole["key"][some], whole["time"][some], whole["value"][some]

    def trimmed(self) -> Iterator[_Slab]:
        """Yield samples by the rank of their names, less the nulls that are no gaps in a series."""
        tally = self._keys.tally
        for senders, times, values in self._slabs(_BATCH_SAMPLES):
            keys = self._numbers.take(senders)
            outside = (times < tally["first"][keys]) | (times > tally["last"][keys])
            kept = ~(np.isnan(values) & (outside | self._sparse[keys]))
            if kept.any():
                yield self._ranks.take(keys[kept]), times[kept], values[kept]


def refuse_clashes(lost: Iterable[Dropped]) -> None:
    """A file can be mended and read again, so none of it is learned."""
    for each in lost:
        if each.reason == dropped.OTHER_SOURCE:
            raise InputError(f"{each.detail}. To do so, name both columns with --key")


def _by_span(
    times: Floats, spans: list[tuple[float, float]]
) -> Iterator[tuple[slice, float | None]]:
    """Cut times in order where a span begins. Each part comes with the end of its span, if any."""
    ends: dict[int, float | None] = {0: None}
    for start, end in spans:
        if times[0] <= start <= times[-1]:
            ends[int(times.searchsorted(start))] = float(end)
    for start, stop in pairwise([*ends, len(times)]):
        yield slice(start, stop), ends[start]


def _whole_window(key: str, times: Floats, values: Floats) -> Window:
    slots = inspect_gaps(times, np.inf)[1] if len(times) > 2 else None
    return Window(spread(values, slots), key, float(times[-1]), interval_of(times, slots))


def _direction(batch: SampleRows) -> int:
    """Return -1 for a file that runs newest first, whose ties are then taken from the end too."""
    if batch.times is None:
        return 1
    steps = np.diff(batch.times[np.argsort(batch.codes, kind="stable")])
    return -1 if np.sign(steps).sum() < 0 else 1
