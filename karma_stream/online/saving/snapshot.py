"""A clusterer taken apart into the sections of a model file, and put together again."""

from copy import copy
from dataclasses import asdict, fields
from typing import Any

import numpy as np

from karma_stream.errors import InvalidWindowError, ModelFileError, SettingError
from karma_stream.online.clusterer import Clusterer
from karma_stream.online.core.clustering import Clustering
from karma_stream.online.learner_settings import BEFORE_UNITS, BEFORE_WATCH, LearnerSettings
from karma_stream.online.monitors import MONITORS, threshold_names
from karma_stream.online.saving import core_sections, label_sections
from karma_stream.storage import container
from karma_stream.storage.section import Section
from karma_stream.windows.collection import KEY_TYPES, TIME_TYPES
from karma_stream.windows.panel import lay_out

# The sections that a learner has from the start, with their versions.
_VERSIONS = {"settings": 3, "learner": 1, "waiting": 1}


def save(clusterer: Clusterer, metadata: dict[str, Any]) -> list[Section]:
    learner = {
        "choice": clusterer.choice,
        "metadata": metadata,
        "drift_detected": clusterer.drift_detected,
    }
    contents = {
        "settings": asdict(clusterer.settings),
        "learner": learner,
        "waiting": save_waiting(clusterer),
    }
    if clustering := clusterer.clustering:
        contents |= core_sections.save(clustering)
        contents |= {monitor.name: monitor.save(clustering) for monitor in clustering.monitors}
    contents |= label_sections.save(clusterer)
    versions = _versions()
    return [Section(name, versions[name], each) for name, each in contents.items()]


def restore(sections: dict[str, Section]) -> tuple[Clusterer, dict[str, Any]]:
    """The clusterer and the user's metadata. A monitor that has no section starts fresh."""
    ready = bool(sections.keys() - {*_VERSIONS, label_sections.INTERVALS})
    _check_sections(sections, _VERSIONS | core_sections.VERSIONS if ready else _VERSIONS)
    try:
        clusterer = Clusterer(_settings(sections["settings"]))
        label_sections.restore_intervals(sections, clusterer)
        if ready:
            clusterer.attach(_clustering(clusterer.settings, sections))
        label_sections.restore_names(sections, clusterer)
    except SettingError as error:
        raise ModelFileError(f"damaged: {error}") from None
    restore_waiting(sections["waiting"], clusterer)
    learner = sections["learner"]
    clusterer.choice = learner.value("choice", str)
    clusterer.drift_detected = learner.value("drift_detected", bool)
    return clusterer, learner.value("metadata", dict)


def with_settings(clusterer: Clusterer, settings: LearnerSettings) -> Clusterer:
    """A copy under other settings. Monitors work out their thresholds when they are restored."""
    other = copy(clusterer)
    other.settings = settings
    return restore(container.unpack(container.pack(save(other, {}))))[0]


def _versions() -> dict[str, int]:
    monitors = {monitor.name: monitor.version for monitor in MONITORS}
    return _VERSIONS | core_sections.VERSIONS | monitors | label_sections.VERSIONS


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


def save_waiting(clusterer: Clusterer) -> dict[str, Any]:
    samples, _, lengths = lay_out([series for series, _, _ in clusterer.waiting])
    return {
        "samples": samples,
        "lengths": lengths,
        "keys": [key for _, key, _ in clusterer.waiting],
        "times": [time for _, _, time in clusterer.waiting],
    }


def restore_waiting(section: Section, clusterer: Clusterer) -> None:
    keys, times = section.list_of("keys", KEY_TYPES), section.list_of("times", TIME_TYPES)
    section.require(len(times) == len(keys) < clusterer.capacity, "keys", "has the wrong length")
    samples = section.value("samples", np.ndarray)  # in the user's units, so of any size
    section.require(samples.dtype.kind == "f", "samples", "has the wrong type")
    section.require(np.isfinite(samples), "samples", "holds NaN or infinity")
    lengths = section.within("lengths", section.fill("lengths", np.zeros(len(keys), np.int64)), 1)
    section.require(samples.shape == (lengths.sum(),), "samples", "has the wrong shape")
    rows = map(clusterer.preprocessing.clean, np.split(samples, lengths.cumsum())[:-1])
    try:
        clusterer.waiting = list(zip(rows, keys, times, strict=True))
    except InvalidWindowError as error:
        raise ModelFileError(f"damaged: {error}") from None
