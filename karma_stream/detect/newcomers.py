"""Compare a new key with its peers: it borrows from them if it is like them, or is reported."""

import numpy as np

from karma_stream.compiled.jit import inlined, inner
from karma_stream.compiled.lanes import if_less
from karma_stream.compiled.vectors import read, write
from karma_stream.detect import arrivals, common_move, episodes
from karma_stream.detect.common_move import LEAST_PEERS
from karma_stream.detect.local_time import WEEK
from karma_stream.detect.signals import COUNT, LARGEST, TINY
from karma_stream.detect.tables import CALM, Tables
from karma_stream.detect.turns import OVERLAP

# How a key stands beside its peers: no different, found to be unlike them, or reported for that.
ALIKE, FOUND, UNLIKE = range(3)
NEWCOMER = np.dtype(
    [
        ("joined", "?"),  # the group was there before it
        ("peers", "i8"),
        ("level", "f8"),  # of its peers, when it came
        ("spread", "f8"),
        ("verdict", "i8"),
        # A peer's thresholds, and the reading until which its own are no lower:
        ("above", "f4", COUNT),
        ("below", "f4", COUNT),
        ("until", "f8"),
    ],
    align=True,
)

# A key is unlike its peers beyond this many of their spreads and its own swings.
_SPREADS = 6
# Plus this share of their level, as machines that hardly vary still differ.
_OF_LEVEL = 1 / 4
# It is like them if its errors are also within this factor of theirs.
_LIKE_NOISE = 2
# A group was there before a key if one of its keys has had this many readings.
_ESTABLISHED = 192


@inner
def arrive(tables: Tables, key: np.void) -> None:
    """Note where a key's peers stand at its first reading, as they may all be replaced soon."""
    group, new = tables.groups[key["group"]], key["newcomer"]
    new["until"] = 0.0
    if group["size"] == 1:
        group["elder"] = key["slot"]
    elder = tables.keys[group["elder"]]
    earlier = elder["group"] == key["group"] and elder["time"] < key["time"] + OVERLAP
    new["joined"] = earlier and elder["readings"] > _ESTABLISHED
    new["peers"], new["level"], new["spread"] = group["peers"], group["level"], group["spread"]
    if not group["peers"]:  # a key that is alone posts nothing
        means = elder["now"]
        new["level"] = elder["origin"] + means["level_16"]
        new["spread"] = means["swing_96"] + abs(means["level_16"] - means["level_64"])


@inner
def compare(tables: Tables, panel: np.void, key: np.void) -> None:
    """Judge a key that has had enough readings to be watched."""
    group, new = tables.groups[key["group"]], key["newcomer"]
    if not new["joined"]:
        new["peers"], new["level"], new["spread"] = group["peers"], group["level"], group["spread"]
    strength, elder = _distance(key), tables.keys[group["elder"]]
    replaces = new["joined"] and group["replaced"] > key["first"] - OVERLAP
    # An old key whose learning has started again also comes here, and is no newcomer.
    is_new = key["count"] < _ESTABLISHED
    if strength > 1 and is_new and (new["peers"] >= LEAST_PEERS or replaces):
        new["verdict"] = FOUND
        episodes.report(panel, key, strength, 0)
    elif strength < 1 and new["joined"] and _resembles(key, elder):
        _inherit(key, elder)


@inner
def follow(stream: np.void, key: np.void) -> None:
    """End the alert on a key that was unlike its peers, once it is like them or after a day."""
    back = _distance(key) < episodes.SUSPECT_FROM
    if key["phase"] == CALM and (back or key["time"] - key["first"] > arrivals.day(key)):
        key["newcomer"]["verdict"] = ALIKE
        episodes.end(stream, key, episodes.IS_BACK if back else episodes.IS_ACCEPTED)


@inlined
def _distance(key: np.void) -> float:
    new, now = key["newcomer"], key["now"]
    room = _SPREADS * (new["spread"] + now["swing_96"]) + _OF_LEVEL * abs(new["level"])
    return abs(key["origin"] + now["level_16"] - new["level"]) / (room + TINY)


@inlined
def _resembles(key: np.void, elder: np.void) -> bool:
    own, theirs = key["now"]["error_16"], elder["now"]["error_16"]
    alike = own <= _LIKE_NOISE * theirs and theirs <= _LIKE_NOISE * own
    return alike and common_move.is_elder(elder, key) and elder["readings"] > _ESTABLISHED


@inlined
def _inherit(key: np.void, elder: np.void) -> None:
    """Only what spares it false pages is taken over, as a peer may be less alike than it seems."""
    above, below = read(elder["usual"]["above"]), read(elder["usual"]["below"])
    write(key["newcomer"]["above"], if_less(above, LARGEST, above, 0.0))
    write(key["newcomer"]["below"], if_less(below, LARGEST, below, 0.0))
    key["newcomer"]["until"] = key["readings"] + WEEK / key["step"]
    key["recurrence"], key["presence"] = elder["recurrence"], elder["presence"]
    key["activity"], key["most_repeats"] = elder["activity"], elder["most_repeats"]
    key["presence"]["latest"] = key["activity"]["latest"] = key["hour"]
