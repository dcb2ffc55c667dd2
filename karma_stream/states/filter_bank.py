"""Random filters, which tell apart shapes that have the same spectrum.

A piece is described by how often each filter's output is above a few thresholds, as in MiniRocket
(Dempster, Schmidt and Webb, 2021).
"""

from typing import NamedTuple, Self

import numpy as np

from karma_stream.states.scaled_recording import ScaledRecording

# With half as many filters, the states depend more on the draw. More thresholds add nothing.
_FILTERS = 96
_THRESHOLDS = 4
# Longer filters did no better, as dilation gives the length.
_TAPS = 5
# Two channels show how they move together. With more, each is lost in the sum.
_MOST_MIXED = 2
# The same filters every time, so that a fit can be repeated.
_SEED = 0


class FilterBank(NamedTuple):
    """The filters are in order of dilation, which is the count of samples between two taps."""

    dilations: np.ndarray
    weights: np.ndarray  # by filter, tap and channel
    thresholds: np.ndarray  # by threshold and filter

    @classmethod
    def drawn(cls, span: int, examples: np.ndarray) -> Self:
        """Filters of up to `span` samples, with thresholds from windows three times as long."""
        rng = np.random.default_rng(_SEED)
        widest = max(span / (_TAPS - 1), 1)
        dilations = ((widest + 1) ** ((np.arange(_FILTERS) + 0.5) / _FILTERS)).astype(int)
        weights = np.array([_weights(rng, examples.shape[1]) for _ in range(_FILTERS)], np.float32)
        bank = cls(dilations, weights, np.empty(0))
        outputs = np.sort(bank.outputs(examples.swapaxes(0, 1)).reshape(_FILTERS, -1))
        shares = (np.arange(_THRESHOLDS)[:, None] + rng.random(_FILTERS)) / _THRESHOLDS
        ranks = (shares * outputs.shape[1]).astype(int)
        return bank._replace(thresholds=outputs[np.arange(_FILTERS), ranks])

    @property
    def channels_used(self) -> np.ndarray:
        """For each row of `exceeds`, whether it depends on each channel."""
        return np.tile(self.weights.any(axis=1), (_THRESHOLDS, 1))

    @property
    def reach(self) -> int:
        """The samples that the widest filter needs on either side."""
        return int(_TAPS // 2 * self.dilations[-1])

    def outputs(self, samples: np.ndarray) -> np.ndarray:
        """From a row for each channel to one for each filter, without `reach` at either end."""
        reach, count, rows = self.reach, samples.shape[-1] - 2 * self.reach, []
        for dilation in np.unique(self.dilations).tolist():
            firsts = reach + dilation * (np.arange(_TAPS) - _TAPS // 2)
            # Differences from the middle tap are exactly 0 on a constant, with no rounding error.
            taps = np.array([samples[..., at : at + count] for at in firsts])
            taps -= samples[..., reach : reach + count]
            weights = self.weights[self.dilations == dilation].reshape(-1, _TAPS * len(samples))
            rows.append(weights @ taps.reshape(weights.shape[1], -1))
        return np.vstack(rows)

    def exceeds(self, recording: ScaledRecording, start: int, stop: int) -> np.ndarray:
        """A row for each threshold of each filter, and a column for each sample."""
        outputs = self.outputs(recording.stretch(start - self.reach, stop + self.reach))
        return (outputs > self.thresholds[:, :, None]).reshape(-1, stop - start)


def _weights(rng: np.random.Generator, channels: int) -> np.ndarray:
    """Taps that add up to 0, so that a filter ignores the level."""
    weights = np.zeros((_TAPS, channels))
    for channel in rng.permutation(channels)[: rng.integers(_MOST_MIXED) + 1]:
        weights[:, channel] = np.diff(rng.standard_normal(_TAPS - 1), prepend=0, append=0)
    return weights
