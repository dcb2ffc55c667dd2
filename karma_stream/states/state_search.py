"""Start from one state, and split the states for as long as the evidence allows.

A penalised likelihood would never stop on real data, where every stretch differs a little from
every other. So a split is judged by pieces that are held out, and against the plainest split.
"""

from collections.abc import Callable
from itertools import combinations
from typing import NamedTuple

import numpy as np
from scipy.ndimage import median_filter

from karma_stream.states.piece_problem import PieceProblem, members_of, switch_price
from karma_stream.states.state_split import StateSplit, best_split, measured
from karma_stream.states.viterbi import best_path

# As many as a live learner has room for by default.
MOST_STATES = 32
# Steady series, with long tails or without, seldom reach this evidence.
LEAST_EVIDENCE = 5.5
# In standard deviations of a piece. A long recording of one steady machine has closer sides.
_LEAST_DISTANCE = 1.5
# Two states with less evidence than this are one. Noise alone gives a split about this much.
_TWINS = 4.0
# A split with less than this share of the strongest one's evidence is variation within a state.
_SHARE_OF_STRONGEST = 0.4
# A rare state has little evidence beside a common one, so it is also kept if it is this far away.
_APART = 8.0
# In short pieces, bursts and the phases of a rhythm stand out too. Bursts have less than this share
# of the pieces, and phases less than this distance.
_PLAIN_SHARE = 0.1
_PLAIN_DISTANCE = 4.5
# The covariance gets this share of its trace, divided by the pieces, on its diagonal. More pieces
# than `_FULLY_KNOWN` do not lower that, or the faintest directions would count as much as any.
_RIDGE = 0.6
_FULLY_KNOWN = 150
# A level's usual move from piece to piece is this quantile, as steps are rarer than that.
_USUAL_MOVE = 0.75
# It moves in steps if the root mean square of its moves is this many times the usual one. A coarse
# sensor's reaches 2 or 3. The ratio is then its weight.
_IN_STEPS = 5.0
# This weight outweighs the noise of all the other numbers.
_HEAVIEST = 20.0
# The noise of a whole signature is about 1, unless the recording has none at all.
_LEAST_TRACE = 1e-3


class StateRule(NamedTuple):
    """Gives the states of a recording's pieces from their signatures."""

    centre: np.ndarray
    weights: np.ndarray  # a column for each state
    offsets: np.ndarray
    price: float
    least: int

    @property
    def n_states(self) -> int:
        return self.weights.shape[1]

    def states(self, signatures: np.ndarray) -> np.ndarray:
        """A number that is missing favours no state."""
        known = ~np.isnan(signatures)
        losses = np.where(known, signatures - self.centre, 0) @ self.weights + known @ self.offsets
        return best_path(losses, self.price, self.least)


