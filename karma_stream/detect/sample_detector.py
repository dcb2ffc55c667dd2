"""The detector for single samples."""

from statistics import median
from typing import Any

import numpy as np

from karma_stream.alerts.finding import Finding
from karma_stream.alerts.rules import KeyRules
from karma_stream.detect import (
    baseline,
    common_move,
    comparing,
    diagnosis,
    key_record,
    newcomers,
    rebasing,
    sample_loop,
)
from karma_stream.detect.detector import Standing
from karma_stream.detect.key_record import RECENT
from karma_stream.detect.signals import (
    CREEP,
    ERROR,
    JUMP,
    LARGEST,
    RHYTHM,
    RHYTHM_2,
    SEASON,
    STEP,
)
from karma_stream.detect.table_detector import QUICK_SPAN, TableDetector
from karma_stream.detect.tables import NONE, Tables
from karma_stream.detect.thresholds import WATCHED_FROM
from karma_stream.windows.samples import Samples
from karma_stream.windows.window import Key

# In samples: how far apart one cause is found in two keys, by loudness, the hour or the peers.
_MIDDLE_SPAN = 200
# And by creep or rhythm.
_SLOW_SPAN = 1000


class SampleDetector(TableDetector):
    """Judges each sample as it comes."""

    name = "block extremes"
    loop = staticmethod(sample_loop.scan)
    key_type, panel_type, group_type = key_record.KEY, key_record.PANEL, common_move.GROUP
    watched_from = WATCHED_FROM

    def varies(self) -> np.ndarray:
        return self.tables.keys["changes"] > 0

    def reported(self) -> np.ndarray:
        return super().reported() | (self.tables.keys["newcomer"]["verdict"] == newcomers.UNLIKE)

    def level(self, key: np.void) -> float:
        return float(key["origin"] + key["now"]["level_16"])

    def is_far(self, key: np.void, rules: KeyRules) -> bool:
        is_of_level = JUMP <= key["tracked"] <= SEASON
        return not _is_near_usual(key, rules) if is_of_level else super().is_far(key, rules)

    def standing(self, key: Key) -> Standing | None:
        if (slot := self.index.slots.get(key)) is None:
            return None
        row = self.tables.keys[slot]
        return Standing(
            self.index.entry(slot).source,
            samples=int(row["count"]),
            watched=bool(row["readings"] >= self.watched_from),
            counter=bool(row["counter"]["is_counter"]),
            level=self.level(row),
            score=float(row["strength"]),
            latest=float(row["time"]),
            timed=bool(row["timed"]),
        )

    def score(self, sample: Samples) -> float:
        slot = self.index.slots.get(sample.keys[0])
        if slot is None:
            return 0.0
        (*shared, offsets), (_, _, panel, group) = self.tables, self.index.entry(slot)
        rows = zip(shared, (0, slot, panel, group), strict=True)
        stream, keys, panels, groups = (table[row : row + 1].copy() for table, row in rows)
        stream["slots"], stream["head"], stream["cursor"], groups["elder"] = 1, NONE, NONE, 0
        key = keys[0]
        key["slot"], key["panel"], key["group"], key["listed"] = 0, 0, 0, True
        key["strength"] *= key["stuck"]  # so that a sample that is not taken scores 0
        self.prepare(*self.index.entry(slot)[:2], key, sample.times[0])
        tables = Tables(stream, keys, panels, groups, offsets)
        self.run(tables, sample.codes, sample.codes, sample.times, sample.values, 0)
        return float(key["strength"])

    def bounds(self) -> dict[str, tuple[np.ndarray, int, int | None]]:
        keys, groups = self.tables.keys, self.tables.groups
        return {
            "keys.lead": (keys["lead"], 0, RHYTHM_2),
            "keys.tracked": (keys["tracked"], 0, RHYTHM_2),
            "keys.readings": (keys["readings"], 0, None),
            "keys.usual.closed": (keys["usual"]["closed"], 0, baseline.BLOCKS),
            "groups.posts": (groups["posts"], 0, common_move.POSTS),
            "groups.elder": (groups["elder"], 0, len(keys) - 1),
        }

    def outage(self, key: np.void) -> tuple[float, float]:
        return key["origin"] + key["latest"], key["time"] - key["repeats"] * key["step"]

    def finding(
        self, key: np.void, kind: str, before: float, after: float, span: int, **details: Any
    ) -> Finding:
        details |= {
            "rate": bool(key["counter"]["is_counter"]),
            "noise": float(key["usual"]["noise"]),
        }
        return super().finding(key, kind, before, after, span, **details)

    def describe(self, key: np.void) -> Finding | None:
        if key["readings"] < WATCHED_FROM:
            return None
        if key["newcomer"]["verdict"] == newcomers.FOUND:
            new, onset = key["newcomer"], float(key["first"])
            details = {"manner": "joined" if new["joined"] else "founder", "onset": onset}
            return self.finding(
                key, "level", new["level"], self.level(key), _MIDDLE_SPAN, **details
            )
        if (shape := diagnosis.diagnose(key)) is None:
            return None
        key["lead"], origin = shape.lead, key["origin"] * (shape.kind in ("level", "spike"))
        before, after = origin + shape.before, origin + shape.after
        return self.finding(key, shape.kind, before, after, _span(shape), **_details(key, shape))

    def open(self, key: np.void, finding: Finding) -> None:
        if key["newcomer"]["verdict"] == newcomers.FOUND:  # by its own past it is calm
            key["newcomer"]["verdict"] = newcomers.UNLIKE
        else:
            key["newcomer"]["verdict"] = newcomers.ALIKE
            rebasing.open_episode(key, finding)

    def moved_like(self, finding: Finding, slots: np.ndarray) -> np.ndarray:
        key, samples = self.tables.keys[self.index.slots[finding.key]], 0
        if finding.span <= QUICK_SPAN * finding.step:
            samples = int(
                np.clip((key["time"] - finding.onset) / finding.step + 1.5, 1, RECENT // 2)
            )
        return comparing.moved_like(finding, self.tables.keys, slots, samples)


def _is_near_usual(key: np.void, rules: KeyRules) -> bool:
    """Whether its level is too near usual to page. Its means lag, so the latest readings decide.

    The hour's band stands for the level before, where it is known. A daily cycle would otherwise
    pass for the move, or carry a small one past the rule's least change.
    """
    level, above = median(diagnosis.recent(key)[-diagnosis.LEVEL_AFTER :]), key["usual"]["above"]
    floor, ceiling = key["bands"]["floor"], key["bands"]["ceiling"]
    if not (key["timed"] and ceiling < LARGEST):
        floor = ceiling = key["base"]
    usual = (floor + ceiling) / 2
    room = above[SEASON] if key["tracked"] == SEASON else min(abs(key["shift"]) / 2, above[ERROR])
    least = max(ceiling - usual + room, rules.least_change(key["origin"] + usual))
    move = (level - usual) * rules.sign if rules.sign else abs(level - usual)
    return bool(move < least)


def _span(shape: diagnosis.KeyChange) -> int:
    if shape.lead == CREEP or shape.lead >= RHYTHM:
        return _SLOW_SPAN
    return _MIDDLE_SPAN if shape.onset is None else QUICK_SPAN


def _details(key: np.void, shape: diagnosis.KeyChange) -> dict[str, Any]:
    details: dict[str, Any] = {"manner": shape.manner}
    if shape.onset is not None:
        details["onset"] = shape.onset
    if shape.kind == "level":  # it counts for as much as the signal of steps will come to show
        move = shape.after - shape.before
        lasting = abs(move) * key["usual"]["up" if move > 0 else "down"][STEP]
        details["strength"] = float(max(key["peak"], lasting))
    if shape.kind == "amplitude":
        details["side"] = diagnosis.side(key)
    if shape.manner == "season":
        band = key["bands"]["floor"], key["bands"]["ceiling"]
        details["usual"] = tuple(float(key["origin"] + end) for end in band)
    return details
