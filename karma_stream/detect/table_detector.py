"""Run a compiled loop over keyed values, admit new keys, and turn what it finds into detections."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import cached_property
from itertools import repeat
from typing import Any, ClassVar, Self

import numpy as np
from msgspec.structs import replace

from karma_stream.alerts.finding import ACCEPTED, BACK, DROPPED, Detection, Finding
from karma_stream.compiled.jit import without_dispatch
from karma_stream.detect import episodes, table_sections
from karma_stream.detect.detector import Coverage, Tuning
from karma_stream.detect.episodes import NONE, OPEN, STIRRING, Tables
from karma_stream.detect.key_slots import KeySlots
from karma_stream.storage.section import Section
from karma_stream.windows.key_names import split_key
from karma_stream.windows.samples import IDLE_ROUNDS, Samples
from karma_stream.windows.window import Key

# Tables grow by this factor. Doubling would leave up to half of a large one unused.
_GROWTH = 1.25
_FIRST_ROWS = 16
# Silences and flatlines that begin within this many steps have one cause.
_OUTAGE_SPAN = 12
# Noise often stirs a key. Beside a far stronger one, a key that is short of its bar is not named
# unless it has this share of that one's strength.
_OF_STRONGEST = 0.25
# A detection of this many keys fits one Kafka message, even with the longest names.
_MOST_KEYS = 250
# The search for panels that moved in the same way ends after this many that did not.
_MOST_UNLIKE = 32


class TableDetector:
    """Follows up to `max_keys` keys. A subclass supplies the loop and says what a key has done."""

    name: ClassVar[str]  # in its saved section
    loop: ClassVar[Any]
    key_type: ClassVar[np.dtype]
    panel_type: ClassVar[np.dtype]
    watched_from: ClassVar[int]
    value_dimensions: ClassVar[int] = 1  # 2 if each value is a row of numbers

    def __init__(self, max_keys: int) -> None:
        self.max_keys, self.index = max_keys, KeySlots()
        self.tuning = Tuning()
        self._one_slot = np.zeros(1, np.int64)  # making it anew costs as much as judging a sample
        stream = np.zeros(1, episodes.STREAM)
        stream["due"] = stream["ended"] = NONE
        self.tables = Tables(stream, np.zeros(0, self.key_type), np.zeros(0, self.panel_type))

    def describe(self, key: np.void) -> Finding | None:
        """What a key that is stirring or has got worse has done, if it is worth telling."""
        raise NotImplementedError

    def outage(self, key: np.void) -> tuple[float, float]:
        """The latest value of a key that is stuck or silent, and the time since which it is."""
        raise NotImplementedError

    def open(self, key: np.void, finding: Finding) -> None:
        """Note what a key was reported for, so that the loop can tell when it is over."""
        raise NotImplementedError

    def bounds(self) -> dict[str, tuple[np.ndarray, int, int | None]]:
        """The range of each field that the loop uses as an index, for checking files."""
        raise NotImplementedError

    def tune(self, tuning: Tuning) -> None:
        self.tuning = tuning

    def reserve(self, rows: int) -> None:
        """Make room for this many slots."""
        have = len(self.tables.keys)
        if rows <= have:
            return
        rows = max(rows, min(max(int(_GROWTH * have), _FIRST_ROWS), self.max_keys))
        keys, panels = np.zeros(rows, self.key_type), np.zeros(rows, self.panel_type)
        keys[:have], panels[:have] = self.tables.keys, self.tables.panels
        self.tables = self.tables._replace(keys=keys, panels=panels)

    def scan(
        self, samples: Samples, drops: Sequence[tuple[int, Key]] = ()
    ) -> list[tuple[int, Detection]]:
        known, keys, slots = self.index.slots.get, samples.keys, self._one_slot
        if len(keys) == 1:
            slots[0] = known(keys[0], NONE)
        else:
            slots = np.fromiter(map(known, keys, repeat(NONE)), np.int64, len(keys))
        found: list[tuple[int, Detection]] = []
        start = 0
        for stop, key in drops:
            self._scan(samples._replace(codes=samples.codes[:stop]), slots, start, found)
            slots[slots == known(key, NONE)], start = NONE, stop
            found += [(stop, each) for each in self.drop(key)]
        self._scan(samples, slots, start, found)
        return found

    def _scan(
        self, samples: Samples, slots: np.ndarray, at: int, found: list[tuple[int, Detection]]
    ) -> None:
        keys, codes, times, values, sources, _, _ = samples
        while at < len(codes):
            at = self.run(self.tables, slots, codes, times, values, at)
            due, ended = self.tables.stream.item()[-2:]
            if due != NONE or ended != NONE:
                clock = self.tables.keys[slots[codes[at - 1]]]
                found += [(at - 1, each) for each in self._detections(due, ended, clock)]
            elif at < len(codes):
                code = codes[at]
                found += [(at, each) for each in self._make_room(slots)]
                slots[code] = self._admit(keys[code], sources[code] if sources else None)

    @cached_property
    def run(self) -> Callable[..., int]:
        """The loop. Letting numba look at each of its tables would cost more than a sample."""
        indices, values = np.zeros(1, np.int64), np.zeros((1,) * self.value_dimensions)
        arguments = self.tables, indices, indices, np.zeros(1), values, 0
        compiled: Callable[..., int] = without_dispatch(self.loop, *arguments)
        return compiled

    def flush(self) -> list[Detection]:
        detections, panels = [], self.tables.panels
        while len(waiting := np.flatnonzero(panels["strength"])):
            keys = self.tables.keys[: len(self.index.entries)]
            detections += self._detections(int(waiting[0]), NONE, keys[keys["turn"].argmax()])
        return detections

    def ends_of_calm(self, among: Iterable[Key]) -> list[Detection]:
        keys, known = self.tables.keys, self.index.slots
        slots = sorted(known[key] for key in among if key in known)
        slots = [slot for slot in slots if keys["phase"][slot] != OPEN]
        if not slots:
            return []
        now = _detection_at(keys[keys["turn"].argmax()])
        ended = [(self.index.entry(slot).key, BACK) for slot in slots]
        return [replace(now, ended=part) for part in _parts(ended)]

    def drop(self, key: Key) -> list[Detection]:
        slot = self.index.slots.get(key)
        return [] if slot is None else self._drop([slot])

    def adopt(self, key: Key, other: Self) -> None:
        """The key's source brings its habits too, and any detection that waits on this key."""
        if (old := other.index.slots.get(key)) is None or key in self.index.slots:
            return
        entry, was = other.index.entry(old), other.tables.keys[old]
        if (slot := self._admit(key, entry.source)) == NONE:
            return
        (stream, keys, panels), place = self.tables, self.index.entry(slot).panel
        keys[slot] = was
        row, panel, theirs = keys[slot], panels[place], other.tables.panels[entry.panel]
        # Turns count the samples of one stream, and the other's may have been far busier.
        row["slot"], row["panel"], row["turn"], row["absence"] = slot, place, stream["turn"][0], 0
        if panel["size"] == 1:
            panels[place] = theirs
            panel["size"], panel["total"], panel["strength"] = 1, 0.0, 0.0
        panel["total"] += row["share"]
        if theirs["strength"] and theirs["first"] == old:
            panel["first"], panel["wait"] = slot, theirs["wait"]
            panel["strength"] = theirs["strength"]

    @property
    def nbytes(self) -> int:
        return sum(table.nbytes for table in self.tables)

    def coverage(self) -> Coverage:
        (stream, keys, _), slots = self.tables, self.index.slots
        readings = keys["readings"].tolist()
        return Coverage(
            keys=list(slots),
            young=[key for key, slot in slots.items() if readings[slot] <= self.watched_from],
            watched_from=self.watched_from,
            sources=len(self.index.panels),
            timed=bool(keys["timed"].any()),
            varied=bool((self.varies() & (keys["readings"] > self.watched_from)).any()),
            refused=stream["refused"].item(),
            late=stream["late"].item(),
        )

    def varies(self) -> np.ndarray:
        """For each slot, whether its key has had more than one value."""
        return self.tables.keys["readings"] > 0

    def save(self, name: str) -> Iterator[Section]:
        return table_sections.save(name, self)

    def restore(self, head: Section, rest: Iterator[Section]) -> None:
        table_sections.restore(head, rest, self)

    def _admit(self, key: Key, source: Key) -> int:
        if len(self.index.slots) >= self.max_keys:
            return NONE
        slot = self.index.add(key, split_key(key)[0] if source is None else source)
        self.reserve(slot + 1)
        panel = self.index.entry(slot).panel
        self.tables.keys["slot"][slot], self.tables.keys["panel"][slot] = slot, panel
        self.tables.panels["size"][panel] += 1
        self.note_index()
        return slot

    def note_index(self) -> None:
        """Tell the loop how many slots and sources there are."""
        stream = self.tables.stream
        stream["slots"], stream["sources"] = len(self.index.entries), len(self.index.panels)

    def _make_room(self, slots: np.ndarray) -> list[Detection]:
        """At the limit, drop the idle keys. Dropping a busy one would starve a whole rotation."""
        if len(self.index.slots) < self.max_keys:
            return []
        turn, turns = self.tables.stream["turn"].item(), self.tables.keys["turn"]
        idle = np.flatnonzero(turn - turns[: self.max_keys] > IDLE_ROUNDS * self.max_keys)
        slots[np.isin(slots, idle)] = NONE
        if not len(idle):
            self.tables.stream["full_until"] = turn + self.max_keys
        return self._drop(idle.tolist())

    def _drop(self, slots: list[int]) -> list[Detection]:
        keys, panels, ended = self.tables.keys, self.tables.panels, []
        for slot in slots:
            key, _, panel = self.index.entry(slot)
            ended += [(key, DROPPED)] * int(keys["phase"][slot] == OPEN)
            self.index.remove(slot)
            panels["total"][panel] -= keys["share"][slot]
            panels["size"][panel] -= 1
            keys[slot] = 0
            if panel not in self.index.members:
                panels[panel] = 0
        self.note_index()
        return [Detection(0.0, False, ended=part) for part in _parts(ended)]

    def _detections(self, due: int, ended: int, clock: np.void) -> list[Detection]:
        self.tables.stream["due"] = self.tables.stream["ended"] = NONE
        now, detections = _detection_at(clock), []
        if ended != NONE:
            how = ACCEPTED if self.tables.keys["accepted"][ended] else BACK
            detections.append(replace(now, ended=((self.index.entry(ended).key, how),)))
        if due != NONE and (findings := self._gather(due)):
            sources = len({finding.source for finding in findings})
            detections += [
                replace(now, findings=part, sources=sources) for part in _parts(findings)
            ]
        return detections

    def _gather(self, due: int) -> list[Finding]:
        """A panel's findings, with those of every panel that has just moved in the same way."""
        found = self._findings(due)
        self._close_wait(due, found)
        moves, unlike = {finding.move for finding in found.values()}, 0
        for panel in np.flatnonzero(self.tables.panels["strength"]).tolist() if found else ():
            others = self._findings(panel)
            if any(finding.move in moves for finding in others.values()):
                self._close_wait(panel, others)
                found |= others
            elif (unlike := unlike + 1) >= _MOST_UNLIKE:
                break
        ranked = sorted(found.values(), key=lambda finding: -finding.strength)
        return ranked[:1] + [replace(finding, recent=()) for finding in ranked[1:]]

    def _findings(self, panel: int) -> dict[int, Finding]:
        """By slot. The strongest is at least as strong as the panel as a whole."""
        slots = np.array(self.index.members[panel])
        keys = self.tables.keys
        slots, peaks = slots[(keys["phase"][slots] == STIRRING) | keys["news"][slots]], keys["peak"]
        slots = slots[peaks[slots] >= min(_OF_STRONGEST * peaks[slots].max(initial=0), 1)].tolist()
        found = {slot: each for slot in slots if (each := self._finding(slot))}
        greatest = max((peaks[slot] for slot in found), default=1.0)
        scale = float(self.tables.panels["strength"][panel] / greatest)
        return {slot: replace(each, strength=each.strength * scale) for slot, each in found.items()}

    def _finding(self, slot: int) -> Finding | None:
        key = self.tables.keys[slot]
        if not (key["silent"] or key["stuck"]):
            return self.describe(key)
        value, since = self.outage(key)
        kind, onset = ("silence", key["time"]) if key["silent"] else ("flatline", since)
        return self.finding(key, kind, value, value, _OUTAGE_SPAN, onset=float(onset), worse=False)

    def finding(
        self, key: np.void, kind: str, before: float, after: float, span: int, **details: Any
    ) -> Finding:
        """A finding with what every detector knows of a key. `span` counts the key's steps."""
        name, source, _ = self.index.entry(key["slot"])
        step, figures = float(key["step"]), (float(before), float(after))
        timing = float(key["onset"]), step, span * step
        finding = Finding(name, source, kind, float(key["peak"]), *timing, *figures)
        return replace(finding, **{"worse": bool(key["phase"] == OPEN)} | details)

    def _close_wait(self, panel: int, found: dict[int, Finding]) -> None:
        self.tables.panels["strength"][panel] = 0.0
        self.tables.keys["news"][self.index.members[panel]] = False
        for slot, finding in found.items():
            key = self.tables.keys[slot]
            self.tables.panels["total"][panel] -= key["share"]
            key["phase"], key["age"], key["quiet"], key["share"] = OPEN, 0, 0, 0.0
            self.open(key, finding)


def _detection_at(clock: np.void) -> Detection:
    """An empty detection, at the time of a key's latest sample."""
    return Detection(float(clock["time"]), bool(clock["timed"]))


def _parts(items: list[Any]) -> list[tuple[Any, ...]]:
    return [tuple(items[start : start + _MOST_KEYS]) for start in range(0, len(items), _MOST_KEYS)]
