"""The watch on one input partition's samples."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np

from karma_stream.alerts.finding import Detection
from karma_stream.detect.sample_detector import SampleDetector
from karma_stream.detect.table_detector import Samples, encode
from karma_stream.kafka.state_formats import BufferChange, PackedSamples
from karma_stream.online.saving import watch_sections
from karma_stream.online.saving.snapshot import SAMPLES
from karma_stream.pipeline.feed import with_counts
from karma_stream.storage import container

# The samples of one piece fill a third of a message.
_PIECE = 4096


def is_section(item: bytes) -> bool:
    """Whether an item of a snapshot is one that `PartitionWatch.dump` gave."""
    return item.startswith(container.MAGIC)


class PartitionWatch:
    """A scanner that takes the rows of a journal, and is stored a section at a time."""

    def __init__(self, max_keys: int, items: Sequence[bytes] = ()) -> None:
        self.scanner = SampleDetector(max_keys)
        self._replayed_from: int | None = None  # the turn at which a replay began
        if items:
            sections = (each for item in items for each in container.unpack(item).values())
            watch_sections.restore_scanner(SAMPLES, sections, self.scanner)

    def dump(self) -> Iterator[bytes]:
        for section in watch_sections.save_scanner(SAMPLES, self.scanner):
            yield container.pack([section])

    def replay(self, samples: BufferChange) -> None:
        """Take samples again whose reports have been sent."""
        if self._replayed_from is None:
            self._replayed_from = self.scanner.fleet.stream["turn"].item()
        self.scan(samples)

    def after_replay(self) -> list[Detection]:
        """Once, the ends of all replayed keys that are not in an episode.

        Another release may have sent the reports. An alert that it opened, for a key that this one
        finds calm, would otherwise never be resolved.
        """
        turn, self._replayed_from = self._replayed_from, None
        return [] if turn is None else self.scanner.ends_of_calm(turn)

    def scan(self, samples: BufferChange) -> list[tuple[int, Detection | PackedSamples]]:
        """Each report comes with the number of rows up to and including the one that made it.

        The samples come too, in pieces, each with the number of rows before it.
        """
        rows, start = samples.rows, 0
        reports: list[tuple[int, Detection | PackedSamples]] = []
        tombstones = [at for at, (_, _, value) in enumerate(rows) if value is None]
        for stop in [*tombstones, len(rows)]:
            if stop > start:
                reports += [(start + at, item) for at, item in self._take(samples, start, stop)]
            if stop < len(rows):
                reports += [(stop + 1, report) for report in self.scanner.drop(rows[stop][0])]
            start = stop + 1
        return reports

    def _take(
        self, samples: BufferChange, start: int, stop: int
    ) -> list[tuple[int, Detection | PackedSamples]]:
        readings = _readings(samples, start, stop)
        counted = with_counts(readings, self.scanner)
        starts = range(0, stop - start, _PIECE)
        pieces = [(at, PackedSamples.of(counted, slice(at, at + _PIECE))) for at in starts]
        return [*((at + 1, report) for at, report in self.scanner.scan(readings)), *pieces]


def _readings(samples: BufferChange, start: int, stop: int) -> Samples:
    keys, times, values = zip(*samples.rows[start:stop], strict=True)
    distinct, codes = encode(keys)
    sources = list(map(samples.sources.get, distinct))
    return Samples(distinct, codes, np.array(times, float), np.array(values), sources)
