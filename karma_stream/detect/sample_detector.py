"""The detector for single samples, and how it tells one kind of change from another."""

from statistics import median
from typing import Any

import numpy as np

from karma_stream.alerts.finding import Finding
from karma_stream.detect import baseline, key_record, sample_loop, second_level
from karma_stream.detect.baseline import DOWN, TINY, UP
from karma_stream.detect.detector import Standing
from karma_stream.detect.episodes import STIRRING, Tables
from karma_stream.detect.shapes import Box, best_box
from karma_stream.detect.signals import CREEP, JUMP, LOUD_LONG, RHYTHM, RHYTHM_2, SEASON, STEP
from karma_stream.detect.table_detector import TableDetector
from karma_stream.detect.thresholds import WATCHED_FROM
from karma_stream.windows.samples import Samples
from karma_stream.windows.window import Key

# In samples: how far apart one cause is found in two keys, by a quick signal and by slow ones.
_QUICK_SPAN, _LOUDNESS_SPAN, _SLOW_SPAN = 12, 200, 1000
# A slow signal of this strength is taken for the cause, unless a spike or step is this many
# mean errors in size.
_WELL_ON, _SLIGHT = 0.6, 7.5
# A spike or step must explain this share of the errors around it. If what it leaves is this many
# mean errors, it must be this many times as large as that, or the key has merely become louder.
_EXPLAINED, _NOISY_REST, _CLEAR_SIZE = 0.5, 1.8, 6.5
# A step that has fallen to this share of its peak is a spike that is dying away.
_OF_PEAK = 1 / 3
# A level is taken from this many samples before a change, and from those since or the latest few.
_LEVEL_BEFORE, _LEVEL_AFTER = 16, 3
# Without a clear step, a key has moved if its latest values are all this many swings away.
_AWAY_SWINGS = 2.5
# A ramp has this share of its last few changes in one direction, and has gone this many swings.
# Noise that has grown three times as loud stays within that.
_ONE_WAY, _RAMP_CHANGES, _RAMP_SWINGS = 0.95, 4, 12.0
# Two signs tell a new rhythm from more noise, and their standard scores must add up to this. The
# next figures are the standard deviation of each, for one sample and for the ratio of two growths.
_NEW_RHYTHM, _SCORE_SD, _GROWTH_SD = 3.4, 1.57, 1 / 3
# The samples by which a change has begun before its key stirs, and the memory of a rhythm signal.
_UNSEEN, _RHYTHM_MEMORY = 32, 512
# Errors this many times the usual are louder, whichever signal led.
_LOUDER = 1.5
# A key knows its own tails after this many samples.
_MATURE = 1024


