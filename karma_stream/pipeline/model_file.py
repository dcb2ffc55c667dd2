"""All that a model file holds: an engine, the user's metadata, and perhaps an intake."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, Self

from karma_stream.alerts.pager_section import PAGER, restore_alerts, restore_pager, save_pager
from karma_stream.errors import ModelFileError, SettingError
from karma_stream.online.clusterer import Clusterer
from karma_stream.online.saving import snapshot
from karma_stream.pipeline import intake_sections
from karma_stream.pipeline.engine import Engine
from karma_stream.pipeline.intake import Intake
from karma_stream.pipeline.windowing import AUTO_WINDOW, Windowing
from karma_stream.storage import container
from karma_stream.storage.section import Section

_WINDOWS = "windows"  # the start of the names of the window detector's sections
_WARM_UP, _WARM_UP_VERSION = "warm_up", 2


@dataclass
class Model:
    """`samples` holds an intake's sections. `warm_up` holds the windows of a warm-up that a command
    ended early because its input did.
    """

    engine: Engine
    metadata: dict[str, Any] = field(default_factory=dict)
    samples: Iterable[Section] = ()
    warm_up: Section | None = None
    path: Path | None = None  # that it was loaded from

    @classmethod
    def load(cls, path: Path) -> Self:
        return replace(container.load(path, cls.from_sections), path=path)

    @classmethod
    def from_bytes(cls, data: bytes) -> Self:
        return cls.from_sections(container.unpack(data))

    @classmethod
    def from_sections(cls, sections: dict[str, Section]) -> Self:
        sections = dict(sections)
        pager, warm_up = sections.pop(PAGER, None), sections.pop(_WARM_UP, None)
        windows, samples = _take(sections, _WINDOWS), _take(sections, intake_sections.SAMPLES)
        clusterer, metadata = snapshot.restore(sections)
        engine = Engine(clusterer)
        if sections["settings"].version > 1:
            if not (pager and windows):
                missing = _WINDOWS if pager else PAGER
                raise ModelFileError(f"damaged: it has no section {missing!r}")
            restore_pager(pager, engine.pager)
            engine.window_detector.restore(windows[0], iter(windows[1:]))
            engine.window_detector.tune(engine.tuning)
        elif clusterer.clustering:  # from before there was a pager
            engine.pager.waiting.extend(restore_alerts(sections["alerts"]))
        if warm_up:
            warm_up.require_version(_WARM_UP_VERSION)
        return cls(engine, metadata, samples, warm_up)

    def save(self, path: Path) -> None:
        container.write_atomically(path, self.to_bytes())

    def to_bytes(self) -> bytes:
        return container.pack(self.sections())

    def sections(self) -> Iterator[Section]:
        yield from snapshot.save(self.engine.clusterer, self.metadata)
        yield save_pager(self.engine.pager)
        yield from self.engine.window_detector.save(_WINDOWS)
        yield from self.samples
        if self.warm_up:
            yield self.warm_up

    def keep_warm_up(self) -> None:
        """Call this before ending warm-up early, so that `reopen_warm_up` can undo that."""
        if (clusterer := self.engine.clusterer).waiting and not clusterer.clustering:
            self.warm_up = Section(_WARM_UP, _WARM_UP_VERSION, snapshot.save_waiting(clusterer))

    def reopen_warm_up(self) -> int:
        """Go on with a warm-up that was ended early, unless a cluster has been named since.

        Return how many of the windows that now wait have had their assignments.
        """
        section, self.warm_up, ended = self.warm_up, None, self.engine.clusterer
        if section is None or ended.names:
            return 0
        self.engine.clusterer = clusterer = Clusterer(ended.settings)
        clusterer.intervals = ended.intervals
        with container.naming(self.path):
            snapshot.restore_waiting(section, clusterer)
        return clusterer.count

    def resumed_intake(self, windowing: Windowing, input_end: float = -math.inf) -> Intake:
        """An intake with each key's past, for input that may overlap what the model has seen."""
        settings = self.engine.settings
        intake = Intake(windowing, settings.watch, settings.max_keys)
        with container.naming(self.path):
            intake_sections.restore(self.samples, intake)
        intake.tune(self.engine.tuning)
        intake.resume(input_end)
        return intake

    def takes_rates(self) -> bool:
        """Whether counters should be clustered as rates, if the user does not say.

        A model that has been used goes on as it was. One that takes logarithms or differences was
        set up for values that grow.
        """
        settings = self.engine.settings
        for_growth = settings.log or (settings.order != "auto" and settings.order[1])
        is_new = not (self.engine.clusterer.count or "window" in self.metadata)
        return bool(self.metadata.get("rates", is_new and not for_growth))

    def windowing(self, otherwise: int = AUTO_WINDOW, **given: Any) -> Windowing:
        """The options that are given, and for the rest those that the model was used with."""
        given = {name: value for name, value in given.items() if value is not None}
        saved: dict[str, Any] = {"window": self.metadata.get("window") or otherwise}
        saved["step"] = None if "window" in given else self.metadata.get("step")
        saved |= {"max_keys": self.engine.settings.max_keys, "rates": self.takes_rates()}
        windowing = Windowing.checked(**saved | {"joint": self.is_joint} | given)
        if windowing.joint:
            self.engine.settings.check_for_channels()
        learned = self._channels_learned()
        conflicts = learned == 1 if windowing.joint else learned > 1
        if conflicts and windowing.joint != self.is_joint:
            raise SettingError(
                "joint needs a new model, as this one has learned windows of single keys"
                if windowing.joint
                else "joint must stay on, as this model has learned windows of several channels"
            )
        return windowing

    @property
    def is_joint(self) -> bool:
        """Whether it has been used with `joint`, or has learned windows of several channels."""
        return bool(self.metadata.get("joint")) or self._channels_learned() > 1

    def _channels_learned(self) -> int:
        """How many channels its windows have, or 0 until it has had a window."""
        return max(len(self.engine.channels), 1) if self.engine.clusterer.count else 0


def _take(sections: dict[str, Section], start: str) -> list[Section]:
    return [sections.pop(name) for name in list(sections) if name.partition(".")[0] == start]
