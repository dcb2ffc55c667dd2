"""A clusterer taken apart into the sections of a model file, and put together again."""

from copy import copy
from dataclasses import asdict, fields
from typing import Any

import numpy as np

from karma_stream.errors import InvalidWindowError, ModelFileError, SettingError
from karma_stream.online.clusterer import Clusterer
from karma_stream.online.core.clustering import Clustering
from karma_stream.online.learner_settings import (
    BEFORE_CHANNELS,
    BEFORE_RULES,
    BEFORE_TUNING,
    BEFORE_UNITS,
    BEFORE_WATCH,
    LearnerSettings,
)
from karma_stream.online.monitors import MONITORS, threshold_names
from karma_stream.online.saving import core_sections, label_sections
from karma_stream.storage import container
from karma_stream.storage.section import Section
from karma_stream.windows.collection import KEY_TYPES, TIME_TYPES
from karma_stream.windows.panel import lay_out
from karma_stream.windows.window import Channels

# The sections that a learner has from the start, with their versions.
_VERSIONS = {"settings": 6, "learner": 1, "waiting": 2}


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
    by_version = BEFORE_WATCH, BEFORE_UNITS, BEFORE_CHANNELS, BEFORE_TUNING, BEFORE_RULES
    later = by_version[max(section.version - 1, 0) :]
    absent = {name: value for added in later for name, value in added.items()}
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
    """Version 2 added `channels`, which is empty for the ARMA family."""
    rows = [series for series, _, _ in clusterer.waiting]
    channels = rows[0].labels if rows and type(rows[0]) is Channels else ()
    samples, _, lengths = lay_out([row.values.ravel() for row in rows] if channels else rows)
    return {
        "samples": samples,
        "lengths": lengths,
        "channels": list(channels),
        "keys": [key for _, key, _ in clusterer.waiting],
        "times": [time for _, _, time in clusterer.waiting],
    }


def restore_waiting(section: Section, clusterer: Clusterer) -> None:
    keys, times = section.list_of("keys", KEY_TYPES), section.list_of("times", TIME_TYPES)
    section.require(len(times) == len(keys) < clusterer.capacity, "keys", "has the wrong length")
    try:
        for row, key, time in zip(_waiting_rows(section, len(keys)), keys, times, strict=True):
            clusterer.wait([(clusterer.preprocessing.clean(row), key, time)])
    except (InvalidWindowError, SettingError) as error:
        raise ModelFileError(f"damaged: {error}") from None


def _waiting_rows(section: Section, count: int) -> list[Any]:
    names = section.typed("channels", tuple[str, ...]) if section.version > 1 else ()
    samples = section.value("samples", np.ndarray)  # in the user's units, so of any size
    section.require(samples.dtype.kind == "f", "samples", "has the wrong type")
    finite = ~np.isinf(samples) if names else np.isfinite(samples)  # a channel may be missing
    section.require(finite, "samples", "holds NaN or infinity")
    lengths = section.within("lengths", section.fill("lengths", np.zeros(count, np.int64)), 1)
    whole = samples.shape == (lengths.sum(),) and not (lengths % (len(names) or 1)).any()
    section.require(whole, "samples", "has the wrong shape")
    rows = np.split(samples, lengths.cumsum())[:-1]
    return [Channels(row.reshape(len(names), -1), names) for row in rows] if names else rows
