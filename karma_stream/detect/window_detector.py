"""Follow keys that come as whole windows, by each window's mean and standard deviation."""

import numpy as np

from karma_stream.alerts.finding import Detection, Finding
from karma_stream.compiled.jit import inlined, inner, kernel
from karma_stream.detect import arrivals, episodes, turns
from karma_stream.detect.episodes import IS_ACCEPTED, IS_BACK, SUSPECT_FROM
from karma_stream.detect.signals import LARGEST, TINY
from karma_stream.detect.table_detector import TableDetector
from karma_stream.detect.tables import (
    GROUP_FIELDS,
    KEY_FIELDS,
    OPEN,
    PANEL_FIELDS,
    SUSPECT,
    Tables,
)
from karma_stream.times import DAY, EARLIEST_EPOCH
from karma_stream.windows.samples import Samples

# The measures of a window: its mean, and the logarithm of its standard deviation.
_LEVEL, _LOUDNESS = 0, 1
_MEASURE = np.dtype(
    [
        ("latest", "f8", 3),  # their median is judged, so that one odd window is no news
        ("centre", "f8"),
        ("variance", "f8"),
        ("median", "f8"),
        ("reported", "f8"),  # the departure at its last detection
    ]
)
_KEY = np.dtype(
    [
        *KEY_FIELDS,
        ("readings", "i8"),  # windows that were not constant
        ("repeats", "i8"),  # constant windows in a row
        ("most_repeats", "i8"),
        ("stuck_at", "f8"),
        ("lead", "i8"),
        ("found", "f8"),  # its median when it was strongest
        ("baseline", "f8"),  # its loudness when it was new
        ("alarm", "f8"),  # the loudness at which its growth from that is next reported
        ("measures", _MEASURE, 2),
        arrivals.PRESENCE,
    ],
    align=True,
)

# All these count one key's windows. Its usual figures are slow to move, as wear is.
_WATCHED_FROM, _MEMORY, _WAIT, _BACK_AFTER, _USUAL_AFTER, _SPAN = 16, 2000, 1, 3, 100, 3
# A key is stuck after this many constant windows, and this many times its longest run of them.
_LEAST_REPEATS, _TIMES_LONGEST = 2, 4
# The thresholds for level and for loudness, in standard deviations of the median. That for level
# is higher, since a healthy key's level wanders more than its loudness.
_SDS = np.array([6.0, 4.0])
# A standard deviation from n windows may be too low by this much over the root of n.
_DOUBT = 4.0
# The least change of loudness that matters: 3 dB. That of the level is one window's sd.
_LEAST_GAIN = np.log(np.sqrt(2.0))
# After an episode a key must go this many times as far as it did, so that one that hovers at its
# bar is reported once. That fades.
_AGAIN, _FADE = 1.15, 1 - 1 / 500
# Wear can be slow enough to become usual step by step. So the first windows also set a baseline,
# and a key is reported just before it is twice as loud as that, and at each doubling after.
_BASELINE_WINDOWS, _FIRST_ALARM, _NEXT_ALARM = 100, np.log(1.9), np.log(2.0)


@kernel
def _scan(
    tables: Tables,
    slots: np.ndarray,
    codes: np.ndarray,
    times: np.ndarray,
    values: np.ndarray,
    start: int,
) -> int:
    """`values` has a row for each window: its mean, and its standard deviation."""
    stream = tables.stream[0]
    for at in range(start, len(codes)):
        slot = slots[codes[at]]
        if not (abs(values[at, 0]) < LARGEST and values[at, 1] < LARGEST):
            continue
        if turns.is_unprepared(tables, slot, times[at]):
            return at
        if turns.begin(tables, slot, times[at]):
            key = tables.keys[slot]
            panel = tables.panels[key["panel"]]
            if not _is_constant(panel, key, values[at, 0], values[at, 1]):
                _take(stream, panel, key, values[at, 0], values[at, 1])
            if turns.finish(tables, panel, key):
                return at + 1
    return len(codes)


@inlined
def _is_constant(panel: np.void, key: np.void, mean: float, sd: float) -> bool:
    if sd > 0:
        run = key["repeats"] * (arrivals.learns_trouble(key) or not key["stuck"])
        key["most_repeats"], key["repeats"] = max(key["most_repeats"], run), 0
    else:
        key["stuck_at"], key["repeats"] = mean, key["repeats"] + 1
    long = key["repeats"] >= max(_LEAST_REPEATS, _TIMES_LONGEST * key["most_repeats"])
    episodes.set_stuck(panel, key, long and key["readings"] >= _WATCHED_FROM, _WAIT)
    return sd == 0


