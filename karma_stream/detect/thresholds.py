"""How far each of a key's signals may depart before that is news."""

import numpy as np

from karma_stream.compiled.jit import inlined, inner
from karma_stream.detect import baseline, hours, signals
from karma_stream.detect.baseline import DOWN, TINY, UP
from karma_stream.detect.signals import BURST, CREEP, ERROR, JUMP, LOUD, LOUD_LONG, RHYTHM, SEASON

# A key is watched from this many samples, when it has six blocks.
WATCHED_FROM = 48

# These tables are by signal. A signal is judged once it has had a few times its memory in samples.
_NEEDED = np.array([WATCHED_FROM, WATCHED_FROM, 192, 900, 96, 384, 1536, 0, 2048, 2048])
# Quick signals have many more chances to set a record than slow ones.
_MARGIN = np.array([1.35, 1.35, 1.0, 1.0, 1.0, 1.0, 1.0, 1.15, 1.0, 1.0])
# The reach is at least this many standard deviations, which keeps clean noise quiet. Sizes of
# errors have a long upper tail even then.
_LEAST_SDS = np.array([6.5, 6.0, 5.5, 4.5, 5.0, 5.0, 4.5, 6.0, 3.5, 3.5])
# It is at least this many mean errors, as a smaller move is lost in the noise of a chart.
_LEAST_ERRORS = np.array([0.0, 0.0, 0.0, 0.3, 0.0, 2.0, 2.5, 2.5, 0.0, 0.0])
# And this many of the key's smallest steps: one brief step is no news, but one that lasts is.
_LEAST_STEPS = np.array([2.5, 1.25, 0.5, 0.25, 0.75, 0.5, 0.5, 1.0, 0.0, 0.0])
# Over four standard deviations of a rhythm signal on clean noise. One that is still has no noise.
_LEAST_RHYTHM, _STILL_RHYTHM = 0.22, 0.01

# A long tail is given more room, the more so in a large fleet and while blocks are short. Beyond
# this many sources, the budget of pages raises the bar instead.
_ROOM, _ROOM_FOR_FLEET, _ROOM_FOR_YOUTH, _MOST_SOURCES = 0.3, 1.6, 0.5, 32
# Clean noise too is given a little more room in a large tables: 14% at the most.
_MARGIN_FOR_FLEET = 0.04
# These keep one great extreme from widening the reach without end. A steady key's extremes scatter
# no more than the second figure, but for chance.
_HEAVIEST, _STEADY_HEAVIEST = 0.5, 0.15
# A daily cycle scatters the extremes as a long tail does, so that room ends at this many times the
# greatest of them. Student's t on 3 degrees of freedom goes that far in one stretch of 500.
_MOST_RECORDS = 8.0
# The standard deviation of a signal that has just begun to be judged may be this much too low.
_DOUBT = 0.4
# One metric of many must go further to be news by itself. Among 8 that is 1.3 times as far if it is
# steady, which is to say noise about a fixed level, and 1.8 times if not.
_STEADY_IN_SOURCE, _UNSTEADY_IN_SOURCE = 0.15, 0.4
# Unsteady metrics move slowly all the time, so within a source their slow signals get this much
# more room. Rhythms get it wherever the tail is long.
_ROOM_FOR_UNSTEADY = 2.0
# A key glides if its quick moves are this many mean errors. A random walk's are over 6.
_SMOOTH = 2.5
# A light-tailed key's largest errors are under this many mean ones. Gaussian noise has about 3.
_LIGHT_EXTREME = 4.0
# A key wanders if its slowest level signal has this share of the variance of its quickest. A slow
# but steady autoregression has a fifth.
_WANDERING = 0.7
# A key that has one level may leave the band of its hour by this many standard deviations of its
# quick moves, as its bands are only a sample of its noise.
_BAND_SDS = 4.5
# In reaches: the largest departure that is learned in full.
_LIMIT = 2.5
# In smallest steps: the least reach of a key's errors when its source is judged as a whole.
_LEAST_STIR_STEPS = 0.75


