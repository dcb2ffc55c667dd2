"""An intake's sections of a model file: its detector, its unfinished windows, and its keys."""

from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from karma_stream.alerts.rule_fields import checked_rules
from karma_stream.alerts.rules import Rules
from karma_stream.detect.detector import Tuning
from karma_stream.errors import ModelFileError, SettingError
from karma_stream.pipeline import joiner_section
from karma_stream.pipeline.buffers import Buffers
from karma_stream.pipeline.intake import Intake
from karma_stream.pipeline.joiner import Joiner
from karma_stream.storage.section import Section
from karma_stream.times import zone
from karma_stream.windows.window import Key

# The name of the detector's section, and the start of all the others' names.
SAMPLES = "samples"
# Version 2 added each key's credit as a counter, and 3 its longest gap. Older files have zeros.
_BUFFERS, _BUFFERS_VERSION = f"{SAMPLES}.buffers", 3
# Version 2 added the settings and rules that were in force, by which Kafka's journal is replayed.
_KEYS, _KEYS_VERSION = f"{SAMPLES}.keys", 2
_JOINT = f"{SAMPLES}.joint"
# The buffers keep their counts in 64 bits, and go on adding to them.
_MOST_COUNT = 2**62


def save(intake: Intake, detector: bool = True, buffers: bool = True) -> Iterator[Section]:
    if detector:
        yield from intake.detector.save(SAMPLES)
    if buffers:
        yield _save_buffers(intake.buffers)
    if intake.joiner:
        yield joiner_section.save(intake.joiner, _JOINT)
    tuning = intake.detector.tuning
    content = {
        "sources": [(key, *owner) for key, owner in intake.sources.by_key.items()],
        "positions": list(intake.positions.items()),
        "first": intake.first,
        "tuning": [tuning.sensitivity, tuning.timezone, tuning.rules.given],
    }
    yield Section(_KEYS, _KEYS_VERSION, content)


def restore(sections: Iterable[Section], intake: Intake) -> set[str]:
    """Fill a fresh intake from any of what `save` gave, in that order. Return what there was."""
    remaining, found = iter(sections), set()
    for section in remaining:
        found.add(section.name)
        if section.name == SAMPLES:
            intake.detector.restore(section, remaining)
        elif section.name == _BUFFERS:
            _restore_buffers(section, intake.buffers)
        elif section.name == _JOINT:
            joiner_section.restore(section, intake.joiner or Joiner(intake.windowing))
        else:
            section.require_version(_KEYS_VERSION if section.name == _KEYS else 0)
            _restore_keys(section, intake)
    if _KEYS not in found:
        count_from_detector(intake)
    return found


def _restore_keys(section: Section, intake: Intake) -> None:
    owners = section.typed("sources", list[tuple[Key, Key, int]])
    intake.sources.by_key = {key: (source, run) for key, source, run in owners}
    intake.positions = dict(section.typed("positions", list[tuple[Key, int]]))
    section.within("positions", list(intake.positions.values()), 0, 2**50)
    intake.first = section.typed("first", tuple[float, ...])
    if section.version > 1:
        intake.tune(_tuning(section))


def _tuning(section: Section) -> Tuning:
    sensitivity, timezone, rules = section.typed("tuning", tuple[float, str, list[Any]])
    section.require(sensitivity > 0, "tuning")
    try:
        zone(timezone)
        return Tuning(sensitivity, timezone, Rules(checked_rules(rules, timezone), timezone))
    except SettingError as error:
        raise ModelFileError(f"damaged: {error}") from None


def count_from_detector(intake: Intake) -> None:
    """In earlier releases, only the detector counted the samples of keys without times."""
    for key in intake.detector.coverage().keys:
        if (standing := intake.detector.standing(key)) and not standing.timed:
            intake.positions[key] = int(standing.latest)


def _save_buffers(buffers: Buffers) -> Section:
    by_key = dict(buffers.live)
    live = by_key.values()
    content = {
        "keys": [
            (key, len(b.times), b.used, b.closed_at, b.late_run, buffers.seen - b.last_seen)
            for key, b in by_key.items()
        ],
        "credits": np.array([b.credit for b in live], float),
        "gaps": np.array([(b.gap_start, b.gap_end) for b in live], float).reshape(-1, 2),
        "times": np.frombuffer(b"".join(b.times for b in live)),
        "values": np.frombuffer(b"".join(b.values for b in live)),
    }
    return Section(_BUFFERS, _BUFFERS_VERSION, content)


def _restore_buffers(section: Section, buffers: Buffers) -> None:
    section.require_version(_BUFFERS_VERSION)
    keys = section.typed("keys", list[tuple[Key, int, int, float, int, int]])
    lengths = section.within("keys", np.array([row[1] for row in keys], np.int64), 0)
    section.require([0 <= row[2] <= row[1] for row in keys], "keys")
    section.within("keys", [row[4:] for row in keys], -_MOST_COUNT, _MOST_COUNT)
    columns = []
    for name in ("times", "values"):
        column = section.value(name, np.ndarray)
        section.require(column.shape == (lengths.sum(),) and column.dtype == float, name)
        columns.append(np.split(column, lengths.cumsum())[:-1])
    credits, gaps = np.zeros(len(keys)), np.zeros((len(keys), 2))
    if section.version > 1:
        section.fill("credits", credits)
    if section.version > 2:  # these are the user's times, which may be larger than `fill` allows
        gaps = section.value("gaps", np.ndarray)
        section.require(gaps.shape == (len(keys), 2) and gaps.dtype == float, "gaps")
        section.require(np.isfinite(gaps), "gaps", "holds NaN or infinity")
    pieces = zip(keys, *columns, np.column_stack([credits, gaps]).tolist(), strict=True)
    buffers.load((row[0], t.tobytes(), v.tobytes(), *row[2:], *more) for row, t, v, more in pieces)
