"""Cut recordings into pieces of one length, and describe each piece by a row of numbers.

A signature has the filters' shares, and each channel's level and mean rank. Ranks show a small step
beside large ones. From the family of `var` it has each channel's log amplitude, and how the piece's
moments depart from one model of all the pieces.
"""

from collections.abc import Callable
from itertools import pairwise
from typing import Any

import numpy as np

from karma_stream.states.filter_bank import FilterBank
from karma_stream.states.scaled_recording import ScaledRecording
from karma_stream.var.dimensions import FEATURE, NOISE, model_shape, variables
from karma_stream.var.panel_passes import Summaries, white_noise
from karma_stream.var.var_model import shape_of
from karma_stream.windows.aspects import ASPECTS
from karma_stream.windows.channel_preprocessing import ChannelPreprocessing
from karma_stream.windows.window import numbered

# Each part's total variance between neighbouring pieces. Doubling any one changes little.
_WEIGHTS = {"filters": 1.0, "ranks": 0.1, "levels": 0.2, "amplitudes": 0.1, "moments": 0.2}
# A step is this many times the usual move, and those on either side of it. 5 did equally well.
_STEP = 10.0
# Ranks are read off this many quantiles.
_KNOTS = 33
# Lags of all the channels together. Slower rhythms are the filters' work.
_COEFFICIENTS = 16
# The moments grow as the square of the channels, so beyond this many a sample of them is used.
_MOST_MOMENTS = 200
# The pieces from which the thresholds and the one model are taken.
_EXAMPLES = 64
# In a channel's unit. Anything further out is told apart already, and would drown the rest.
_FARTHEST = 30.0
# In the same unit, so that a constant has a log amplitude.
_LEAST_AMPLITUDE = 0.002
# The filters' outputs for this many samples stay in the processor's cache.
_AT_ONCE = 8192
# A number that moves only when the state does is taken to have this share of its spread as noise.
_LEAST_NOISE = 0.02
# A number that varies by less than this is constant, but for rounding.
_ROUNDING = 1e-5