class StateSearch:
    """`signatures` are changed in place, and `levels` are the columns that hold a level.

    `recordings` and `least` are as in `PieceProblem`.
    """

    def __init__(
        self,
        signatures: np.ndarray,
        scales: np.ndarray,
        levels: np.ndarray,
        recordings: np.ndarray,
        least: int,
    ) -> None:
        self._levels = levels
        self._scales, self._recordings, self._least = scales, recordings, least
        self._missing = np.isnan(signatures)
        signatures[self._missing] = 0.0
        counts = np.maximum((~self._missing).sum(axis=0), 1)
        self._centre = (signatures.sum(axis=0, dtype=float) / counts).astype(np.float32)
        signatures -= self._centre
        signatures *= scales
        self._rows, self.strongest = signatures, 0.0
        self.labels = np.zeros(len(signatures), np.int64)
        self._problem = self._whitened()

    @property
    def count(self) -> int:
        return int(self.labels.max()) + 1

    def run(self, wanted: int | None, only_plain: bool, each_round: Callable[[], None]) -> None:
        """Find `wanted` states, or as many as there are, numbered in the order of appearance.

        With `only_plain`, the first two must both be common, and must not overlap.
        """
        most = wanted or MOST_STATES
        while self.count < most and (splits := self._splits(forced=bool(wanted))):
            self.strongest = max(self.strongest, splits[0][1].evidence)
            if only_plain and self.count == 1 and not _is_plain(splits[0][1]):
                return
            sound = [each for each in splits if self._is_sound(each[1])]
            if not (sound or wanted):
                break
            self._divide(splits[:1] if wanted else sound[: most - self.count])
            each_round()
        while not wanted and self.count > 2 and self._merge_twins():
            self._settle()
        firsts = np.unique(self.labels, return_index=True)[1]
        self.labels = firsts.argsort().argsort()[self.labels]

    def rule(self) -> StateRule:
        members, means = members_of(self.labels), self._means()
        solved = self._whitening @ (self._whitening.T @ means.T)
        price = switch_price(self._problem.losses(members), members)
        weights = -2 * self._scales[:, None] * solved
        return StateRule(self._centre, weights, means.T * solved, price, self._least)

    def _splits(self, forced: bool) -> list[tuple[np.ndarray, StateSplit]]:
        """Each state's pieces and its best split, the strongest first."""
        states = [np.flatnonzero(self.labels == state) for state in range(self.count)]
        splits = [(rows, best_split(self._problem.take(rows), forced)) for rows in states]
        found = [(rows, split) for rows, split in splits if split]
        return sorted(found, key=lambda each: -each[1].evidence)

    def _is_sound(self, split: StateSplit) -> bool:
        stands_out = split.evidence > _SHARE_OF_STRONGEST * self.strongest
        is_real = split.evidence > LEAST_EVIDENCE and split.distance > _LEAST_DISTANCE
        return is_real and (stands_out or split.distance > _APART)

    def _divide(self, splits: list[tuple[np.ndarray, StateSplit]]) -> None:
        for rows, split in splits:
            self.labels[rows[split.sides == 1]] = self.count
        self._settle()

    def _merge_twins(self) -> bool:
        """A state that held a few pieces of another may have been split for those alone."""
        losses, labels = self._problem.losses(members_of(self.labels)), self.labels

        def evidence(pair: tuple[int, int]) -> float:
            rows = np.flatnonzero((labels == pair[0]) | (labels == pair[1]))
            return measured(losses[rows][:, pair], (labels[rows] == pair[1]).astype(int)).evidence

        kept, gone = min(combinations(range(self.count), 2), key=evidence)
        if alike := evidence((kept, gone)) < _TWINS:
            self.labels = np.where(labels == gone, kept, labels - (labels > gone))
        return alike

    def _settle(self) -> None:
        """Run the loop on all the states, unless that would lose one."""
        settled = self._problem.settled(self.labels)
        if settled.max() == self.labels.max():
            self.labels = settled
        self._problem = self._whitened()

    def _means(self) -> np.ndarray:
        """Each state's mean, which also takes the place of its missing numbers."""
        members = members_of(self.labels)
        self._rows[self._missing] = 0.0
        means = members @ self._rows / np.maximum(members @ ~self._missing, 1)
        rows, columns = np.nonzero(self._missing)
        self._rows[rows, columns] = means[self.labels[rows], columns]
        return means

    def _whitened(self) -> PieceProblem:
        """In units of the spread within the present states, so a plain split hides no finer one."""
        means, rows = self._means(), self._rows
        size, errors = len(rows), rows - means[self.labels]
        steps = _step_axes(errors, self._levels)
        basis = np.linalg.qr(rows.T)[0] if size < rows.shape[1] else None
        errors = errors if basis is None else errors @ basis
        variances, axes = np.linalg.eigh((errors.T @ errors).astype(float) / size)
        ridge = _RIDGE * max(variances.sum(), _LEAST_TRACE) / min(size, _FULLY_KNOWN)
        whitening = (axes / np.sqrt(variances.clip(0) + ridge)).astype(np.float32)
        self._whitening = np.hstack([whitening if basis is None else basis @ whitening, steps])
        return PieceProblem(rows @ self._whitening, self._recordings, self._least)


def _step_axes(errors: np.ndarray, levels: np.ndarray) -> np.ndarray:
    """A further axis for each level that still moves in steps within the states.

    Whitening gives a level no more weight than any one of the hundreds of other numbers, which is
    too little to tell many steps apart.
    """
    own = errors[:, levels]
    lasting = median_filter(own, (3, 1), mode="mirror")  # without the pieces that hold a change
    usual = np.quantile(np.abs(np.diff(own, axis=0, prepend=own[:1])), _USUAL_MOVE, axis=0)
    moves = np.sqrt(np.square(np.diff(lasting, axis=0)).sum(axis=0) / len(own))
    ratios = np.minimum(moves / (usual + _LEAST_TRACE), _HEAVIEST)
    axes = np.zeros((errors.shape[1], len(levels)), np.float32)
    axes[levels, np.arange(len(levels))] = ratios / (own.std(axis=0) + _LEAST_TRACE)
    return axes[:, ratios > _IN_STEPS]


def _is_plain(split: StateSplit) -> bool:
    share = split.sides.mean()
    return bool(split.distance > _PLAIN_DISTANCE and min(share, 1 - share) > _PLAIN_SHARE)
