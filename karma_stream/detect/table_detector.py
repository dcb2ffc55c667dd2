"""Run a compiled loop over keyed values, admit new keys, and turn what it finds into detections."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from functools import cached_property
from typing import Any, ClassVar, Self

import numpy as np
from msgspec.structs import replace

from karma_stream.alerts.finding import BACK, DROPPED, Detection, Finding
from karma_stream.alerts.rules import KeyRules
from karma_stream.compiled.jit import without_dispatch
from karma_stream.detect import arrivals, gathering, key_settings, reminders, table_sections
from karma_stream.detect.detector import Coverage, Tuning
from karma_stream.detect.episodes import ENDINGS
from karma_stream.detect.key_settings import KeySettings
from karma_stream.detect.key_slots import KeySlots
from karma_stream.detect.local_time import offsets_of
from karma_stream.detect.tables import CALM, NONE, OPEN, STOPS, STREAM, Tables
from karma_stream.storage.section import Section
from karma_stream.windows.key_names import split_key
from karma_stream.windows.samples import IDLE_ROUNDS, Samples
from karma_stream.windows.window import Key

# Tables grow by this factor. Doubling would leave up to half of a large one unused.
_GROWTH = 1.25
_FIRST_ROWS = 16
# In samples: how far apart one cause is found in two keys, if it is sharp, as an outage is.
QUICK_SPAN = 12
_NO_STOP = (NONE,) * len(STOPS)


class TableDetector:
    """Follows up to `max_keys` keys. A subclass supplies the loop and says what a key has done."""

    name: ClassVar[str]  # in its saved section
    loop: ClassVar[Any]
    key_type: ClassVar[np.dtype]
    panel_type: ClassVar[np.dtype]
    group_type: ClassVar[np.dtype]
    watched_from: ClassVar[int]
    value_dimensions: ClassVar[int] = 1  # 2 if each value is a row of numbers

    def __init__(self, max_keys: int) -> None:
        self.max_keys, self.index = max_keys, KeySlots()
        self._counters: Mapping[Key, int] = {}
        self._one_slot = np.zeros(1, np.int64)  # making it anew costs as much as judging a sample
        stream = np.zeros(1, STREAM)
        stream[["head", "cursor", *STOPS]] = NONE
        keys, panels = np.zeros(0, self.key_type), np.zeros(0, self.panel_type)
        self.tables = Tables(stream, keys, panels, np.zeros(0, self.group_type), offsets_of("UTC"))
        self.tune(Tuning())

    def describe(self, key: np.void) -> Finding | None:
        """What a key that is suspect or has got worse has done, if it is worth telling."""
        raise NotImplementedError

    def outage(self, key: np.void) -> tuple[float, float]:
        """The latest value of a key that is stuck or silent, and the time since which it is."""
        raise NotImplementedError

    def open(self, key: np.void, finding: Finding) -> None:
        """Open a key's episode, and note what the loop needs to tell when it is over."""
        raise NotImplementedError

    def moved_like(self, finding: Finding, slots: np.ndarray) -> np.ndarray:
        """For each of a key's peers, whether its values have moved as the key's did."""
        raise NotImplementedError

    def level(self, key: np.void) -> float:
        """A key's present level."""
        raise NotImplementedError

    def is_far(self, key: np.void, rules: KeyRules) -> bool:
        """Whether a key whose episode is open is, right now, far enough from usual to page."""
        return bool(not key["quiet"] and key["strength"] > 1)

    def reported(self) -> np.ndarray:
        """For each slot, whether its key has been reported and its end has not."""
        return self.tables.keys["phase"] == OPEN

    def bounds(self) -> dict[str, tuple[np.ndarray, int, int | None]]:
        """The range of each field that the loop uses as an index, for checking files."""
        raise NotImplementedError

    def tune(self, tuning: Tuning) -> None:
        self.tuning = tuning
        self.tables = self.tables._replace(offsets=offsets_of(tuning.timezone))
        self._settings, own = KeySettings(tuning, self._counters), self.tables.keys["settings"]
        if not tuning.rules:
            own[:] = self._settings.at_first(None)
        elif slots := self.index.slots:
            own[list(slots.values())] = np.array([*map(self._settings.at_first, slots)], own.dtype)

    def declare(self, counters: Mapping[Key, int], changed: Iterable[Key]) -> None:
        self._counters = self._settings.counters = counters
        for key in changed:
            if (slot := self.index.slots.get(key)) is not None:
                self.tables.keys["settings"][slot] = self._settings.at_first(key)

    def excuse(self, until: float) -> None:
        off_duty = self.tables.keys["off_duty"]
        np.maximum(off_duty, until, out=off_duty)

    def is_unusual(self, key: Key) -> bool:
        if (slot := self.index.slots.get(key)) is None:
            return False
        row = self.tables.keys[slot]
        is_far = row["phase"] == OPEN and self.is_far(row, self.tuning.rules.of(key))
        return bool(row["silent"] or row["stuck"] or is_far)

    def prepare(self, name: Key, source: Key, key: np.void, time: float) -> None:
        """Give a key the settings for its next sample, unless it has them."""
        if key_settings.are_outdated(key, time):
            key["settings"] = self._settings.at_sample(name, source, key, time)

    def reserve(self, rows: int) -> None:
        """Make room for this many slots."""
        have = len(self.tables.keys)
        if rows <= have:
            return
        rows = max(rows, min(max(int(_GROWTH * have), _FIRST_ROWS), self.max_keys))
        for name in ("keys", "panels", "groups"):
            table = np.zeros(rows, getattr(self.tables, name).dtype)
            table[:have] = getattr(self.tables, name)
            self.tables = self.tables._replace(**{name: table})

    def scan(
        self, samples: Samples, drops: Sequence[tuple[int, Key]] = ()
    ) -> list[tuple[int, Detection]]:
        known, keys, slots = self.index.slots.get, samples.keys, self._one_slot
        if len(keys) == 1:
            slots[0] = known(keys[0], NONE)
        else:
            slots = self.index.slots_of(keys)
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
        keys, codes, times, values, sources = samples[:5]
        while at < len(codes):
            at = self.run(self.tables, slots, codes, times, values, at)
            if self.tables.stream.item()[-len(STOPS) :] != _NO_STOP:
                witness = self.tables.keys[slots[codes[at - 1]]]
                found += [(at - 1, each) for each in self._stopped(witness, slots)]
            elif at < len(codes) and (slot := slots[codes[at]]) != NONE:
                self.prepare(*self.index.entry(slot)[:2], self.tables.keys[slot], times[at])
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
            now = _detection_at(keys[keys["turn"].argmax()])
            detections += gathering.detections(self, int(waiting[0]), now)
        return detections

    def ends_of_calm(self, among: Iterable[Key]) -> list[Detection]:
        keys, known = self.tables.keys, self.index.slots
        reported = self.reported()
        slots = sorted(known[key] for key in among if key in known and not reported[known[key]])
        if not slots:
            return []
        now = _detection_at(keys[keys["turn"].argmax()])
        ended = [(self.index.entry(slot).key, BACK) for slot in slots]
        return [replace(now, ended=part) for part in gathering.parts(ended)]

    def drop(self, key: Key) -> list[Detection]:
        slot = self.index.slots.get(key)
        return [] if slot is None else self._drop([slot])

    def retire(self, among: Iterable[Key]) -> list[Detection]:
        (_, keys, panels, _, _), known, reported = self.tables, self.index.slots, self.reported()
        slots = [known[key] for key in among if key in known]
        ended = [(self.index.entry(slot).key, DROPPED) for slot in slots if reported[slot]]
        np.subtract.at(panels["total"], keys["panel"][slots], keys["share"][slots])
        keys["phase"][slots], keys["silent"][slots] = CALM, True
        for name in ("share", "news", "reminder", "stuck"):
            keys[name][slots] = 0
        return [Detection(0.0, False, ended=part) for part in gathering.parts(ended)]

    def adopt(self, key: Key, other: Self) -> None:
        """The key's source brings its habits too, and any detection that waits on this key."""
        if (old := other.index.slots.get(key)) is None or key in self.index.slots:
            return
        entry, was = other.index.entry(old), other.tables.keys[old]
        if (slot := self._admit(key, entry.source)) == NONE:
            return
        (stream, keys, panels, _, _), (_, _, place, group) = self.tables, self.index.entry(slot)
        _overwrite(keys, slot, was)
        row, panel, theirs = keys[slot], panels[place], other.tables.panels[entry.panel]
        row["slot"], row["panel"], row["group"] = slot, place, group
        # Turns count the samples of one stream, and the other's may have been far busier.
        row["turn"], row["absence"] = stream["turn"][0], 0
        row["settings"] = self._settings.at_first(key)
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
        stream, keys, slots = self.tables.stream, self.tables.keys, self.index.slots
        readings = keys["readings"].tolist()
        return Coverage(
            keys=list(slots),
            young=[key for key, slot in slots.items() if readings[slot] <= self.watched_from],
            watched_from=self.watched_from,
            sources=len(self.index.panels.rows),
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
        _, _, panel, group = self.index.entry(slot)
        row = self.tables.keys[slot]
        row["slot"], row["panel"], row["group"] = slot, panel, group
        row["settings"] = self._settings.at_first(key)
        self.tables.panels["size"][panel] += 1
        self.tables.groups["size"][group] += 1
        self.note_index()
        return slot

    def note_index(self) -> None:
        """Tell the loop how many slots and sources there are."""
        stream = self.tables.stream
        stream["slots"], stream["sources"] = len(self.index.entries), len(self.index.panels.rows)

    def _make_room(self, slots: np.ndarray) -> list[Detection]:
        """At the limit, drop the idle keys. Dropping a busy one would starve a whole rotation."""
        if len(self.index.slots) < self.max_keys:
            return []
        turn, turns = self.tables.stream["turn"].item(), self.tables.keys["turn"]
        idle = np.flatnonzero(turn - turns[: self.max_keys] > IDLE_ROUNDS * self.max_keys)
        if not len(idle):
            self.tables.stream["full_until"] = turn + self.max_keys
        return self._evict(idle, slots)

    def _evict(self, idle: np.ndarray, slots: np.ndarray) -> list[Detection]:
        slots[np.isin(slots, idle)] = NONE
        return self._drop(idle.tolist())

    def _drop(self, slots: list[int]) -> list[Detection]:
        (_, keys, panels, groups, _), reported, ended = self.tables, self.reported(), []
        for slot in slots:
            key, _, panel, group = self.index.entry(slot)
            ended += [(key, DROPPED)] * int(reported[slot])
            self.index.remove(slot)
            panels["total"][panel] -= keys["share"][slot]
            for table, row in ((panels, panel), (groups, group)):
                table["size"][row] -= 1
                if not table["size"][row]:
                    table[row] = 0
            _overwrite(keys, slot, 0)
        self.note_index()
        return [Detection(0.0, False, ended=part) for part in gathering.parts(ended)]

    def _stopped(self, witness: np.void, slots: np.ndarray) -> list[Detection]:
        """Do what the loop stopped for. `witness` is the key whose sample it took last."""
        stream, keys, now = self.tables.stream, self.tables.keys, _detection_at(witness)
        (due, ended, lasting, gone), found = stream.item()[-len(STOPS) :], []
        for name in STOPS:
            stream[name] = NONE
        if ended != NONE:
            how = ENDINGS[keys["ending"][ended]]
            found.append(replace(now, ended=((self.index.entry(ended).key, how),)))
        if lasting != NONE and keys["reminder"][lasting]:
            found += reminders.take(self, lasting, now)
        if due != NONE:
            found += gathering.detections(self, due, now)
        if gone != NONE:
            are_gone = arrivals.is_gone(keys, witness, len(self.index.entries))
            found += self._evict(np.flatnonzero(are_gone), slots)
        return found

    def finding_of(self, key: np.void) -> Finding | None:
        """What a key that is suspect, or has news, has done."""
        if not (key["silent"] or key["stuck"]):
            return self.describe(key)
        value, since = self.outage(key)
        kind, onset = ("silence", key["time"]) if key["silent"] else ("flatline", since)
        return self.finding(key, kind, value, value, QUICK_SPAN, onset=float(onset), worse=False)

    def finding(
        self, key: np.void, kind: str, before: float, after: float, span: int, **details: Any
    ) -> Finding:
        """A finding with what every detector knows of a key. `span` counts the key's steps."""
        name, source, _, _ = self.index.entry(key["slot"])
        step, figures = float(key["step"]), (float(before), float(after))
        timing = float(key["onset"]), step, span * step
        finding = Finding(name, source, kind, float(key["peak"]), *timing, *figures)
        known = {"worse": bool(key["phase"] == OPEN), "level": self.level(key)}
        return replace(finding, **known | details)


def _detection_at(clock: np.void) -> Detection:
    """An empty detection, at the time of a key's latest sample."""
    return Detection(float(clock["time"]), bool(clock["timed"]))


def _overwrite(keys: np.ndarray, slot: int, record: Any) -> None:
    """A slot keeps its place in the list of those that are checked for silence."""
    place = keys["listed"][slot], keys["next"][slot]
    keys[slot] = record
    keys["listed"][slot], keys["next"][slot] = place
