"""A watcher's own sections of a model file: its unfinished windows and its scanner."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from karma_stream.detect.sample_detector import SampleDetector
from karma_stream.online.saving import watch_sections
from karma_stream.online.saving.snapshot import SAMPLES
from karma_stream.pipeline.learner import OnlineKARMA
from karma_stream.pipeline.windower import Windower
from karma_stream.storage import container
from karma_stream.storage.section import Section
from karma_stream.windows.window import Key

# Version 2 added each key's credit as a counter, which starts at 0 in a file of version 1.
_BUFFERS, _BUFFERS_VERSION = f"{SAMPLES}.buffers", 2

_Parts = tuple[OnlineKARMA, SampleDetector, dict[str, Section]]


def scanner_sections(scanner: SampleDetector) -> Iterator[Section]:
    return watch_sections.save_scanner(SAMPLES, scanner)


def restore_scanner(sections: dict[str, Section], scanner: SampleDetector) -> None:
    """Fill a fresh scanner, if the file has one."""
    own = [name for name in sections if name.partition(".")[0] == SAMPLES and name != _BUFFERS]
    if own:
        watch_sections.restore_scanner(SAMPLES, map(sections.__getitem__, own), scanner)


def load_parts(path: Path) -> _Parts:
    """A model file's learner, its scanner or else a fresh one, and what `restore_buffers` needs."""

    def restore(sections: dict[str, Section]) -> _Parts:
        learner = OnlineKARMA._from_sections(sections)
        scanner = SampleDetector(learner.max_keys)
        restore_scanner(sections, scanner)
        return learner, scanner, {n: each for n, each in sections.items() if n == _BUFFERS}

    return container.load(path, restore)


def load_whole(path: Path) -> tuple[OnlineKARMA, list[Section]]:
    """A model file's learner, and the sections that must be saved with it again as they are."""

    def restore(sections: dict[str, Section]) -> tuple[OnlineKARMA, list[Section]]:
        own = [each for name, each in sections.items() if name.partition(".")[0] == SAMPLES]
        return OnlineKARMA._from_sections(sections), own

    return container.load(path, restore)


def buffers_section(windower: Windower) -> Section:
    rows = list(windower._dump())
    content = {
        "keys": [(key, len(times) // 8, *rest) for key, times, _, *rest, _ in rows],
        "credits": np.array([row[-1] for row in rows], float),
        "times": np.frombuffer(b"".join(row[1] for row in rows)),
        "values": np.frombuffer(b"".join(row[2] for row in rows)),
    }
    return Section(_BUFFERS, _BUFFERS_VERSION, content)


def restore_buffers(sections: dict[str, Section], windower: Windower) -> None:
    """Fill a fresh windower, if the file has one."""
    if (section := sections.get(_BUFFERS)) is None:
        return
    section.require_version(_BUFFERS_VERSION)
    keys = section.typed("keys", list[tuple[Key, int, int, float, int, int]])
    lengths = section.within("keys", np.array([row[1] for row in keys], np.int64), 0)
    section.require([0 <= row[2] <= row[1] for row in keys], "keys")
    columns = []
    for name in ("times", "values"):
        column = section.value(name, np.ndarray)
        section.require(column.shape == (lengths.sum(),) and column.dtype == float, name)
        columns.append(np.split(column, lengths.cumsum())[:-1])
    credits = np.zeros(len(keys))
    if section.version > 1:
        section.fill("credits", credits)
    pieces = zip(keys, *columns, credits.tolist(), strict=True)
    windower._load([(row[0], t.tobytes(), v.tobytes(), *row[2:], c) for row, t, v, c in pieces])
