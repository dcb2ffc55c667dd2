"""The best way to divide one state's pieces in two, and the evidence for it."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.linalg import eigh
from scipy.ndimage import median_filter

from karma_stream.states.piece_problem import PieceProblem, members_of

# The stretches of all lengths are ranked roughly, and the loop is run from this many of them.
_STRETCHES_TRIED = 4
# A stretch is slid along by this share of its length, and the loop then finds its ends.
_SLIDE = 0.25
# A single cut is tried at no more places than this, for the same reason.
_MOST_CUTS = 4000
# Neighbouring pieces share samples through the filters, so persistence is measured over two.
_PERSISTS_FOR = 2
# Sides that are further apart than this many standard deviations count for little more. Otherwise
# the plainest split of a recording would make all the others look slight.
_SATURATION = 4.0
# The evidence is divided by this power of the visits, as any noise can be cut into many of them.
_VISITS_POWER = 0.55
# A jump is between the medians of this many pieces on either side, so one odd piece makes none.
_JUMP = 3
# With fewer pieces than this, most jumps touch a change.
_JUMPS_FROM = 24
# In median jumps. The largest jump of a random walk then stays below the least evidence.
_JUMP_NOISE = 2.0
# In squared units of the noise. A smaller distance between two sides is rounding error.
_ROUNDING = 1e-6


class StateSplit(NamedTuple):
    """`evidence` is a t statistic for each visit. `distance` is in standard deviations."""

    evidence: float
    distance: float
    sides: np.ndarray


def best_split(problem: PieceProblem, forced: bool) -> StateSplit | None:
    """None if every start comes back to one state. If `forced`, the best start will then do."""
    if problem.size < 2 * problem.least:
        return None
    stretches = _odd_stretches(problem)
    ends = map(problem.settled, [*stretches, _most_persistent(problem)])
    splits = [measured(problem.losses(members_of(each)), each) for each in ends if each.any()]
    fallback = StateSplit(0.0, 0.0, stretches[0]) if forced else None
    return max(splits, key=lambda each: each.evidence, default=fallback)


def measured(losses: np.ndarray, sides: np.ndarray) -> StateSplit:
    """Compare two sides by how much each piece, held out, prefers the second."""
    counts, leaning = np.bincount(sides), losses @ [1, -1]
    means = np.bincount(sides, leaning) / counts
    gap, errors = means[1] - means[0], leaning - means[sides]
    if gap < _ROUNDING or counts.min() < 2:
        return StateSplit(0.0, 0.0, sides)
    squares = errors @ errors + (_ROUNDING * gap) ** 2
    variance, follows = squares / (len(sides) - 2), max(errors[1:] @ errors[:-1] / squares, 0.0)
    # A slow wander gives errors that follow one another, and so are worth fewer pieces.
    overall = gap**2 / (variance * (1 + follows) / (1 - follows) * (1 / counts).sum())
    visits = ((np.count_nonzero(np.diff(sides)) + 1) / 2) ** (2 * _VISITS_POWER)
    plainest = max(overall / visits, _abruptness(leaning, sides) ** 2)
    most = _SATURATION**2 / (1 / counts).sum() / visits
    evidence = np.sqrt(plainest * most / (plainest + most))
    return StateSplit(float(evidence), float(gap / np.sqrt(variance)), sides)


def _abruptness(leaning: np.ndarray, sides: np.ndarray) -> float:
    """The usual jump at a change of side, against the jumps elsewhere.

    A side that holds two further states looks like a slow wander, but for this.
    """
    if len(sides) < _JUMPS_FROM:
        return 0.0
    middles = median_filter(leaning, _JUMP)[_JUMP // 2 : -(_JUMP // 2)]
    jumps, turns = middles[_JUMP:] - middles[:-_JUMP], np.diff(sides)[_JUMP - 1 : 1 - _JUMP]
    if not turns.any():
        return 0.0
    # Rare blips on a constant have no median jump, so the mean step counts too.
    noise = max(np.median(np.abs(jumps)) * _JUMP_NOISE, np.abs(np.diff(leaning)).mean())
    return max(float(np.median((jumps * turns)[turns != 0]) / noise), 0.0)


def _odd_stretches(problem: PieceProblem) -> list[np.ndarray]:
    """The stretches whose means are furthest from the rest: the best of each length."""
    sums = np.zeros((problem.size + 1, problem.points.shape[1]), np.float32)
    np.cumsum(problem.points, axis=0, out=sums[1:])
    squares, found = np.r_[0, problem.squares.cumsum()], []
    for starts, ends in _stretches(problem.size, problem.least):
        inside, rest = sums[ends] - sums[starts], 1 - (ends - starts) / problem.size
        by_chance = (squares[ends] - squares[starts]) * rest
        gains = (np.einsum("ij,ij->i", inside, inside) - by_chance) / ((ends - starts) * rest)
        found.append((gains.max(), starts[gains.argmax()], ends[gains.argmax()]))
    places = np.arange(problem.size)
    best = sorted(found, reverse=True)[:_STRETCHES_TRIED]
    return [((start <= places) & (places < end)).astype(np.int64) for _, start, end in best]


def _stretches(size: int, least: int) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Starts and ends: of those that begin with the first piece, then of each doubling length."""
    ends = np.arange(least, size - least + 1, size // _MOST_CUTS + 1)
    yield np.zeros_like(ends), ends
    length = least + least // 2
    while 2 * length <= size:
        starts = np.arange(0, size - length + 1, max(int(_SLIDE * length), 1))
        yield starts, starts + length
        length *= 2


def _most_persistent(problem: PieceProblem) -> np.ndarray:
    """The sides along the direction that changes most slowly, for states that recur often."""
    points, last = problem.points, problem.points.shape[1] - 1
    lagged = points[_PERSISTS_FOR:].T @ points[:-_PERSISTS_FOR]
    direction = eigh(lagged + lagged.T, subset_by_index=(last, last))[1][:, 0]
    return (points @ direction > 0).astype(np.int64)
