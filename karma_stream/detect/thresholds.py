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

NEEDED = (48.0, 48.0, 192.0, 900.0, 48.0, 384.0, 1536.0, 48.0, 1024.0, 3072.0, 3072.0)
_MARGIN = 1.5
_QUICK_SDS = 6.5
_SLOW_SDS = 4.7
_RHYTHM_SDS = 3.0
_LEAST_LOUDER = 0.25
_LEAST_MOVE = 2.0
_LEAST_OFF_BAND = 4.5
_LEAST_RHYTHM = 0.2
_LEAST_STEPS = 2.5
_JOINT = (0.9, 1.0, 0.5, 0.0, 0.6, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0)
_TAIL = 0.22
_TAIL_FOR_FLEET = 0.45
_MARGIN_FOR_FLEET = 0.04
_MARGIN_FOR_SOURCE = 0.25
_DOUBT = 0.4
_TAIL_FOR_SOURCE = 0.2
_MOST_FOR_SOURCE = 0.01
_GRADUAL_FOR_SOURCE = 0.01
_TAIL_SLOW = 0.3
_JOINT_MOST = 3.0
_MOST_SCATTER = 3.0
_UPPER_RANK = 1.0
_TYPICAL_RANK = 0.5
_R2 = 1.0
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
    blocks, youth = usual["closed"], baseline.youth(usual)
    fleet, source = np.log(min(max(stream["sources"], 1), _MOST_SOURCES)), np.log(panel["size"])
    tail = _TAIL + _TAIL_FOR_FLEET * fleet
    middle = int(_TYPICAL_RANK * (blocks - 1))
    sd = baseline.ranked(usual["spreads"], blocks, middle)
    slow = of((0.0, 0.0, 0.0, 1.0, 0.0, 1.0, 1.0, 1.0, 1.0, 1.0, 1.0))
    two = of((0.0, 0.0, 0.0, 1.0, 1.0, 1.0, 1.0, 1.0, 1.0, 1.0, 1.0))
    q, s, r = _QUICK_SDS, _SLOW_SDS, _RHYTHM_SDS
    sds = of((q, q, (q + s) / 2, s, (q + s) / 2, s, s, q, q, r, r))
    n, m = usual["noise"], _LEAST_MOVE * usual["noise"]
    least = of((0.0, 0.0, 0.0, _LEAST_LOUDER * n, 0.0, m, m, _LEAST_OFF_BAND * n, m, _LEAST_RHYTHM, _LEAST_RHYTHM))
    steps = _LEAST_STEPS * of((1.0, 0.5, 0.2, 0.1, 0.3, 0.2, 0.2, 0.4, 0.4, 0.0, 0.0))
    least = larger(sds * sd * (1.0 + _DOUBT * sqrt(of(NEEDED) / max(count, 1.0))), larger(least, steps * key["least_step"]))
    high = baseline.ranked(usual["highs"], blocks, middle)
    low = baseline.ranked(usual["lows"], blocks, middle)
    highest = baseline.ranked(usual["highs"], blocks, int(_UPPER_RANK))
    lowest = baseline.ranked(usual["lows"], blocks, int(_UPPER_RANK))
    r2 = int(_R2 * (blocks - 1) + 0.5)
    h2, l2 = baseline.ranked(usual["highs"], blocks, r2), baseline.ranked(usual["lows"], blocks, r2)
    margin = 1 + _MARGIN_FOR_FLEET * fleet + _MARGIN_FOR_SOURCE * source
    margin = margin * _judged(key)
    above, below = larger(_MARGIN * high, least), larger(_MARGIN * low, least)
    gradual = of((0.0, 0.0, 0.0, 1.0, 0.0, 0.0, 1.0, 0.0, 0.0, 1.0, 1.0))
    tail = tail + (_TAIL_SLOW - tail) * gradual + _TAIL_FOR_SOURCE * source + _GRADUAL_FOR_SOURCE * source * gradual
    most = _MOST_SCATTER + _MOST_FOR_SOURCE * source
    above = margin * (above + tail * smaller(highest - h2, most * above))
    below = margin * (below + tail * smaller(lowest - l2, most * below))
    baseline.set_thresholds(usual, above, below * two)
    extreme = larger(high, low * two)
    extreme = extreme + _JOINT_TAIL * smaller(larger(highest, lowest * two) - extreme, _JOINT_MOST * extreme)
    extreme = larger(extreme + _JOINT_SD * sd, _JOINT_STEPS * key["least_step"])
    write(key["joint"], if_less(TINY, extreme, _judged(key) * of(_JOINT) / extreme, 0.0))


@inlined
def _judged(key: np.void) -> Any:
    """1 for each signal that is to be judged, and 0 for the rest."""
    judged = if_less(max(key["now"]["count"], WATCHED_FROM), of(NEEDED), 0.0, 1.0)
    if not bands.is_reliable(key["bands"]):
        judged = replaced(judged, SEASON, 0.0)
    if not common_move.explains(key["regression"]):
        judged = replaced(judged, PEER, 0.0)
    return judged
