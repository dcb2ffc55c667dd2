"""A whole fit, from recordings to their states: choose the pieces, search, and place changes."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from karma_stream.errors import InputError
from karma_stream.states.change_points import ChangePlacer
from karma_stream.states.recording_input import GivenRecording
from karma_stream.states.scaled_recording import ChannelUnits, ScaledRecording
from karma_stream.states.signatures import Describer
from karma_stream.states.state_models import StateModels, Visits, fit_states
from karma_stream.states.state_search import StateRule, StateSearch
from karma_stream.states.steady_tones import is_steady_tone

# A longer recording affords both more pieces and longer ones: this times the cube root of its
# samples. Half or twice as long did about as well.
_PIECE_FACTOR = 1.9
# Longer pieces would hide the brief states of a long recording. Shorter ones have no signature.
_LONGEST_PIECE = 128
_SHORTEST_PIECE = 4
# Fewer pieces cannot show two states, and more take too much memory.
_FEWEST_PIECES = 16
_MOST_PIECES = 60_000
# The pieces in a state's shortest visit, before its ends are placed and after.
_LEAST_PIECES = 4
_LEAST_PLACED = 2
# A recording that seems steady is searched again in pieces this many times shorter.
_FINER = 4
# For the progress bar: the share of the work that is describing, and the share of what is left
# that each round of the search is taken to be.
_DESCRIBING = 0.5
_A_ROUND = 0.3

Show = Callable[[float], None]


class Segmentation(NamedTuple):
    """All that was learned. `least` is the samples in the shortest segment that it can give."""

    channels: tuple[str, ...]
    units: ChannelUnits
    tones: list[bool]  # for each channel, whether it is left out as a steady tone
    describer: Describer
    rule: StateRule
    models: StateModels
    least: int

    def visits(self, given: GivenRecording) -> Visits:
        recording = ScaledRecording.of(given, self.units).without(self.tones)
        piece = self.describer.piece
        if recording.length < piece:
            raise InputError(f"too short: it has {recording.length} samples and needs {piece}")
        states = self.rule.states(self.describer.signatures(recording, lambda count: None))
        return self.placed(given, recording, _runs(states, self.describer.edges(recording.length)))

    def placed(self, given: GivenRecording, recording: ScaledRecording, rough: Visits) -> Visits:
        """With each change at its sample. A long gap goes with the state before it."""
        filters, models = self.describer.filters, self.models.fitted.described()
        weights = self.rule.weights[: filters.thresholds.size]
        placer = ChangePlacer(models, filters, weights, self.describer.piece, self.least)
        bounds, states = placer.placed(recording, rough)
        changes = bounds[1:-1] if recording.rows is None else recording.rows[bounds[1:-1]]
        return Visits(np.r_[0, changes, given.length], states)


def segment_recordings(
    given: list[GivenRecording], wanted: int | None, duration: int | None, show: Show
) -> tuple[Segmentation, list[Visits]]:
    """`wanted` is the number of states and `duration` their least, unless they are to be chosen."""
    units = ChannelUnits.of(given)
    recordings = [ScaledRecording.of(each, units) for each in given]
    progress = _WorkDone(show, sum(each.length for each in recordings))
    pieces = _piece_lengths([each.length for each in recordings], duration, wanted)
    chosen = not (wanted or duration) and len(recordings) == 1
    tones = [chosen and is_steady_tone(channel, pieces[0]) for channel in recordings[0].samples]
    searched = [each.without(tones) for each in recordings]
    fits: list[tuple[Describer, StateRule, list[Visits]]] = []
    for piece in pieces:
        describer = Describer(searched, piece)
        least = max(-(-duration // piece), _LEAST_PLACED) if duration else _LEAST_PIECES
        rule, rough = _search(searched, describer, least, wanted, bool(fits), progress)
        fits.append((describer, rule, rough))
        if len(rule.offsets.T) > 1:
            break
    describer, rule, rough = max(fits, key=lambda each: len(each[1].offsets.T))
    models = fit_states(recordings, rough, describer.piece, given[0].labels, units)
    least = duration or _LEAST_PLACED * describer.piece
    found = Segmentation(given[0].labels, units, tones, describer, rule, models, least)
    visits = list(map(found.placed, given, searched, rough))
    show(1.0)
    return found, visits


def _piece_lengths(lengths: list[int], duration: int | None, wanted: int | None) -> list[int]:
    """The length to try first, and any to try if that finds one state."""
    total, least = sum(lengths), max(_SHORTEST_PIECE, sum(lengths) // _MOST_PIECES)
    fewest = max(_FEWEST_PIECES, 2 * _LEAST_PIECES * (wanted or 0))
    usual = min(_PIECE_FACTOR * np.median(lengths) ** (1 / 3), _LONGEST_PIECE, total / fewest)
    tried = [min(usual, duration / _LEAST_PIECES)] if duration else [usual, usual / _FINER]
    return list(dict.fromkeys(min(max(int(each), least), min(lengths)) for each in tried))


def _search(
    recordings: list[ScaledRecording],
    describer: Describer,
    least: int,
    wanted: int | None,
    only_plain: bool,
    progress: "_WorkDone",
) -> tuple[StateRule, list[Visits]]:
    """States are numbered in the order in which they first appear."""
    signatures = np.vstack([describer.signatures(each, progress.described) for each in recordings])
    counts = [each.length // describer.piece for each in recordings]
    owners = np.repeat(np.arange(len(counts)), counts)
    search = StateSearch(signatures, describer.scales(signatures), owners, least)
    search.run(wanted, only_plain, progress.searched)
    firsts = np.unique(search.labels, return_index=True)[1]
    search.labels = firsts.argsort().argsort()[search.labels]
    each = zip(np.split(search.labels, np.cumsum(counts)[:-1]), recordings, strict=True)
    return search.rule(), [_runs(states, describer.edges(own.length)) for states, own in each]


def _runs(states: np.ndarray, edges: np.ndarray) -> Visits:
    firsts = np.flatnonzero(np.diff(states, prepend=-1))
    return Visits(np.r_[edges[firsts], edges[-1]], states[firsts])


class _WorkDone:
    """The rounds of a search are not known ahead, so each step is a share of what is left."""

    def __init__(self, show: Show, samples: int) -> None:
        self._show, self._samples, self._left = show, samples, 1.0

    def described(self, samples: int) -> None:
        self._keep((1 - _DESCRIBING) ** (samples / self._samples))

    def searched(self) -> None:
        self._keep(1 - _A_ROUND)

    def _keep(self, share: float) -> None:
        self._left *= share
        self._show(1 - self._left)