class SampleDetector(TableDetector):
    """Judges each sample as it comes."""

    name = "block extremes"
    loop = staticmethod(sample_loop.scan)
    key_type, panel_type, watched_from = key_record.KEY, key_record.PANEL, WATCHED_FROM

    def varies(self) -> np.ndarray:
        return self.tables.keys["changes"] > 0

    def standing(self, key: Key) -> Standing | None:
        if (slot := self.index.slots.get(key)) is None:
            return None
        row = self.tables.keys[slot]
        return Standing(
            self.index.entry(slot).source,
            samples=int(row["count"]),
            watched=bool(row["readings"] >= self.watched_from),
            counter=bool(row["counter"]["is_counter"]),
            level=float(row["origin"] + row["now"]["level_16"]),
            score=float(row["strength"]),
            latest=float(row["time"]),
            timed=bool(row["timed"]),
        )

    def score(self, sample: Samples) -> float:
        slot = self.index.slots.get(sample.keys[0])
        if slot is None:
            return 0.0
        stream, keys, panels = self.tables
        panel = self.index.entry(slot).panel
        tables = Tables(
            stream.copy(), keys[slot : slot + 1].copy(), panels[panel : panel + 1].copy()
        )
        key = tables.keys[0]
        tables.stream["slots"], key["panel"] = 1, 0
        key["strength"] *= key["stuck"]  # so that a sample that is not taken scores 0
        self.run(tables, sample.codes, sample.codes, sample.times, sample.values, 0)
        return float(key["strength"])

    def bounds(self) -> dict[str, tuple[np.ndarray, int, int | None]]:
        keys = self.tables.keys
        return {
            "keys.lead": (keys["lead"], 0, RHYTHM_2),
            "keys.readings": (keys["readings"], 0, None),
            "keys.past.closed": (keys["past"]["closed"], 0, baseline.BLOCKS),
        }

    def outage(self, key: np.void) -> tuple[float, float]:
        return key["origin"] + key["latest"], key["time"] - key["repeats"] * key["step"]

    def finding(
        self, key: np.void, kind: str, before: float, after: float, span: int, **details: Any
    ) -> Finding:
        rate = bool(key["counter"]["is_counter"])
        young = key["readings"] < _MATURE and not rate
        recent = tuple((key["origin"] + _recent(key)).tolist()) if young else ()
        details |= {"rate": rate, "recent": recent, "noise": float(_usual_error(key))}
        return super().finding(key, kind, before, after, span, **details)

    def describe(self, key: np.void) -> Finding | None:
        if key["readings"] < WATCHED_FROM:
            return None
        values = _recent(key)
        if key["news"] and key["lead"] == JUMP:
            return self._gone_further(key, values)
        box = best_box(values, key["predictor"]["phi"])
        if box.size < _SLIGHT * key["before"]["error_96"] and not key["news"] and _slow_cause(key):
            if key["peak"] < 1:  # it is only part way, for a reason of its own
                return None
            return self._creep(key) if key["lead"] == CREEP else self._loudness(key)
        if _is_clear(box, _usual_error(key)):
            return self._excursion(key, values, box)
        if _is_ramp(key, values):
            return self._level(key, key["before"]["level_16"], values[-1], _QUICK_SPAN)
        gain = key["now"]["error_16"] / (_usual_error(key) + TINY)
        if key["light"] and box.rest > _NOISY_REST * _usual_error(key) and gain > _LOUDER:
            return self._loudness(key)
        if _has_moved(key, values, gain) or (key["lead"] >= JUMP and gain < _LOUDER):
            return self._moved(key, values)
        return self._loudness(key) if gain > _LOUDER else self._excursion(key, values, box)

    def open(self, key: np.void, finding: Finding) -> None:
        if finding.worse and finding.kind == "spike":  # what it was first reported for goes on
            return
        # After a second change of level, the one to come back to is still that before the first.
        home = key["base"] if finding.worse and key["shift"] else finding.before - key["origin"]
        key["shift"], key["louder"], key["new_rhythm"] = 0.0, 0.0, finding.kind == "dynamics"
        key["off_band"] = finding.kind == "level" and _is_off_band(key)
        if finding.kind in ("silence", "flatline"):
            key["jolt"], key["lead"] = 0.0, 0
        elif finding.kind == "level" and finding.manner != "season":
            key["base"], key["shift"] = home, finding.after - key["origin"] - home
        elif finding.kind in ("amplitude", "dynamics") and key["lead"] < RHYTHM:
            key["base"], key["louder"] = finding.before, np.sign(finding.after - finding.before)

    def _level(
        self, key: np.void, before: float, after: float, span: int, **details: Any
    ) -> Finding:
        """A level that lasts counts for as much as the signal of steps will come to show."""
        lasting = abs(after - before) * key["usual"]["scale"][STEP][UP if after > before else DOWN]
        details["strength"], origin = float(max(key["peak"], lasting)), key["origin"]
        return self.finding(key, "level", origin + before, origin + after, span, **details)

    def _excursion(self, key: np.void, values: np.ndarray, box: Box) -> Finding:
        onset, origin = _time_before(key, box.length - 1), key["origin"]
        earlier, since = values[: -box.length], values[-box.length :]
        before, latest = (
            median(earlier[-_LEVEL_BEFORE:].tolist()),
            median(since[-_LEVEL_AFTER:].tolist()),
        )
        peak = since[np.abs(since - before).argmax()]
        if peak == before:  # it has dropped back from a short climb
            before = earlier[-1]
        if box.lasts and (latest - before) / (peak - before or TINY) > _OF_PEAK:
            return self._level(key, before, latest, _QUICK_SPAN, onset=onset)
        return self.finding(key, "spike", origin + before, origin + peak, _QUICK_SPAN, onset=onset)

    def _moved(self, key: np.void, values: np.ndarray) -> Finding:
        """A level that was reached by degrees, or is odd only for the hour."""
        before, after = key["before"], values[-_LEVEL_AFTER:].mean()
        edge = min(max(after, key["hours"]["floor"]), key["hours"]["ceiling"])
        if key["lead"] == SEASON and edge != after:
            band = tuple(float(key["origin"] + key["hours"][end]) for end in ("floor", "ceiling"))
            return self._level(key, edge, after, _LOUDNESS_SPAN, manner="season", usual=band)
        if key["lead"] == STEP:
            return self._level(key, before["level_512"], key["now"]["level_16"], _LOUDNESS_SPAN)
        return self._level(key, before["level_64"], after, _QUICK_SPAN)

    def _gone_further(self, key: np.void, values: np.ndarray) -> Finding:
        """A second level within one episode. It began when the key was half way there."""
        before, after = median(values[second_level.EARLIER].tolist()), values[-_LEVEL_AFTER:].mean()
        since = (np.abs(values - before) <= np.abs(values - after))[::-1].argmax()
        onset = _time_before(key, max(int(since) - 1, 0))
        return self._level(key, before, after, _QUICK_SPAN, onset=onset)

    def _creep(self, key: np.void) -> Finding:
        before, after = key["before"]["level_2048"], key["now"]["level_64"]
        return self._level(key, before, after, _SLOW_SPAN, manner="creep")

    def _loudness(self, key: np.void) -> Finding:
        now, usual = key["now"], _usual_error(key)
        if key["lead"] >= RHYTHM:
            return self.finding(key, "dynamics", usual, now["error_96"], _SLOW_SPAN)
        kind = "dynamics" if key["lead"] == LOUD_LONG and _has_new_rhythm(key) else "amplitude"
        return self.finding(key, kind, usual, now["error_16"], _LOUDNESS_SPAN)


