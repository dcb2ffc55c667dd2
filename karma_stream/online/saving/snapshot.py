"""A learner taken apart into the sections of a model file, and put together again."""

import reprlib
from dataclasses import asdict, fields
from typing import Any

import numpy as np

from karma_stream.errors import InvalidWindowError, ModelFileError, SettingError
from karma_stream.online.batching import Batcher, Clean
from karma_stream.online.core.clustering import Clustering
from karma_stream.online.core.section import Section
from karma_stream.online.monitors import MONITORS, threshold_names
from karma_stream.online.saving import container, core_sections
from karma_stream.online.settings import Settings
from karma_stream.windows.collection import KEY_TYPES, TIME_TYPES
from karma_stream.windows.panel import lay_out

# The sections that a learner has from the start, with their versions.
_VERSIONS = {"settings": 1, "learner": 1, "waiting": 1}


def to_bytes(batcher: Batcher, metadata: dict[str, Any]) -> bytes:
    """A model file."""
    learner = {
        "choice": batcher.choice,
        "metadata": metadata,
        "drift_detected": batcher.drift_detected,
    }
    contents = {
        "settings": asdict(batcher.settings),
        "learner": learner,
        "waiting": _waiting(batcher),
    }
    if clustering := batcher.clustering:
        contents |= core_sections.save(clustering)
        contents |= {monitor.name: monitor.save(clustering) for monitor in clustering.monitors}
    versions = _versions()
    return container.pack(Section(name, versions[name], each) for name, each in contents.items())


def from_bytes(data: bytes) -> tuple[Batcher, dict[str, Any]]:
    """The learner and the user's metadata. A monitor that has no section starts fresh."""
    sections = container.unpack(data)
    ready = bool(sections.keys() - _VERSIONS.keys())
    _check_sections(sections, _VERSIONS | core_sections.VERSIONS if ready else _VERSIONS)
    try:
        batcher = Batcher(_settings(sections["settings"]))
        if ready:
            batcher.attach(_clustering(batcher.settings, sections))
        batcher.waiting = _restore_waiting(sections["waiting"], batcher)
    except (SettingError, InvalidWindowError) as error:
        raise ModelFileError(f"damaged: {error}") from None
    learner = sections["learner"]
    batcher.choice = learner.value("choice", str)
    batcher.drift_detected = learner.value("drift_detected", bool)
    return batcher, learner.value("metadata", dict)


def _versions() -> dict[str, int]:
    monitors = {monitor.name: monitor.version for monitor in MONITORS}
    return _VERSIONS | core_sections.VERSIONS | monitors


def _check_sections(sections: dict[str, Section], needed: dict[str, int]) -> None:
    """Refuse what this release would have to drop, since a model opens whole or not at all."""
    known = _versions()
    for name, section in sections.items():
        if name not in known or section.version > known[name]:
            raise ModelFileError(
                f"its section {reprlib.repr(name)}, version {section.version}, was written by a "
                "newer release. Upgrade karma-stream"
            )
    if missing := [name for name in needed if name not in sections]:
        raise ModelFileError(f"damaged: it has no section {missing[0]!r}")


def _settings(section: Section) -> Settings:
    given = {field.name: section.value(field.name, object) for field in fields(Settings)}
    return Settings.checked(given, threshold_names())


def _clustering(settings: Settings, sections: dict[str, Section]) -> Clustering:
    clustering = core_sections.restore(settings, sections)
    clustering.monitors = [monitor(clustering) for monitor in MONITORS]
    for monitor in clustering.monitors:
        if monitor.name in sections:
            monitor.restore(sections[monitor.name], clustering)
    return clustering


def _waiting(batcher: Batcher) -> dict[str, Any]:
    samples, _, lengths = lay_out([series for series, _, _ in batcher.waiting])
    return {
        "samples": samples,
        "lengths": lengths,
        "keys": [key for _, key, _ in batcher.waiting],
        "times": [time for _, _, time in batcher.waiting],
    }


def _restore_waiting(section: Section, batcher: Batcher) -> list[Clean]:
    keys, times = section.list_of("keys", KEY_TYPES), section.list_of("times", TIME_TYPES)
    section.require(len(times) == len(keys) < batcher.capacity, "keys", "has the wrong length")
    samples = section.value("samples", np.ndarray)  # in the user's units, so of any size
    section.require(samples.dtype.kind == "f", "samples", "has the wrong type")
    section.require(np.isfinite(samples), "samples", "holds NaN or infinity")
    lengths = section.within("lengths", section.fill("lengths", np.zeros(len(keys), np.int64)), 1)
    section.require(samples.shape == (lengths.sum(),), "samples", "has the wrong shape")
    rows = map(batcher.preprocessing.clean, np.split(samples, lengths.cumsum())[:-1])
    return list(zip(rows, keys, times, strict=True))
