"""An intake, an engine and their live view, as a state folder keeps them."""

from __future__ import annotations

import time
from collections.abc import Iterable, Iterator
from itertools import repeat
from typing import Any, Self

from karma_stream.alerts.pager import Pager
from karma_stream.alerts.pager_section import PAGER, restore_pager, save_pager
from karma_stream.errors import KarmaError
from karma_stream.formats.hints import SetAside
from karma_stream.formats.precedents import Precedents
from karma_stream.live.directory import NewKey
from karma_stream.live.view import LiveView, LookupState
from karma_stream.pipeline import intake_sections
from karma_stream.pipeline.intake import Intake
from karma_stream.pipeline.model_file import Model
from karma_stream.pipeline.step import Results, Step
from karma_stream.pipeline.windowing import Windowing
from karma_stream.standalone.state_database import StateDatabase
from karma_stream.standalone.state_records import (
    JournalEntry,
    SeriesNumbers,
    ServiceState,
    seal,
    unseal,
)
from karma_stream.storage.container import as_items, as_sections
from karma_stream.windows.collection import Windows
from karma_stream.windows.key_names import joint_source
from karma_stream.windows.samples import Samples

STATE = "state"  # the name of the record of `ServiceState`
# The parts of a snapshot.
_ENGINE, _BUFFERS, _INTAKE, _LOOKUPS = "engine", "buffers", "intake", "lookups"
# The unfinished windows are stored this many bytes at a time.
_PART_BYTES = 4 << 20


class StoredPipeline:
    """Results depend only on the input, so replaying the journal brings a snapshot up to date."""

    def __init__(self, model: Model, intake: Intake, view: LiveView, state: ServiceState) -> None:
        self.model, self.intake, self.view, self.state = model, intake, view, state
        self.engine, self.precedents = model.engine, Precedents.of(model.metadata)
        view.report.note_watched(intake.detector.coverage().watched)

    @classmethod
    def begin(cls, model: Model, state: ServiceState) -> Self:
        """From a new model, or that of a file with each key's past."""
        model.reopen_warm_up()
        intake = model.resumed_intake(Windowing.checked(**state.windowing))
        pipeline = cls(model, intake, LiveView.restored(model.engine, LookupState()), state)
        pipeline.precedents.keeps_selectors |= not model.samples
        model.samples = ()
        return pipeline

    @classmethod
    def load(cls, database: StateDatabase) -> Self:
        """As of the last commit, even while a service goes on."""
        with database.transaction(writes=False):
            if (stored := database.record(STATE)) is None:
                raise KarmaError("the service has stored nothing yet")
            loaded = cls._from_snapshot(database, unseal(stored, ServiceState))
            numbers = SeriesNumbers()
            for data in database.journal():
                entry = unseal(data, JournalEntry)
                loaded.replay(entry, numbers.batch(entry))
            _restore_pager(loaded.view, database.record(PAGER))
        return loaded

    @classmethod
    def _from_snapshot(cls, database: StateDatabase, state: ServiceState) -> Self:
        model = Model.from_sections({x.name: x for x in as_sections(database.snapshot(_ENGINE))})
        settings = model.engine.settings
        intake = Intake(Windowing.checked(**state.windowing), settings.watch, settings.max_keys)
        for data in database.snapshot(_BUFFERS):
            intake.buffers.load(unseal(data, list[Any]))
        intake_sections.restore(as_sections(database.snapshot(_INTAKE)), intake)
        lookups = unseal(next(database.snapshot(_LOOKUPS), None), LookupState)
        return cls(model, intake, LiveView.restored(model.engine, lookups), state)

    def snapshot(self) -> Iterator[tuple[str, bytes]]:
        """An item at a time, so that no second copy of a large state is needed."""
        self.precedents.store_in(self.model.metadata)
        yield from ((_ENGINE, item) for item in as_items(self.model.sections()))
        yield from ((_BUFFERS, seal(rows)) for rows in self.intake.buffers.dump_parts(_PART_BYTES))
        sections = intake_sections.save(self.intake, buffers=False)
        yield from ((_INTAKE, item) for item in as_items(sections))
        yield _LOOKUPS, seal(self.view.stored())

    def pager_record(self) -> bytes:
        return next(as_items([save_pager(self.engine.pager)]))

    def whole_model(self) -> Model:
        """With each key's past, as `run` saves one."""
        self.precedents.store_in(self.model.metadata)
        return Model(self.engine, self.model.metadata, intake_sections.save(self.intake))

    def replay(self, entry: JournalEntry, batch: Samples | Windows) -> None:
        if entry.precedents:
            self.precedents.add(entry.precedents)
        self.run(self.cut(batch, entry.is_first))

    def cut(self, batch: Samples | Windows, is_first: bool) -> Step:
        """`is_first` says that the service has just started, so the batch may repeat input."""
        if is_first:
            self.intake.resume()
        if isinstance(batch, Windows):
            return Step(batch)
        self._list_keys(batch)
        return self.intake.take(batch)

    def run(self, step: Step) -> list[Results]:
        found, view = [], self.view
        for each in SetAside.of(step.dropped):
            view.report.set_aside(each.reason, each.count, each.unit, each.example)
        with view.lock:
            for results in self.engine.run(step, view.report.stride(step.windows.size)):
                view.write(results)
                found.append(results)
        return found

    def rename(self, namings: Iterable[tuple[int, int, str]]) -> None:
        for _, cluster, name in namings:
            self.view.rename(cluster, name)

    def adjust(self, given: dict[str, Any]) -> None:
        """Change any of the `ADJUSTABLE` settings. A snapshot must follow."""
        was_muted = "resolved" in (self.engine.settings.mute or ())
        self.engine.adjust(**given)
        settings = self.engine.settings
        if was_muted and "resolved" not in (settings.mute or ()):
            self.state.resolving_since = time.time()
        self.intake.tune(self.engine.tuning)
        self.intake.watches = settings.watch
        self.view.report.show_in(settings.timezone)

    def _list_keys(self, samples: Samples) -> None:
        """So that a key can be looked up before its first window."""
        directory, sources = self.view.directory, samples.sources or repeat(None)
        with self.view.lock:
            for key, source in zip(samples.keys, sources, strict=False):
                if key not in directory.listings:
                    named = joint_source(key, source) if self.intake.joiner else source
                    directory.meet(NewKey(key, named), 0)


def _restore_pager(view: LiveView, record: bytes | None) -> None:
    """Another release or processor may replay otherwise, but the alerts that were sent stand."""
    if record is not None:
        view.engine.pager = pager = Pager()
        restore_pager(next(as_sections([record])), pager)
        view.log.follow(pager.incidents.by_id, view.engine.clusterer.count)