@inner
def _take(stream: np.void, panel: np.void, key: np.void, mean: float, sd: float) -> None:
    own = key["settings"]
    if own["not_learning"] and key["readings"] < _WATCHED_FROM:
        return
    key["readings"] += 1
    strength, lead, worse = 0.0, 0, False
    for which in (_LEVEL, _LOUDNESS):
        measure = key["measures"][which]
        value, least = (mean, sd) if which == _LEVEL else (np.log(sd), _LEAST_GAIN)
        measure["median"] = _median(measure, key["readings"], value)
        doubt = (1 + _DOUBT / np.sqrt(key["readings"])) * np.sqrt(own["sensitivity"])
        threshold = max(_SDS[which] * doubt * np.sqrt(measure["variance"]), least, TINY)
        threshold /= own["sensitivity"]
        if key["phase"] != OPEN:
            measure["reported"] *= _FADE
            threshold = max(threshold, _AGAIN * abs(measure["reported"]))
        size, judged = abs(measure["median"] - measure["centre"]), key["readings"] > _WATCHED_FROM
        if judged and size / threshold > strength:
            strength, lead = size / threshold, which
            turned = (measure["median"] - measure["centre"]) * measure["reported"] < 0
            worse = size > threshold + (0.0 if turned else abs(measure["reported"]))
        # A change that is on its way must not become usual before it can be reported.
        rising = judged and which == _LOUDNESS and SUSPECT_FROM * threshold < size < threshold
        if key["phase"] != OPEN and not (rising or own["not_learning"]):
            _learn(measure, key["readings"], threshold if judged else LARGEST)
    if _has_worn(key):
        strength, lead, worse = max(strength, _FIRST_ALARM / _LEAST_GAIN), _LOUDNESS, True
    key["strength"] = strength
    if key["phase"] == OPEN:
        _follow(stream, panel, key, lead, worse)
    elif strength > SUSPECT_FROM:
        if key["phase"] != SUSPECT or strength >= key["peak"]:
            key["lead"], key["found"] = lead, key["measures"][lead]["median"]
        episodes.suspect(key, strength)
        if strength > 1:
            episodes.trigger(panel, key, strength, _WAIT)
    else:
        episodes.settle(panel, key, 0)


@inlined
def _has_worn(key: np.void) -> bool:
    measure = key["measures"][_LOUDNESS]
    if key["readings"] > _BASELINE_WINDOWS:
        return measure["median"] > key["alarm"]
    key["baseline"] = measure["centre"]
    room = _SDS[_LOUDNESS] * np.sqrt(measure["variance"])
    key["alarm"] = key["baseline"] + max(_FIRST_ALARM, room)
    return False


@inlined
def _median(measure: np.void, readings: int, value: float) -> float:
    latest = measure["latest"]
    latest[readings % 3] = value
    if readings < 3:
        return value
    return max(min(latest[0], latest[1]), min(max(latest[0], latest[1]), latest[2]))


@inlined
def _learn(measure: np.void, readings: int, largest: float) -> None:
    """Later windows weigh more, so that a machine's running in is soon forgotten."""
    departure = min(max(measure["median"] - measure["centre"], -largest), largest)
    count = min((readings + 1) / 2, _MEMORY)
    measure["centre"] += departure / count
    measure["variance"] = (1 - 1 / count) * (measure["variance"] + departure * departure / count)


@inlined
def _follow(stream: np.void, panel: np.void, key: np.void, lead: int, worse: bool) -> None:
    if worse and not key["news"]:
        key["lead"], key["found"] = lead, key["measures"][lead]["median"]
        episodes.report(panel, key, key["strength"], _WAIT)
    if key["strength"] > SUSPECT_FROM:
        key["quiet"] = 0
    key["age"] -= key["settings"]["not_learning"]
    accepted = key["age"] >= _USUAL_AFTER
    if key["time"] > EARLIEST_EPOCH:
        accepted &= key["time"] - key["onset"] >= DAY
    if not key["news"] and (accepted or key["quiet"] >= _BACK_AFTER):
        for measure in key["measures"]:
            if accepted:
                measure["centre"], measure["reported"] = measure["median"], 0.0
        episodes.end(stream, key, IS_ACCEPTED if accepted else IS_BACK)


class WindowDetector(TableDetector):
    """Judges each window as it comes."""

    name, value_dimensions = "window moments", 2
    loop = staticmethod(_scan)
    key_type, watched_from = _KEY, _WATCHED_FROM
    panel_type, group_type = np.dtype(PANEL_FIELDS), np.dtype(GROUP_FIELDS)

    def bounds(self) -> dict[str, tuple[np.ndarray, int, int | None]]:
        return {"keys.lead": (self.tables.keys["lead"], _LEVEL, _LOUDNESS)}

    def outage(self, key: np.void) -> tuple[float, float]:
        return key["stuck_at"], key["time"] - (key["repeats"] - 1) * key["step"]

    def level(self, key: np.void) -> float:
        return float(key["measures"]["median"][_LEVEL])

    def moved_like(self, finding: Finding, slots: np.ndarray) -> np.ndarray:
        if finding.kind == "level":
            which, move = _LEVEL, finding.after - finding.before
        else:
            which, move = _LOUDNESS, np.log(finding.after / finding.before)
        measures = self.tables.keys["measures"][slots, which]
        return (measures["median"] - measures["centre"]) * np.sign(move) > abs(move) / 2

    def scan_partition(self, windows: Samples, partition: int) -> list[tuple[int, Detection]]:
        """`scan`, for windows that come by one of several partitions."""
        self.tables.stream["partition"] = partition
        found = self.scan(windows)
        self.tables.stream["partition"] = 0
        return found

    def describe(self, key: np.void) -> Finding | None:
        level, loudness = key["measures"]
        details = {"noise": float(np.exp(loudness["centre"])), "manner": "windows"}
        if key["lead"] == _LEVEL:
            return self.finding(key, "level", level["centre"], key["found"], _SPAN, **details)
        before = loudness["centre"]
        if key["readings"] > _BASELINE_WINDOWS and key["found"] > key["alarm"]:
            before = key["baseline"]
        return self.finding(
            key, "amplitude", np.exp(before), np.exp(key["found"]), _SPAN, **details
        )

    def open(self, key: np.void, finding: Finding) -> None:
        key["phase"], measures = OPEN, key["measures"]
        measures["reported"] = measures["median"] - measures["centre"]
        if finding.kind in ("level", "amplitude"):
            measures["reported"][key["lead"]] = key["found"] - measures["centre"][key["lead"]]
        loudest = max(measures["median"][_LOUDNESS], key["found"] if key["lead"] else -LARGEST)
        key["alarm"] += _NEXT_ALARM * max(np.ceil((loudest - key["alarm"]) / _NEXT_ALARM), 0)
