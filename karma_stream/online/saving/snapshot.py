"""A learner taken apart into the sections of a model file, and put together again."""

from collections.abc import Iterable
from copy import copy
from dataclasses import asdict, fields
from itertools import chain
from typing import Any

import numpy as np

from karma_stream.errors import InvalidWindowError, ModelFileError, SettingError
from karma_stream.online.clusterer import Clean, Clusterer
from karma_stream.online.core.clustering import Clustering
from karma_stream.online.learner_settings import BEFORE_UNITS, BEFORE_WATCH, LearnerSettings
from karma_stream.online.monitors import MONITORS, threshold_names
from karma_stream.online.saving import core_sections, label_sections, watch_sections
from karma_stream.storage import container
from karma_stream.storage.section import Section
from karma_stream.windows.collection import KEY_TYPES, TIME_TYPES
from karma_stream.windows.panel import lay_out

# The sections that a learner has from the start, with their versions.
_VERSIONS = {"settings": 3, "learner": 1, "waiting": 1}
# Version 1 of the settings came without these two.
_PAGER, _WINDOWS = "pager", "windows"
# The start of the names of a watcher's own sections, which a learner has no use for.
SAMPLES = "samples"


def to_bytes(batcher: Clusterer, metadata: dict[str, Any], more: Iterable[Section] = ()) -> bytes:
    """A model file, with any further sections."""
    learner = {
        "choice": batcher.choice,
        "metadata": metadata,
        "drift_detected": batcher.drift_detected,
    }
    contents = {
        "settings": asdict(batcher.settings),
        "learner": learner,
        "waiting": _waiting(batcher),
        _PAGER: watch_sections.save_pager(batcher.alerting.pager),
    }
    if clustering := batcher.clustering:
        contents |= core_sections.save(clustering)
        contents |= {monitor.name: monitor.save(clustering) for monitor in clustering.monitors}
    contents |= label_sections.save(batcher)
    versions = _versions()
    sections = [Section(name, versions[name], each) for name, each in contents.items()]
    windows = watch_sections.save_scanner(_WINDOWS, batcher.alerting.scanner)
    return container.pack(chain(sections, windows, more))


def from_sections(everything: dict[str, Section]) -> tuple[Clusterer, dict[str, Any]]:
    """The learner and the user's metadata. A monitor that has no section starts fresh."""
    parts = {name: name.partition(".")[0] for name in everything}
    sections = {name: everything[name] for name in parts if parts[name] not in (_WINDOWS, SAMPLES)}
    ready = bool(sections.keys() - {*_VERSIONS, _PAGER, label_sections.INTERVALS})
    _check_sections(sections, _VERSIONS | core_sections.VERSIONS if ready else _VERSIONS)
    try:
        batcher = Clusterer(_settings(sections["settings"]))
        label_sections.restore_intervals(sections, batcher)
        if ready:
            batcher.attach(_clustering(batcher.settings, sections))
        label_sections.restore_names(sections, batcher)
        batcher.waiting = _restore_waiting(sections["waiting"], batcher)
    except (SettingError, InvalidWindowError) as error:
        raise ModelFileError(f"damaged: {error}") from None
    if sections["settings"].version > 1:
        _check_sections(sections, {_PAGER: 1})
        watch_sections.restore_pager(sections[_PAGER], batcher.alerting.pager)
        windows = (everything[name] for name in parts if parts[name] == _WINDOWS)
        watch_sections.restore_scanner(_WINDOWS, windows, batcher.alerting.scanner)
    elif ready:
        batcher.alerting.pager.waiting.extend(core_sections.restore_alerts(sections["alerts"]))
    learner = sections["learner"]
    batcher.choice = learner.value("choice", str)
    batcher.drift_detected = learner.value("drift_detected", bool)
    return batcher, learner.value("metadata", dict)


def with_settings(batcher: Clusterer, settings: LearnerSettings) -> Clusterer:
    """A copy under other settings. Monitors work out their thresholds when they are restored."""
    other = copy(batcher)
    other.settings = settings
    return from_sections(container.unpack(to_bytes(other, {})))[0]


def _versions() -> dict[str, int]:
    monitors = {monitor.name: monitor.version for monitor in MONITORS}
    others = label_sections.VERSIONS | {_PAGER: watch_sections.PAGER_VERSION}
    return _VERSIONS | core_sections.VERSIONS | monitors | others


def _check_sections(sections: dict[str, Section], needed: dict[str, int]) -> None:
    known = _versions()
    for name, section in sections.items():
        section.require_version(known.get(name, section.version - 1))
    if missing := [name for name in needed if name not in sections]:
        raise ModelFileError(f"damaged: it has no section {missing[0]!r}")


def _settings(section: Section) -> LearnerSettings:
    absent = {1: BEFORE_WATCH | BEFORE_UNITS, 2: BEFORE_UNITS}.get(section.version, {})
    names = [field.name for field in fields(LearnerSettings) if field.name not in absent]
    given = {name: section.value(name, object) for name in names}
    return LearnerSettings.checked(given | absent, threshold_names())


def _clustering(settings: LearnerSettings, sections: dict[str, Section]) -> Clustering:
    clustering = core_sections.restore(settings, sections)
    clustering.monitors = [monitor(clustering) for monitor in MONITORS]
    for monitor in clustering.monitors:
        if monitor.name in sections:
            monitor.restore(sections[monitor.name], clustering)
    return clustering


def _waiting(batcher: Clusterer) -> dict[str, Any]:
    samples, _, lengths = lay_out([series for series, _, _ in batcher.waiting])
    return {
        "samples": samples,
        "lengths": lengths,
        "keys": [key for _, key, _ in batcher.waiting],
        "times": [time for _, _, time in batcher.waiting],
    }


def _restore_waiting(section: Section, batcher: Clusterer) -> list[Clean]:
    keys, times = section.list_of("keys", KEY_TYPES), section.list_of("times", TIME_TYPES)
    section.require(len(times) == len(keys) < batcher.capacity, "keys", "has the wrong length")
    samples = section.value("samples", np.ndarray)  # in the user's units, so of any size
    section.require(samples.dtype.kind == "f", "samples", "has the wrong type")
    section.require(np.isfinite(samples), "samples", "holds NaN or infinity")
    lengths = section.within("lengths", section.fill("lengths", np.zeros(len(keys), np.int64)), 1)
    section.require(samples.shape == (lengths.sum(),), "samples", "has the wrong shape")
    rows = map(batcher.preprocessing.clean, np.split(samples, lengths.cumsum())[:-1])
    return list(zip(rows, keys, times, strict=True))
