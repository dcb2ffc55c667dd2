"""Move each change of state from the edge of a piece to the sample at which it happened.

Two kinds of evidence are added up along the samples near it: the likelihood of the two states'
models, and the filters. Each counts for as much as it tells the samples on either side apart.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from karma_stream.states.filter_bank import FilterBank
from karma_stream.states.scaled_recording import ScaledRecording
from karma_stream.states.state_models import Visits
from karma_stream.var.var_model import VAR

# In pieces: how far a change may move, and how much on either side gives the local level and noise.
_REACH = 2
_FLANK = 6
# Student's t with these degrees of freedom keeps one spike from deciding the place.
_FREEDOM = 8.0
# In a channel's unit, so that a constant has a likelihood.
_LEAST_AMPLITUDE = 1e-4
# Evidence is averaged over this share of a piece to measure its noise, as neighbours are alike.
_BLOCK = 0.5
_NOT_ZERO = 1e-12


class ChangePlacer:
    """`weights` has a row for each of the filters' shares, and a column for each state."""

    def __init__(
        self, models: list[VAR], filters: FilterBank, weights: np.ndarray, piece: int, least: int
    ) -> None:
        self._models, self._filters, self._weights = models, filters, weights
        self._piece, self._least = piece, least

    def placed(self, recording: ScaledRecording, visits: Visits) -> Visits:
        """No segment is left with fewer than `least` samples."""
        bounds, states = visits.bounds.copy(), visits.states.tolist()
        for at in range(1, len(states)):
            bounds[at] = self._place(recording, *bounds[at - 1 : at + 2], *states[at - 1 : at + 1])
        return Visits(bounds, visits.states)

    def _place(
        self, recording: ScaledRecording, first: int, rough: int, last: int, old: int, new: int
    ) -> int:
        reach, flank = _REACH * self._piece, _FLANK * self._piece
        earliest, latest = (
            max(rough - reach, first + self._least),
            min(rough + reach, last - self._least),
        )
        if earliest >= latest:
            return rough
        start, stop = max(rough - flank, first), min(rough + flank, last)
        margin, middle = self._piece // 2, rough - start
        before, after = slice(middle - margin), slice(middle + margin, None)
        losses = [
            _sample_losses(self._models[state], recording, start, stop, own)
            for state, own in ((old, before), (new, after))
        ]
        shape = (self._weights[:, old] - self._weights[:, new]) @ self._filters.exceeds(
            recording, start, stop
        )
        shape -= (shape[before].mean() + shape[after].mean()) / 2
        evidence = sum(self._weighed(each, before, after) for each in (np.subtract(*losses), shape))
        totals = np.r_[0, np.cumsum(evidence)][earliest - start : latest - start + 1]
        return earliest + int(totals.argmin()) if np.ptp(totals) else rough

    def _weighed(self, evidence: np.ndarray, before: slice, after: slice) -> np.ndarray:
        """Evidence for the new state, scaled to be about a log likelihood ratio."""
        block = max(int(_BLOCK * self._piece), 1)
        sides = -evidence[before], evidence[after]
        means = [sliding_window_view(side, block).mean(axis=1) for side in sides]
        ratios = [max(each.mean(), 0.0) / (block * each.var() + _NOT_ZERO) for each in means]
        return evidence * np.sqrt(np.prod(ratios))


def _sample_losses(
    model: VAR, recording: ScaledRecording, start: int, stop: int, own: slice
) -> np.ndarray:
    """Under a state's dynamics, with the level and the noise of its `own` samples among these."""
    lags, channels = model.phi.shape[:2]
    samples = recording.stretch(start - lags, stop).T.astype(float)
    amplitudes = samples[lags:][own].std(axis=0) + _LEAST_AMPLITUDE
    scaled = (samples - samples[lags:][own].mean(axis=0)) / amplitudes
    errors = scaled[lags:].copy()
    for lag, phi in enumerate(model.phi, 1):
        errors -= scaled[lags - lag : -lag] @ phi.T
    noise = errors[own].T @ errors[own] + (channels + 1) * model.covariance
    noise /= len(errors[own]) + channels + 1
    squares = np.einsum("tc,ct->t", errors, np.linalg.solve(noise, errors.T))
    size = np.linalg.slogdet(noise)[1] + 2 * np.log(amplitudes).sum()
    return size + (_FREEDOM + channels) * np.log1p(squares / _FREEDOM)