def _recent(key: np.void) -> np.ndarray:
    places = (
        np.arange(max(key["readings"] - key_record.RECENT, 0), key["readings"]) % key_record.RECENT
    )
    return key["recent"][places].astype(float)


def _time_before(key: np.void, samples: int) -> float:
    """Times are not kept, but that of the sample at which a key stirred may be nearer than now."""
    time, since = key["time"], 0
    if key["phase"] == STIRRING and key["age"] <= samples:
        time, since = key["onset"], key["age"]
    return float(time - (samples - since) * key["step"])


def _usual_error(key: np.void) -> float:
    return key["usual"]["centre"][LOUD_LONG]


def _slow_cause(key: np.void) -> bool:
    """Whether a slow signal leads. In clean noise one that is well on its way takes the lead, as
    it is what let the noise carry a quick signal over its bar.
    """
    if not key["light"]:
        return key["lead"] in (LOUD_LONG, CREEP, RHYTHM, RHYTHM_2)
    now = key["now"]
    slow = {
        RHYTHM: now["lag_1_512"],
        RHYTHM_2: now["lag_2_512"],
        CREEP: now["level_96"] - now["level_2048"],
        LOUD_LONG: now["error_96"],
    }
    for signal, value in slow.items():
        if baseline.strength(key["usual"], signal, value) > _WELL_ON:
            key["lead"] = signal
            return True
    return False


def _has_new_rhythm(key: np.void) -> bool:
    """Whether errors that grew now follow the values, whose own swings have not grown as much."""
    now, before = key["now"], key["before"]
    moved = max(abs(now[name] - before[name]) for name in ("lag_1_512", "lag_2_512"))
    score = moved * _RHYTHM_MEMORY / np.sqrt(key["age"] + _UNSEEN) / _SCORE_SD
    errors, swings = (now[name] / (before[name] + TINY) - 1 for name in ("error_96", "swing_96"))
    return bool(score + (1 - swings / (errors or TINY)) / _GROWTH_SD > _NEW_RHYTHM)


def _is_off_band(key: np.void) -> bool:
    """Whether a key that has a daily habit is well outside the band for its hour."""
    level, week = key["now"]["level_4"], key["hours"]
    outside = level - min(max(level, week["floor"]), week["ceiling"])
    return not key["steady"] and baseline.strength(key["usual"], SEASON, outside) > 1


def _is_clear(box: Box, usual_error: float) -> bool:
    """Whether a spike or step stands out from whatever else the key is doing."""
    if box.rest > _NOISY_REST * usual_error:
        return box.size > _CLEAR_SIZE * box.rest
    return box.explained > _EXPLAINED


def _is_ramp(key: np.void, values: np.ndarray) -> bool:
    """Whether it has gone far in one direction over several samples, each a large error."""
    changes, away = np.diff(values[-_RAMP_CHANGES - 1 :]), values[-1] - key["before"]["level_16"]
    one_way = changes.sum() * np.sign(away) > _ONE_WAY * np.abs(changes).sum()
    return bool(one_way and abs(away) > _RAMP_SWINGS * key["before"]["swing_96"])


def _has_moved(key: np.void, values: np.ndarray, gain: float) -> bool:
    away = values[-_LEVEL_AFTER:] - key["before"]["level_64"]
    least = _AWAY_SWINGS * key["before"]["swing_96"] * max(gain, 1.0)
    return bool(away.min() > least or away.max() < -least)
