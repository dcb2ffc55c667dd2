"""How far each of a key's signals may depart before that is news."""

from typing import Any

import numpy as np

from karma_stream.compiled.jit import inlined, inner
from karma_stream.compiled.lanes import if_less, sqrt
from karma_stream.compiled.vectors import item, larger, of, read, replaced, smaller, write
from karma_stream.detect import baseline, common_move, hourly, joint_score, signals
from karma_stream.detect.signals import (
    CREEP,
    GRADUAL,
    JUMP,
    LOUD_LONG,
    MEMORY,
    PEER,
    READY,
    RHYTHM,
    SEASON,
    STEP,
)

# A key is watched from this many samples, when it has six blocks.
WATCHED_FROM = 48

# A threshold is this many times the extreme of a middling block.
_MARGIN = 1.5
# To that is added this share of the range of the blocks' extremes, which is wide for a long tail.
_TAIL = 0.22
# The share grows by this with the logarithm of the sources, as more keys give more rare values.
_TAIL_FOR_FLEET = 0.6
# For the long mean of the errors it grows less, or half as loud again would go unseen.
_LOUDNESS_FOR_FLEET = 0.1
# For creep and rhythm it grows only within a source, or it would rise as fast as they do.
_TAIL_FOR_SOURCE = 1.0
# The range counts for no more than this many thresholds, so past incidents cannot hide the next.
_WIDEST_RANGE = 3.0
# Beyond this many sources, the budget of pages does the work of higher thresholds.
_MOST_SOURCES = 32

# A threshold is at least this many standard deviations, which keeps clean noise quiet.
_QUICK_SDS = 6.5
# A mean of many samples has fewer chances to go far.
_SLOW_SDS = 4.7
# The standard deviation of a signal that has just begun to be judged may be this much too low.
_DOUBT = 0.4
# The threshold of a key among many is higher by this share of the logarithm of the sources.
_MARGIN_FOR_FLEET = 0.04
# And by this share of that of its source's metrics, of which one alone is seldom an incident.
_MARGIN_FOR_SOURCE = 0.3

# A slow move of the level by fewer than this many errors cannot be seen in a chart.
_LEAST_MOVE = 2.0
# A key may leave its band by this many times what its hours differ from day to day.
_LEAST_OFF_BAND = 5.0
# A rhythm signal must reach four of its standard deviations on clean noise.
_LEAST_RHYTHM = 0.21
# One sample must move by this many of the key's smallest steps: a blip of one is no news.
_LEAST_STEPS = 2.5
# A move of one step that lasts is news, so a mean of the level must move by fewer.
_LEAST_LASTING_STEPS = 1.5
# A key whose slowest moves are this share of its quickest wanders, and so cannot be said to creep.
_WANDERING = 0.8


@inner
def update(stream: np.void, panel: np.void, key: np.void) -> None:
    """Work out the thresholds of a key's signals from its closed blocks."""
    if key["readings"] < WATCHED_FROM:
        return
    usual, blocks = key["usual"], key["usual"]["closed"]
    sd = baseline.ranks(usual["spreads"], blocks)[1]
    judged = _judged(key, sd)
    fleet, source = np.log(min(max(stream["sources"], 1), _MOST_SOURCES)), np.log(panel["size"])
    tail = _TAIL + if_less(of(MEMORY), GRADUAL, _TAIL_FOR_FLEET * fleet, _TAIL_FOR_SOURCE * source)
    tail = replaced(tail, LOUD_LONG, item(tail, LOUD_LONG) + _LOUDNESS_FOR_FLEET * fleet)
    margin = judged * (1 + _MARGIN_FOR_FLEET * fleet + _MARGIN_FOR_SOURCE * source)
    # A sensitivity above 1 lowers the floor for noise only by its root, or 2 would page for noise.
    root = np.sqrt(max(key["settings"]["sensitivity"], 1.0))
    least = larger(root * _least_for_noise(key, sd), _least_to_matter(key))
    highs, lows = baseline.ranks(usual["highs"], blocks), baseline.ranks(usual["lows"], blocks)
    # A few small errors in a row mean nothing, so only the longest mean can show a key quieter.
    two_sided = if_less(signals.numbers(), LOUD_LONG, 0.0, 1.0)
    above, below = _threshold(highs, least, tail), two_sided * _threshold(lows, least, tail)
    borrowed = judged * (key["readings"] < key["newcomer"]["until"])
    above = larger(margin * above, borrowed * read(key["newcomer"]["above"]))
    below = larger(margin * below, borrowed * read(key["newcomer"]["below"]))
    baseline.set_thresholds(usual, above, below)
    typical, second = larger(highs[1], two_sided * lows[1]), larger(highs[2], two_sided * lows[2])
    write(key["joint"], judged * joint_score.scales(typical, second, sd))


@inlined
def _threshold(extremes: Any, least: Any, tail: Any) -> Any:
    lowest, middle, second = extremes
    plain = larger(_MARGIN * middle, least)
    return plain + tail * smaller(second - lowest, _WIDEST_RANGE * plain)


@inlined
def _least_for_noise(key: np.void, sd: Any) -> Any:
    quick, slow = _QUICK_SDS, _SLOW_SDS
    between = (quick + slow) / 2
    sds = of((quick, quick, between, slow, between, slow, slow, quick, quick, 0.0, 0.0))
    least = sds * sd * (1.0 + _DOUBT * sqrt(of(READY) / max(key["now"]["count"], 1.0)))
    return if_less(signals.numbers(), RHYTHM, least, _LEAST_RHYTHM)


@inlined
def _least_to_matter(key: np.void) -> Any:
    signal, noise = signals.numbers(), key["usual"]["noise"]
    least = if_less(signal, STEP, 0.0, _LEAST_MOVE * noise)
    least = replaced(
        least, SEASON, max(_LEAST_OFF_BAND * key["bands"]["error"], _LEAST_MOVE * noise)
    )
    steps = if_less(signal, JUMP, _LEAST_STEPS, _LEAST_LASTING_STEPS) / sqrt(of(MEMORY))
    return if_less(signal, RHYTHM, larger(least, steps * key["least_step"]), 0.0)


@inlined
def _judged(key: np.void, sd: Any) -> Any:
    """1 for each signal that is to be judged, and 0 for the rest."""
    judged = if_less(max(key["now"]["count"], WATCHED_FROM), of(READY), 0.0, 1.0)
    if item(sd, CREEP) > _WANDERING * item(sd, JUMP):
        judged = replaced(judged, CREEP, 0.0)
    if not hourly.is_reliable(key["bands"]):
        judged = replaced(judged, SEASON, 0.0)
    if not common_move.explains(key["regression"]):
        judged = replaced(judged, PEER, 0.0)
    return judged
