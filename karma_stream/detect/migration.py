"""Fill a detector's tables from sections of earlier versions, so that each key keeps its past."""

import numpy as np

from karma_stream.detect import arrivals, recurrence
from karma_stream.detect.baseline import BLOCKS
from karma_stream.detect.key_slots import KeyEntry
from karma_stream.detect.local_time import DAY_HOURS, HOUR, WEEK_HOURS
from karma_stream.detect.signals import COUNT, JUMP, LARGEST, LOUD, PEER, SEASON, STEP, TINY
from karma_stream.detect.tables import NONE, Tables
from karma_stream.storage.section import Section
from karma_stream.times import DAY
from karma_stream.windows.key_names import peer_group
from karma_stream.windows.window import Key

# The number that each of the ten signals of those versions has now.
_SIGNALS = np.array([0, 1, 2, 3, 4, 5, 6, 7, 9, 10])
# They learned an outage as a pause. A long weekend is the most that is kept.
_LONGEST_PAUSE = 3 * DAY


def entries(head: Section) -> list[KeyEntry | None]:
    groups: dict[tuple[str, str], int] = {}

    def entry(key: Key, source: Key, panel: int) -> KeyEntry:
        return KeyEntry(key, source, panel, groups.setdefault(peer_group(key, source), len(groups)))

    saved = head.typed("entries", list[tuple[Key, Key, int] | None])
    return [each and entry(*each) for each in saved]


def add_fields_of_rules(section: Section, rows: int) -> None:
    """Make a slice of version 3 into one of version 4."""
    for name in ("keys.held_back", "keys.not_learning", "keys.bands.left_out"):
        section.content[name] = np.zeros(rows, bool)


def fill_same(section: Section, name: str, table: np.ndarray) -> None:
    """Copy the fields that are still as they were."""
    for field in table.dtype.names or ():
        if field == "usual":  # its fields have the same names, but other meanings
            continue
        if table[field].dtype.names:
            fill_same(section, f"{name}.{field}", table[field])
        elif f"{name}.{field}" in section.content:
            section.fill(f"{name}.{field}", table[field])


def fill_slice(section: Section, keys: np.ndarray, panels: np.ndarray) -> None:
    """From version 1 or 2."""
    fill_same(section, "keys", keys)
    fill_same(section, "panels", panels)
    keys["first"] = keys["off_duty"] = keys["time"] - keys["count"] * keys["step"]
    keys["resumed"] = np.minimum(keys["resumed"], keys["time"])
    keys["pause"] = np.minimum(keys["pause"], np.maximum(_LONGEST_PAUSE, keys["step"]))
    keys["hour"] = keys["presence"]["latest"] = np.clip(keys["time"], -1e15, 1e15) // HOUR
    keys["hour_began"] = keys["hour"] * HOUR
    if "usual" in (keys.dtype.names or ()):
        _fill_samples(_Old(section, "keys", len(keys)), keys)


def link(tables: Tables, known: list[KeyEntry | None]) -> None:
    """Put each key in its group, and in the list of those that are checked for silence."""
    stream, keys = tables.stream[0], tables.keys
    stream["cursor"] = NONE
    for slot, entry in enumerate(known):
        if entry:
            keys["group"][slot] = entry.group
            tables.groups["size"][entry.group] += 1
        if entry and "elder" in (tables.groups.dtype.names or ()):
            tables.groups["elder"][entry.group] = slot
        if keys["count"][slot] >= arrivals.KNOWN:
            keys["listed"][slot], keys["next"][slot], stream["head"] = True, stream["head"], slot


class _Old:
    """Reads the fields of a saved table, and checks each."""

    def __init__(self, section: Section, name: str, rows: int) -> None:
        self.section, self.name, self.rows = section, name, rows

    def __call__(self, field: str, kind: str = "f8", *shape: int) -> np.ndarray:
        return self.section.fill(f"{self.name}.{field}", np.zeros((self.rows, *shape), kind))


def _fill_samples(old: _Old, keys: np.ndarray) -> None:
    keys["now"]["count"] = keys["before"]["count"] = keys["readings"]
    for lag, bias in enumerate(old("usual.centre", "f8", 10).T[-2:], 1):
        for means in (keys["now"], keys["before"]):
            means[f"bias_{lag}"], means[f"lag_{lag}_512"] = bias, means[f"lag_{lag}_512"] - bias
    keys["before"]["swing_2048"] = keys["now"]["swing_2048"] = keys["before"]["swing_96"]
    keys["odd_repeats"], keys["activity"]["latest"] = keys["repeats"], keys["hour"]
    keys["counter"]["foot"] = keys["counter"]["total"]
    keys["joint"][:, : LOUD + 1] = old("stir_scale", "f8", 3) * (1, 1, 0)
    _fill_baseline(old, keys["usual"])
    _fill_hours(old, keys)
    _fill_episode(old, keys)


