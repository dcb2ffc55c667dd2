"""Search for states in pieces of a few lengths, and keep the length that shows them best."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from karma_stream.states.scaled_recording import ScaledRecording
from karma_stream.states.signatures import Describer
from karma_stream.states.state_models import Visits
from karma_stream.states.state_search import LEAST_EVIDENCE, StateRule, StateSearch

# A longer recording affords both more pieces and longer ones: this times the cube root of its
# samples. From 1.4 to 2.6 did about as well.
_PIECE_FACTOR = 1.9
# Longer pieces would hide the brief states of a long recording. Shorter ones have no signature.
_LONGEST_PIECE = 128
_SHORTEST_PIECE = 4
# Fewer pieces cannot show two states, and more take too much memory.
_FEWEST_PIECES = 16
_MOST_PIECES = 50_000
# The pieces in a state's shortest visit, before its ends are placed and after.
_LEAST_PIECES = 4
LEAST_PLACED = 2
# Pieces this many times as long are tried too. Being fewer, they usually give two thirds of the
# evidence. If they give this share, the usual ones were too short for the recording's rhythm.
_COARSER = 2.5
_COARSER_SUITS = 0.85
# A recording that seems steady is searched again in pieces this many times shorter.
_FINER = 4
# The rounds of a search are not known ahead. So for the progress bar, describing the pieces and
# each round are taken to be these shares of the work that is left.
_DESCRIBING = 0.4
_A_ROUND = 0.15

Show = Callable[[float], None]


class ScaleFit(NamedTuple):
    """The states in pieces of one length. `evidence` is that of the plainest split."""

    describer: Describer
    rule: StateRule
    visits: list[Visits]
    evidence: float

    @property
    def is_clear(self) -> bool:
        return self.rule.n_states > 1 and self.evidence > LEAST_EVIDENCE


class ScaleSearch:
    """`wanted` is the number of states and `duration` their least, unless they are to be chosen."""

    def __init__(
        self, lengths: list[int], wanted: int | None, duration: int | None, show: Show
    ) -> None:
        self._lengths, self._wanted, self._duration = lengths, wanted, duration
        self._show, self._left = show, 1.0
        self.usual = self._bounded(_PIECE_FACTOR * np.median(lengths) ** (1 / 3))

    def best(self, recordings: list[ScaledRecording]) -> ScaleFit:
        best = self._fit(recordings, self.usual)
        if (coarser := self._bounded(_COARSER * self.usual)) > np.sqrt(_COARSER) * self.usual:
            other = self._fit(recordings, coarser)
            if other.is_clear and other.evidence > _COARSER_SUITS * best.evidence:
                return other
        if not best.is_clear and (finer := self._bounded(self.usual / _FINER)) < self.usual:
            other = self._fit(recordings, finer, only_plain=True)
            return other if other.is_clear else best
        return best

    def _bounded(self, piece: float) -> int:
        total, fewest = sum(self._lengths), 2 * _LEAST_PIECES * (self._wanted or 0)
        piece = min(piece, _LONGEST_PIECE, total / max(fewest, _FEWEST_PIECES))
        piece = min(piece, (self._duration or np.inf) / _LEAST_PIECES)
        return min(max(int(piece), _SHORTEST_PIECE, total // _MOST_PIECES), *self._lengths)

    def _fit(
        self, recordings: list[ScaledRecording], piece: int, only_plain: bool = False
    ) -> ScaleFit:
        describer, counts = Describer(recordings, piece), np.array(self._lengths) // piece
        signatures = np.vstack([describer.signatures(each, self._described) for each in recordings])
        least = max(-(-self._duration // piece), LEAST_PLACED) if self._duration else _LEAST_PIECES
        owners = np.repeat(np.arange(len(counts)), counts)
        search = StateSearch(
            signatures, describer.scales(signatures), describer.levels, owners, least
        )
        search.run(self._wanted, only_plain, lambda: self._advance(_A_ROUND))
        each = zip(np.split(search.labels, counts.cumsum()[:-1]), self._lengths, strict=True)
        visits = [Visits.of(states, describer.edges(length)) for states, length in each]
        return ScaleFit(describer, search.rule(), visits, search.strongest)

    def _described(self, samples: int) -> None:
        self._advance(1 - (1 - _DESCRIBING) ** (samples / sum(self._lengths)))

    def _advance(self, share: float) -> None:
        self._left *= 1 - share
        self._show(1 - self._left)
