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
# In amplitudes. A state's first samples follow those of another, which must not count against it.
_FARTHEST_LAG = 4.0
# In a channel's unit, so that a constant has a likelihood.
_LEAST_AMPLITUDE = 1e-4
# Evidence is averaged over this share of a piece to measure its noise, as neighbours are alike.
_BLOCK = 0.5
# The filters blur a change over about this share of a piece, however little noise there is.
_BLUR = 1.0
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
        reach, flank = _REACH * self._piece, _FLANK * self._piece
        for at in range(1, len(states)):
            first, rough, last = bounds[at - 1 : at + 2].tolist()
            start, stop = max(rough - flank, first), min(rough + flank, last)
            earliest = max(rough - reach, first + self._least)
            latest = min(rough + reach, last - self._least)
            evidence = self._evidence(recording, start, rough, stop, *states[at - 1 : at + 1])
            totals = np.r_[0, evidence.cumsum()][earliest - start : latest - start + 1]
            if len(totals) and np.ptp(totals):
                bounds[at] = earliest + totals.argmin()
        return Visits(bounds, visits.states)

    def _evidence(
        self, recording: ScaledRecording, start: int, rough: int, stop: int, old: int, new: int
    ) -> np.ndarray:
        """For each sample from `start` to `stop`, how much it favours the new state."""
        middle = rough - start
        margin = min(self._piece, middle // 2, (stop - rough) // 2)
        sides = before, after = slice(middle - margin), slice(middle + margin, None)
        likelihood = _sample_losses(self._models[old], recording, start, stop, before)
        likelihood -= _sample_losses(self._models[new], recording, start, stop, after)
        weights = self._weights[:, old] - self._weights[:, new]
        shape = weights @ self._filters.exceeds(recording, start, stop)
        shape -= (shape[before].mean() + shape[after].mean()) / 2
        shape = self._weighed(shape, *sides, blur=_BLUR * self._piece)
        return shape + self._weighed(likelihood, *sides, blur=0.0)

    def _weighed(
        self, evidence: np.ndarray, before: slice, after: slice, blur: float
    ) -> np.ndarray:
        """Scaled to be about a log likelihood ratio, of no more than 1 over `blur` samples."""
        ratios = []
        for side in (-evidence[before], evidence[after]):
            block = min(max(int(_BLOCK * self._piece), 1), len(side))
            means = sliding_window_view(side, block).mean(axis=1)
            doubt = block * means.var() + blur * means.mean() ** 2 + _NOT_ZERO
            ratios.append(max(means.mean(), 0.0) / doubt)
        return evidence * np.sqrt(np.prod(ratios))


def _sample_losses(
    model: VAR, recording: ScaledRecording, start: int, stop: int, own: slice
) -> np.ndarray:
    """Under a state's dynamics, with the level and the noise of its `own` samples among these."""
    lags, channels = model.phi.shape[:2]
    samples = recording.stretch(start - lags, stop).T.astype(float)
    amplitudes = samples[lags:][own].std(axis=0) + _LEAST_AMPLITUDE
    scaled = (samples - samples[lags:][own].mean(axis=0)) / amplitudes
    errors, past = scaled[lags:].copy(), scaled.clip(-_FARTHEST_LAG, _FARTHEST_LAG)
    for lag, phi in enumerate(model.phi, 1):
        errors -= past[lags - lag : -lag] @ phi.T
    noise = errors[own].T @ errors[own] + (channels + 1) * model.covariance
    noise /= len(errors[own]) + channels + 1
    squares = np.einsum("tc,ct->t", errors, np.linalg.solve(noise, errors.T))
    size = np.linalg.slogdet(noise)[1] + 2 * np.log(amplitudes).sum()
    return size + (_FREEDOM + channels) * np.log1p(squares / _FREEDOM)