def _fill_baseline(old: _Old, usual: np.ndarray) -> None:
    """The signals of the level had centres of their own, and are now measured from 0."""
    centres, extremes = old("usual.centre", "f8", 10), old("usual.extremes", "f4", 10, 2, BLOCKS)
    usual["length"], usual["closed"] = old("past.length", "i8"), old("past.closed", "i8")
    usual["noise"], usual["errors"] = centres[:, 0], centres[:, :1]
    centres[:, :JUMP] = centres[:, -2:] = 0
    spreads = np.sqrt(np.abs(old("usual.variance", "f8", 10)) + centres**2)
    figures = {
        "highs": extremes[:, :, 0] + centres[..., None],
        "lows": extremes[:, :, 1] - centres[..., None],
        "spreads": spreads[..., None],
    }
    for name, values in figures.items():
        blocks = usual[name]["signals"]
        blocks[..., _SIGNALS] = np.clip(values, 0, LARGEST).transpose(0, 2, 1)
        blocks[..., PEER] = blocks[..., STEP]  # no narrower than if the peers explained nothing
    scales = np.zeros((2, len(usual), COUNT))
    scales[..., _SIGNALS] = old("usual.scale", "f8", 10, 2).transpose(2, 0, 1)
    usual["up"], usual["down"] = scales
    usual["above"], usual["below"] = np.minimum(1 / np.maximum(scales, TINY), LARGEST)


def _fill_hours(old: _Old, keys: np.ndarray) -> None:
    bands, hour = keys["bands"], old("hours.hour", "i8")
    strengths, banded = old("hours.strengths", "f4", WEEK_HOURS), old("hours.banded", "?")
    bands["hour"], bands["low"], bands["high"] = hour, old("hours.low"), old("hours.high")
    known = np.ma.masked_where(strengths == 0, old("hours.lows", "f4", WEEK_HOURS))
    bands["error"] = np.abs(known - np.roll(known, DAY_HOURS, axis=1)).mean(axis=1).filled(0)
    bands["seen"] = (hour - old("hours.since", "i8") + 1) * old("hours.begun", "?")
    bands["floor"] = np.where(banded, old("hours.floor"), -LARGEST)
    bands["ceiling"] = np.where(banded, old("hours.ceiling"), LARGEST)
    bands["lows"] = np.where(strengths > 0, old("hours.lows", "f4", WEEK_HOURS), LARGEST)
    bands["highs"] = np.where(strengths > 0, old("hours.highs", "f4", WEEK_HOURS), -LARGEST)
    _fill_recurrence(keys["recurrence"], hour, strengths)


def _fill_recurrence(recent: np.ndarray, hour: np.ndarray, strengths: np.ndarray) -> None:
    """One week was kept, and it stands for the week before too."""
    hours = hour[:, None] - 1 - np.arange(recurrence.KEPT_HOURS)
    grades = recurrence.grade(np.take_along_axis(strengths, hours % WEEK_HOURS, axis=1))
    np.put_along_axis(recent["grades"], hours % recurrence.KEPT_HOURS, grades.astype("i1"), axis=1)
    recent["hour"], recent["allowance"] = hour - recurrence.KEPT_HOURS, 1.0


def _fill_episode(old: _Old, keys: np.ndarray) -> None:
    old.section.within("keys.lead", keys["lead"], 0, len(_SIGNALS) - 1)
    keys["lead"] = lead = _SIGNALS[keys["lead"]]
    keys["strengths"][np.arange(len(keys)), lead] = keys["peak"]
    keys["low"], keys["high"] = keys["recent"].min(axis=1), keys["recent"].max(axis=1)
    keys["hold"], louder = 1.0, old("louder")
    cases = old("off_band", "?"), keys["shift"] != 0, louder != 0
    keys["tracked"] = np.select(cases, (SEASON, np.where(lead > JUMP, STEP, JUMP), LOUD), lead)
    keys["shift"] += louder * keys["base"] / 2
