"""The section of a model file that holds each source's unfinished joint window."""

import math
from array import array

import numpy as np

from karma_stream.pipeline.joiner import Joiner
from karma_stream.pipeline.source_buffer import ChannelBuffer, SourceBuffer
from karma_stream.storage.section import Section
from karma_stream.windows.window import Key

VERSION = 1
_COLUMNS = ("times", "values", "turns")
# A channel's key, count of samples, `first`, `awaited`, `credit` and `back_run`.
_ChannelRow = tuple[Key, int, int, bool, float, int]
# A source's name, channels, `edge` or None, `turn`, `fixed` and `full`.
_SourceRow = tuple[Key, list[_ChannelRow], float | None, float, bool, bool]


def save(joiner: Joiner, name: str) -> Section:
    channels = [each for source in joiner.sources.values() for each in source.channels.values()]
    columns = {n: np.frombuffer(b"".join(getattr(c, n) for c in channels)) for n in _COLUMNS}
    rows = [_row(*each) for each in joiner.sources.items()]
    return Section(name, VERSION, {"sources": rows, "seen": joiner.turns} | columns)


def _row(name: Key, source: SourceBuffer) -> _SourceRow:
    channels = [
        (key, len(each.times), each.first, each.awaited, each.credit, each.back_run)
        for key, each in source.channels.items()
    ]
    edge = None if source.edge == -math.inf else source.edge
    return name, channels, edge, source.turn, source.fixed, source.full


def restore(section: Section, joiner: Joiner) -> None:
    section.require_version(VERSION)
    rows, joiner.turns = section.typed("sources", list[_SourceRow]), section.integer("seen")
    counts = [(count, first) for row in rows for _, count, first, *_ in row[1]]
    section.require([0 <= first <= count for count, first in counts], "sources")
    columns = [section.value(name, np.ndarray) for name in _COLUMNS]
    for name, column in zip(_COLUMNS, columns, strict=True):
        whole = column.shape == (sum(count for count, _ in counts),) and column.dtype == float
        section.require(whole and np.isfinite(column).all(), name)
    section.require(columns[-1] < joiner.turns, "turns")
    start = 0
    for name, channels, edge, turn, *flags in rows:
        source = SourceBuffer({}, -math.inf if edge is None else edge, turn, *flags)
        for key, count, *rest in channels:
            times, values, turns = (array("d", c[start : start + count].tobytes()) for c in columns)
            section.require(np.diff(times) >= 0, "times")
            source.channels[key], start = ChannelBuffer(times, values, turns, *rest), start + count
        section.require(turn < joiner.turns, "sources")
        if channels:
            joiner.sources[name] = source
