"""An input partition's intake, kept as a snapshot and the samples since."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from itertools import pairwise

import numpy as np

from karma_stream.formats.messages.otlp_resources import ResourceTable
from karma_stream.kafka.journal import PART_BYTES, Journal
from karma_stream.kafka.state_formats import VERSION, BufferChange, Progress, pack, unpack
from karma_stream.pipeline import intake_sections
from karma_stream.pipeline.cuts import Cuts
from karma_stream.pipeline.dropped import Dropped
from karma_stream.pipeline.intake import Intake
from karma_stream.pipeline.step import Step
from karma_stream.pipeline.windowing import Windowing
from karma_stream.storage import container
from karma_stream.storage.container import as_items, as_sections
from karma_stream.windows.samples import Samples, encode
from karma_stream.windows.window import Key

TOMBSTONE = "tombstone"
_NULLS_SKIPPED_FROM = 5  # a version of the state


class PartitionState:
    """`past` gives the keys of the model file that the group started from, if it had any.

    After a restore, `progress` is the latest entry, `replayed` has the keys of the changes, and
    `is_old` says that an earlier release wrote them.
    """

    def __init__(
        self, windowing: Windowing, journal: Journal, past: Callable[[], Intake] | None
    ) -> None:
        self.intake, self._past = Intake(windowing, watches=False), past
        self.progress: Progress | BufferChange = Progress(-1)
        self.replayed: set[Key] = set()
        self.table = ResourceTable()
        version = journal.snapshot[0][0] if journal.snapshot else VERSION
        self.is_old, self._counted_nulls = version < VERSION, version < _NULLS_SKIPPED_FROM
        self._adopted: set[Key] = set()
        if journal.snapshot:
            self._restore(journal)

    def apply(self, change: BufferChange) -> Iterator[tuple[int, Step]]:
        """Yield each step with the number of rows before it."""
        adoptions = self._adoptions(change)
        for start, stop in _runs(change, adoptions):
            key, time, value = change.rows[start]
            if start in adoptions and self._past:
                self._adopted.add(key)
                self.intake.adopt(key, np.nan if time is None else time, self._past())
            if value is None:
                step, lost = self.intake.drop(key)
                yield start, step._replace(dropped=[Dropped(0, key, TOMBSTONE, lost)])
            else:
                yield start, self.intake.take(_samples(change, start, stop))

    def snapshot(self, head: Progress) -> Iterator[bytes]:
        head.adopted, head.resources = list(self._adopted), self.table.resources
        yield pack(head)
        yield from map(pack, self.intake.buffers.dump_parts(PART_BYTES // 2))
        yield from as_items(intake_sections.save(self.intake, self.intake.watches, buffers=False))

    def _adoptions(self, change: BufferChange) -> set[int]:
        """The first row of each key that is new here, and has a past that it has not yet taken."""
        if (past := self._past) is None:
            return set()
        firsts = {row[0]: at for at, row in reversed(list(enumerate(change.rows)))}
        new = firsts.keys() - self._adopted
        return {
            firsts[key] for key in new if key not in self.intake.buffers.live and past().knows(key)
        }

    def _restore(self, journal: Journal) -> None:
        head, *items = journal.snapshot
        self.progress = unpack(head, Progress)
        self._adopted = set(self.progress.adopted)
        self.table.update(self.progress.resources)
        sections = [item for item in items if item.startswith(container.MAGIC)]
        for rows in items[: len(items) - len(sections)]:
            self.intake.buffers.load(unpack(rows, list))
        found = intake_sections.restore(as_sections(sections), self.intake)
        self.intake.watches = intake_sections.SAMPLES in found
        for entry in journal.changes:
            change = self.progress = unpack(entry, BufferChange)
            self.table.update(change.resources)
            self.replayed.update(key for key, _, _ in change.rows)
            if self._counted_nulls:
                self._replay_old(change)
            else:
                for _ in self.apply(change):
                    pass
        if self._counted_nulls:
            intake_sections.count_from_detector(self.intake)

    def _replay_old(self, change: BufferChange) -> None:
        """Before version 5 a null took a place, and the windows that were sent must close again."""
        intake = self.intake
        for start, stop in _runs(change, set()):
            if change.rows[start][2] is None:
                intake.drop(change.rows[start][0])
                continue
            samples = _samples(change, start, stop)
            for (key, time, _), value in zip(
                change.rows[start:stop], samples.values.tolist(), strict=True
            ):
                intake.buffers.add(key, time, value)
            if intake.watches:
                intake.detector.scan(samples)
        intake.buffers.cuts = Cuts()


def _runs(change: BufferChange, starts: set[int]) -> Iterator[tuple[int, int]]:
    """Cut the rows at these places, and on both sides of each tombstone."""
    tombstones = [at for at, row in enumerate(change.rows) if row[2] is None]
    edges = {0, len(change.rows), *starts, *tombstones, *(at + 1 for at in tombstones)}
    return pairwise(sorted(edges))


def _samples(change: BufferChange, start: int, stop: int) -> Samples:
    keys, times, values = zip(*change.rows[start:stop], strict=True)
    if change.named:
        pairs, codes = encode(list(zip(keys, change.named[start:stop], strict=True)))
        distinct, sources = map(list, zip(*pairs, strict=True))
    else:
        distinct, codes = encode(keys)
        sources = list(map(change.sources.get, distinct)) if change.sources else []

    def given(places: list[int]) -> list[float | None]:
        return [times[at] for at in places]

    columns = codes, np.array(times, float), np.array(values)
    return Samples(distinct, *columns, sources, given, counters=change.counters)
