"""How far each of a key's signals may depart before that is news."""

from typing import Any

import numpy as np

from karma_stream.compiled.jit import inlined, inner
from karma_stream.compiled.lanes import if_less, sqrt
from karma_stream.compiled.vectors import item, larger, of, read, replaced, smaller, write
from karma_stream.detect import bands, baseline, common_move
from karma_stream.detect.signals import CREEP, ERROR, JUMP, LOUD_LONG, PEER, SEASON, TINY

# A key is watched from this many samples, when it has six blocks.
WATCHED_FROM = 48

NEEDED = (48.0, 48.0, 192.0, 900.0, 192.0, 48.0, 384.0, 1536.0, 48.0, 1024.0, 3072.0, 3072.0)
_MARGINS = (1.3, 1.3, 1.1, 1.1, 1.3, 1.15, 1.15, 1.15, 1.3, 2.0, 1.3, 1.3)
_LEAST_SDS = (6.5, 6.0, 5.5, 4.5, 5.5, 5.0, 5.0, 4.5, 6.0, 6.0, 4.0, 4.0)
_LEAST_ERRORS = (0.0, 0.0, 0.0, 0.3, 0.0, 0.0, 2.0, 2.5, 3.5, 2.5, 0.0, 0.0)
_LEAST_STEPS = (2.5, 1.25, 0.5, 0.25, 2.5, 0.75, 0.5, 0.5, 1.0, 1.0, 0.0, 0.0)
_LEAST = (0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 1, 1)
_LEAST_RHYTHM = 0.22
_TWO_SIDED = (0, 0, 0, 1, 1, 1, 1, 1, 1, 1, 1, 1)
_JOINT = (0.9, 1.0, 0.6, 0.0, 0.3, 0.7, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0)
_SLOW = (0, 0, 0, 1, 1, 0, 1, 1, 1, 1, 1, 1)
_TAIL = 0.3
_TAIL_FOR_FLEET = 0.3
_TAIL_FOR_SOURCE = 0.3
_TAIL_FOR_YOUTH = 0.2
_MARGIN_FOR_FLEET = 0.04
_MARGIN_FOR_SOURCE = 0.15
_MARGIN_FOR_YOUTH = 0.05
_SLOW_FOR_SOURCE = 0.2
_ROUGH = 0.3
_ROUGH_SLOW = 0.3
_DOUBT = 0.4
_MATURE = 400.0
_R1 = 0.25
_R2 = 0.75
_SCATTER = 0.4
_SCATTER_FOR_FLEET = 0.2
_SCATTER_FOR_YOUTH = 0.05
_MOST_SCATTER = 1.0
_UPPER_RANK = 1.0
_TYPICAL_RANK = 0.5
_JOINT_STEPS = 0.75
_JOINT_TAIL = 0.3
_JOINT_SD = 1.0
_MOST_SOURCES = 32


@inner
def update(stream: np.void, panel: np.void, key: np.void) -> None:
    """Work out the thresholds of a key's signals from its closed blocks."""
    usual, count = key["usual"], key["now"]["count"]
    if key["readings"] < WATCHED_FROM:
        return
    blocks, youth = usual["closed"], np.log(max(_MATURE / usual["length"], 1.0))
    fleet, source = np.log(min(max(stream["sources"], 1), _MOST_SOURCES)), np.log(panel["size"])
    tail = _TAIL + _TAIL_FOR_FLEET * fleet + _TAIL_FOR_SOURCE * source + _TAIL_FOR_YOUTH * youth
    middle = int(_TYPICAL_RANK * (blocks - 1))
    sd = baseline.ranked(usual["spreads"], blocks, middle)
    least = larger(
        of(_LEAST_SDS) * sd * (1.0 + _DOUBT * sqrt(of(NEEDED) / max(count, 1.0))),
        larger(of(_LEAST_ERRORS) * usual["noise"], of(_LEAST_STEPS) * key["least_step"]),
    )
    least = larger(least, _LEAST_RHYTHM * _floats(_LEAST))
    high = baseline.ranked(usual["highs"], blocks, middle)
    low = baseline.ranked(usual["lows"], blocks, middle)
    highest = baseline.ranked(usual["highs"], blocks, int(_UPPER_RANK))
    lowest = baseline.ranked(usual["lows"], blocks, int(_UPPER_RANK))
    r1, r2 = int(_R1 * (blocks - 1) + 0.5), int(_R2 * (blocks - 1) + 0.5)
    h2, l2 = baseline.ranked(usual["highs"], blocks, r2), baseline.ranked(usual["lows"], blocks, r2)
    hs = (baseline.ranked(usual["highs"], blocks, r1) - h2) / (high + sd + TINY)
    ls = (baseline.ranked(usual["lows"], blocks, r1) - l2) / (low + sd + TINY)
    k = _SCATTER + _SCATTER_FOR_FLEET * fleet + _SCATTER_FOR_YOUTH * youth
    hs, ls = 1.0 + k * smaller(hs, _MOST_SCATTER), 1.0 + k * smaller(ls, _MOST_SCATTER)
    rough = item(highest, ERROR) > 4.5 * usual["noise"] or item(sd, JUMP) > 2.5 * usual["noise"] or item(sd, CREEP) > 0.8 * item(sd, JUMP)
    margin = 1 + _MARGIN_FOR_FLEET * fleet + _MARGIN_FOR_SOURCE * source
    margin = margin + _SLOW_FOR_SOURCE * source * _floats(_SLOW)
    if rough:
        margin = margin * (1 + source * _ROUGH + _ROUGH_SLOW * _floats(_SLOW))
    margin = margin * _judged(key)
    own = of(_MARGINS) * (1 + _MARGIN_FOR_YOUTH * youth)
    above = margin * larger(own * hs * (high + tail * (highest - high)), least)
    below = margin * larger(own * ls * (low + tail * (lowest - low)), least)
    baseline.set_thresholds(usual, above, below * _floats(_TWO_SIDED))
    extreme = larger(high, low * _floats(_TWO_SIDED))
    extreme = extreme + _JOINT_TAIL * (larger(highest, lowest * _floats(_TWO_SIDED)) - extreme)
    extreme = larger(extreme + _JOINT_SD * sd, _JOINT_STEPS * key["least_step"])
    write(key["joint"], if_less(TINY, extreme, _judged(key) * of(_JOINT) / extreme, 0.0))


@inlined
def _floats(t: Any) -> Any:
    return of((float(t[0]), float(t[1]), float(t[2]), float(t[3]), float(t[4]), float(t[5]), float(t[6]), float(t[7]), float(t[8]), float(t[9]), float(t[10]), float(t[11])))


@inlined
def _judged(key: np.void) -> Any:
    """1 for each signal that is to be judged, and 0 for the rest."""
    judged = if_less(max(key["now"]["count"], WATCHED_FROM), of(NEEDED), 0.0, 1.0)
    if not bands.is_reliable(key["bands"]):
        judged = replaced(judged, SEASON, 0.0)
    if not common_move.explains(key["regression"]):
        judged = replaced(judged, PEER, 0.0)
    return judged
