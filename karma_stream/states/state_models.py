"""A model of the family for each state, and the windows that a live learner starts from."""

from typing import NamedTuple, Self

import numpy as np

from karma_stream.batch.channel_fitting import ChannelModels, settled_preprocessing
from karma_stream.batch.channel_problem import ChannelProblem
from karma_stream.states.recording_input import LEAST_SAMPLES
from karma_stream.states.scaled_recording import ChannelUnits, ScaledRecording
from karma_stream.var.panel_passes import Summaries
from karma_stream.var.var_model import shape_of
from karma_stream.windows.aspects import ASPECTS
from karma_stream.windows.channel_preprocessing import ChannelPreprocessing

# A window is this many pieces, so that a state's shortest visit holds a whole one.
_PIECES_A_WINDOW = 2
# A live cluster stores no more windows than this.
_MOST_WINDOWS = 256
# The windows of a state that has few overlap, each beginning this share of a window after the last.
_LEAST_STEP = 0.25
# This many windows settle the order and the units.
_FOR_ORDER = 48


class Visits(NamedTuple):
    """A recording's segments: the state of each, and their bounds, of which there is one more."""

    bounds: np.ndarray
    states: np.ndarray

    @classmethod
    def of(cls, states: np.ndarray, edges: np.ndarray) -> Self:
        """From the state of each piece."""
        firsts = np.flatnonzero(np.diff(states, prepend=-1))
        return cls(np.r_[edges[firsts], edges[-1]], states[firsts])


class StateModels(NamedTuple):
    """The models by state, and the windows that they were fitted to, in the order of time."""

    fitted: ChannelModels
    windows: np.ndarray  # by window, channel and time, in the channels' own units
    labels: np.ndarray


def fit_states(
    recordings: list[ScaledRecording],
    visits: list[Visits],
    piece: int,
    channels: tuple[str, ...],
    units: ChannelUnits,
) -> StateModels:
    length = min(max(_PIECES_A_WINDOW * piece, LEAST_SAMPLES), *(r.length for r in recordings))
    places = _places(visits, length)
    windows = np.array([_window(recordings[at], start, length) for at, start, _ in places.tolist()])
    windows = windows * units.units[:, None] + units.origins[:, None]
    preprocessing = ChannelPreprocessing(channels, ASPECTS)
    some = windows[:: -(-len(windows) // _FOR_ORDER)]
    preprocessing, lags, _ = settled_preprocessing(some, preprocessing, "auto")
    shape, labels = shape_of(preprocessing, lags), places[:, 2]
    problem = ChannelProblem(Summaries(shape, preprocessing.panel_of_whole(windows), keep=True))
    rows = problem.fit(labels, labels.max() + 1)
    return StateModels(ChannelModels(shape, preprocessing, rows), windows, labels)


def _places(visits: list[Visits], length: int) -> np.ndarray:
    """The recording, start and state of some windows of each state, spread over its visits.

    A visit's first and last pieces may hold the change, so they are left out where there is room.
    """
    found, step = [], int(_LEAST_STEP * length)
    for at, (bounds, states) in enumerate(visits):
        for start, end, state in zip(bounds[:-1], bounds[1:], states, strict=True):
            room = max(end - start - length, 0)
            margin = min(length // _PIECES_A_WINDOW, room // 2)
            starts = np.arange(start + margin, start + room - margin + 1, step)
            starts = np.minimum(starts, bounds[-1] - length)
            found.append(np.c_[np.full(len(starts), at), starts, np.full(len(starts), state)])
    places, kept = np.vstack(found), []
    for state in np.unique(places[:, 2]):
        own = np.flatnonzero(places[:, 2] == state)
        kept.append(own[:: -(-len(own) // _MOST_WINDOWS)])
    return places[np.sort(np.concatenate(kept))]


def _window(recording: ScaledRecording, start: int, length: int) -> np.ndarray:
    """A channel that has a long gap here is left out, unless all do."""
    window = recording.samples[:, start : start + length].astype(float)
    gaps = recording.missing[:, start : start + length].any(axis=1)
    window[gaps & ~gaps.all()] = np.nan
    return window