@inner
def update(stream: np.void, panel: np.void, key: np.void) -> None:
    """Work out the reach of each of a key's signals from its closed blocks."""
    past, known = key["past"], key["usual"]
    size = panel["size"]
    crowd = np.log(min(max(stream["sources"], 1), _MOST_SOURCES))
    room = _ROOM + _ROOM_FOR_FLEET * crowd + _ROOM_FOR_YOUTH * baseline.youth(past)
    extreme, _ = baseline.typical_extreme(known, ERROR, UP, past["closed"])
    key["light"] = extreme < _LIGHT_EXTREME * known["centre"][ERROR]
    key["steady"] = steady = key["light"] and _has_a_level(known)
    for signal in range(signals.COUNT):
        margin = (1 + _MARGIN_FOR_FLEET * crowd) * _margin_in_source(size, signal, steady)
        for side in (UP, DOWN):
            reach = margin * _reach(known, signal, side, key, room, steady)
            judged = _is_judged(key, signal, side)
            baseline.set_reach(known, signal, side, reach if judged else 0.0, _LIMIT)
    for signal in (ERROR, BURST, LOUD):
        extreme, _ = baseline.typical_extreme(known, signal, UP, past["closed"])
        least = _LEAST_STIR_STEPS * key["least_step"]
        reach = max(extreme + np.sqrt(known["variance"][signal]), least)
        key["stir_scale"][signal] = 1 / (reach + TINY) if key["readings"] >= WATCHED_FROM else 0.0


@inner
def _reach(
    known: np.void, signal: int, side: int, key: np.void, room: float, steady: bool
) -> float:
    sd, blocks = np.sqrt(known["variance"][signal]), key["past"]["closed"]
    if signal >= RHYTHM:
        margin = 1.0 if key["light"] else _ROOM_FOR_UNSTEADY
        return margin * max(_LEAST_RHYTHM, _LEAST_SDS[signal] * sd)
    # Half way from a block's usual extreme to the second greatest: what came twice is routine.
    extreme, scatter = baseline.typical_extreme(known, signal, side, blocks)
    record, second = baseline.two_greatest(known, signal, side, blocks)
    if signal == SEASON:  # its variance would remember the first weekend long after its blocks do
        sd = min(sd, extreme)
    reach = (extreme + max(second, extreme) + sd) / 2
    least = _LEAST_ERRORS[signal] * known["centre"][ERROR]
    if signal == SEASON and _has_a_level(known):
        least = max(least, _BAND_SDS * np.sqrt(known["variance"][JUMP]))
    heaviness = min(scatter / (extreme + sd + TINY), _STEADY_HEAVIEST if steady else _HEAVIEST)
    record = max(record, reach)
    return max(
        min(_MARGIN[signal] * reach * np.exp(room * heaviness), _MOST_RECORDS * record),
        _LEAST_SDS[signal] * sd * (1 + _DOUBT * np.sqrt(_NEEDED[signal] / max(key["readings"], 1))),
        least,
        _LEAST_STEPS[signal] * key["least_step"],
    )


@inlined
def _margin_in_source(size: int, signal: int, steady: bool) -> float:
    if steady or size == 1:
        return 1 + _STEADY_IN_SOURCE * np.log(size)
    slow = signal > LOUD and signal != JUMP
    return (1 + _UNSTEADY_IN_SOURCE * np.log(size)) * (_ROOM_FOR_UNSTEADY if slow else 1.0)


@inlined
def _has_a_level(known: np.void) -> bool:
    """Whether a key keeps coming back to one level, and does not wander or glide."""
    glides = np.sqrt(known["variance"][JUMP]) > _SMOOTH * known["centre"][ERROR]
    return not (glides or known["variance"][CREEP] > _WANDERING * known["variance"][JUMP])


@inlined
def _is_judged(key: np.void, signal: int, side: int) -> bool:
    known, count = key["usual"], key["readings"] - (key["rhythm_from"] if signal >= RHYTHM else 0)
    # A few small errors in a row mean nothing, so only the longest mean can show a key quieter.
    if count < _NEEDED[signal] or (side == DOWN and signal < LOUD_LONG):
        return False
    if signal == SEASON:
        return hours.is_reliable(key["hours"])
    if signal >= RHYTHM:
        return known["variance"][signal] > _STILL_RHYTHM**2
    return signal != CREEP or _has_a_level(known)