class Describer:
    """Gives signatures for pieces of `piece` samples, in terms that suit these recordings."""

    def __init__(self, recordings: list[ScaledRecording], piece: int) -> None:
        self.piece, channels = piece, len(recordings[0].samples)
        every = max(sum(each.length for each in recordings) // _EXAMPLES, piece)
        examples = [(r, at) for r in recordings for at in range(0, r.length - piece + 1, every)]
        around = np.array([r.stretch(at - piece, at + 2 * piece) for r, at in examples])
        self.filters = FilterBank.drawn(piece, around)
        self._preprocessing = ChannelPreprocessing(numbered(channels), ASPECTS)
        lags = max(min(_COEFFICIENTS // channels, piece // 2), 1)
        self._shape = shape = shape_of(self._preprocessing, lags)
        around = around.clip(-_FARTHEST, _FARTHEST).astype(float)
        self._ranks = [_rank_scale(around[:, channel]) for channel in range(channels)]
        windows = self._summaries(around[..., piece - lags : 2 * piece])
        model = windows.fit(white_noise(shape)[None], np.zeros(windows.size), rounds=1)
        size = variables(shape)
        self._whitening = model.reshape(model_shape(shape))[size : 2 * size, :size]
        self._moments = np.random.default_rng(0).permutation(channels * size)[:_MOST_MOMENTS]

    @property
    def levels(self) -> np.ndarray:
        """The columns of a signature that hold the ranks and the levels."""
        return self.filters.thresholds.size + np.arange(2 * self._shape.channels)

    def edges(self, length: int) -> np.ndarray:
        """Where the pieces of a recording begin, and where the last and longest one ends."""
        return np.r_[np.arange(length // self.piece) * self.piece, length]

    def signatures(self, recording: ScaledRecording, done: Callable[[int], None]) -> np.ndarray:
        """A row for each piece, with NaN for what rests on a missing channel."""
        edges, most = self.edges(recording.length), max(_AT_ONCE // self.piece, 1)
        used = np.vstack(list(self._channels_used().values()))
        rows = np.empty((len(edges) - 1, len(used)), np.float32)
        for first in range(0, len(rows), most):
            some, own = rows[first : first + most], edges[first : first + most + 1]
            some[:] = self._rows(recording, own)
            if (gaps := recording.missing[:, own[0] : own[-1]]).any():
                some[_means(gaps, own) @ used.T > 0] = np.nan
            done(own[-1] - own[0])
        rows[:, self.levels] = _with_sharp_steps(rows[:, self.levels])
        return rows

    def scales(self, signatures: np.ndarray) -> np.ndarray:
        """The factors that give each number its weight, in units of its noise."""
        parts = self._channels_used()
        weights = [[_WEIGHTS[name] / len(used)] * len(used) for name, used in parts.items()]
        return (np.sqrt(np.concatenate(weights)) / _noise(signatures)).astype(np.float32)

    def _channels_used(self) -> dict[str, np.ndarray]:
        """For each number of each part, whether it depends on each channel."""
        own = np.eye(self._shape.channels, dtype=bool)
        every = np.ones((len(self._moments), len(own)), bool)
        return dict(zip(_WEIGHTS, (self.filters.channels_used, own, own, own, every), strict=True))

    def _rows(self, recording: ScaledRecording, edges: np.ndarray) -> np.ndarray:
        (start, stop), (channels, lags) = edges[[0, -1]], self._shape[:2]
        shares = _means(self.filters.exceeds(recording, start, stop), edges)
        samples = recording.stretch(start - lags, stop).clip(-_FARTHEST, _FARTHEST).astype(float)
        ranks = np.array(
            [np.interp(x[lags:], *scale) for x, scale in zip(samples, self._ranks, strict=True)]
        )
        windows = [samples[:, first : last + lags] for first, last in pairwise(edges - start)]
        summaries = self._summaries(windows).as_array()
        logs, noise = (summaries[:, at, channels : 2 * channels] for at in (FEATURE, NOISE))
        logs = np.log(np.exp(logs) * (noise > 0) + _LEAST_AMPLITUDE)
        levels = _means(np.vstack([ranks, samples[:, lags:]]), edges)
        return np.hstack([shares, levels, logs, self._departures(summaries)])

    def _departures(self, summaries: np.ndarray) -> np.ndarray:
        """The moments of the residuals with all the whitened variables, in their own scale."""
        size, channels = variables(self._shape), self._shape.channels
        moments = self._whitening[-channels:] @ summaries[:, :size, :size] @ self._whitening.T
        scales = np.einsum("ncc->n", moments[:, :, -channels:]) + _ROUNDING
        return moments.reshape(len(moments), -1)[:, self._moments] / scales[:, None]

    def _summaries(self, windows: Any) -> Summaries:
        return Summaries(self._shape, self._preprocessing.panel_of_whole(windows), groups=False)


def _with_sharp_steps(levels: np.ndarray) -> np.ndarray:
    """Give each piece that holds a large step the level of its nearer neighbour.

    Its own is far from that of any state, and would hide the smaller differences.
    """
    moves = np.nan_to_num(np.diff(levels, axis=0))
    if not len(moves):
        return levels
    before, into, out, after = moves[:-3], moves[1:-2], moves[2:-1], moves[3:]
    usual = np.median(np.abs(moves), axis=0)
    around = np.maximum(np.maximum(np.abs(before), np.abs(after)), usual)
    steps = (into * out > 0) & (np.abs(into + out) > _STEP * around)
    # The columns vote, as a piece with the levels of both neighbours would fit neither.
    votes = np.sign(np.abs(into) - np.abs(out)).sum(axis=1, where=steps, keepdims=True)
    nearer = np.where(votes > 0, levels[3:-1], levels[1:-3])
    np.copyto(levels[2:-2], nearer, where=steps)
    return levels


def _rank_scale(samples: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Some values of a channel, and the share of its samples that lie below each."""
    values, counts = np.unique(np.quantile(samples, np.linspace(0, 1, _KNOTS)), return_counts=True)
    return values, (counts.cumsum() - counts / 2) / _KNOTS


def _means(values: np.ndarray, edges: np.ndarray) -> np.ndarray:
    """By piece, from rows of samples that begin at the first edge."""
    kind = np.uint16 if values.dtype == bool else float  # small counts are far quicker to add
    sums = np.add.reduceat(values, edges[:-1] - edges[0], axis=1, dtype=kind)
    return (sums / np.diff(edges)).T


def _noise(signatures: np.ndarray) -> np.ndarray:
    """Of each number, from the steps between neighbours, of which few are changes of state."""
    steps = _known_mean(np.abs(np.diff(signatures, axis=0)))
    spreads = np.sqrt(_known_mean(np.square(signatures - _known_mean(signatures))))
    noise = np.maximum(steps * np.sqrt(np.pi) / 2, _LEAST_NOISE * spreads)
    return np.where(spreads > _ROUNDING, noise, np.inf)


def _known_mean(values: np.ndarray) -> np.ndarray:
    known = ~np.isnan(values)
    sums = values.sum(axis=0, dtype=float, where=known)
    return (sums / np.maximum(known.sum(axis=0), 1)).astype(np.float32)
