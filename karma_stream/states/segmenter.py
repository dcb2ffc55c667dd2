"""`Segmenter`: the states of recordings, as a scikit-learn estimator."""

from functools import cache
from typing import Any, Self

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator, ClusterMixin
from sklearn.utils.validation import check_is_fitted
from threadpoolctl import ThreadpoolController

from karma_stream.batch.choose import sentence
from karma_stream.batch.settings import whole
from karma_stream.errors import InputError, SettingError
from karma_stream.states.recording_input import GivenRecording, is_several, read_recordings
from karma_stream.states.segmentation import Segmentation, segment_recordings
from karma_stream.states.state_models import StateModels, Visits
from karma_stream.states.time_scales import Show
from karma_stream.words.text import count


class Segmenter(ClusterMixin, BaseEstimator):
    """Find what states a recording goes through, and give each sample its state.

    A recording has time down the rows: `(samples,)`, `(samples, channels)` or a frame. Several
    recordings with the same channels share their states, given as a list or as a dict of frames by
    name. NaN is a missing value. The same input always gives the same result.

    Parameters
    ----------
    n_states
        How many states there are, or "auto".
    min_duration
        The fewest samples in a segment, or "auto".

    Attributes
    ----------
    labels_
        Each sample's state, or a list of such arrays for several recordings. States are numbered
        from 0 in the order in which they first appear.
    segments_
        A frame with the `start`, `end` and `state` of each segment, where `end` is the row after
        its last. It also has `recording` if there are several, and for dated frames `start_time`
        and `end_time`, the times of its first and last rows.
    models_
        Each state's level, amplitude and dynamics, as a `VAR`.
    n_states_, min_duration_
        As given or chosen.
    choice_
        A sentence on what was chosen for "auto"; empty if nothing was.

    Examples
    --------
    >>> noise = np.random.default_rng(0).standard_normal(3000)
    >>> Segmenter().fit(noise + np.repeat([0, 9, 0], [1200, 700, 1100])).segments_
       start   end  state
    0      0  1200      0
    1   1200  1900      1
    2   1900  3000      0

    """

    _found: Segmentation

    def __init__(self, n_states: int | str = "auto", min_duration: int | str = "auto") -> None:
        self.n_states = n_states
        self.min_duration = min_duration

    def fit(self, X: Any, y: Any = None) -> Self:
        """Find the states of one recording or of several."""
        return self._fit(X, lambda share: None)

    def predict(self, X: Any) -> Any:
        """The states of other recordings with the same channels. Each is one that `fit` found."""
        check_is_fitted(self)
        recordings = read_recordings(X, self._found.channels)
        with _one_thread():
            return _labels(list(map(self._found.visits, recordings)), is_several(X))

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = tags.input_tags.one_d_array = True
        return tags

    def _fit(self, X: Any, show: Show) -> Self:
        wanted, duration = (
            _count("n_states", self.n_states),
            _count("min_duration", self.min_duration),
        )
        recordings, several = read_recordings(X), is_several(X)
        if duration and duration > (longest := max(each.length for each in recordings)):
            raise SettingError(f"min_duration={duration} is more than the {longest:,} samples")
        with _one_thread():
            found, visits = segment_recordings(recordings, wanted, duration, show)
        if len(models := found.models.fitted.described()) < (wanted or 0):
            raise InputError(
                f"too short for {wanted} states: there is room for {len(models)}. "
                "Ask for fewer states, or for shorter ones"
            )
        self._found, self.models_, self.n_states_ = found, models, len(models)
        self.min_duration_, self.n_features_in_ = found.least, len(found.channels)
        self.labels_ = _labels(visits, several)
        self.segments_ = _segments(recordings, visits, several)
        self.choice_ = _choice(found, wanted, duration)
        return self


def fit_showing(segmenter: Segmenter, X: Any, show: Show) -> Segmenter:
    """`fit`, which calls `show` with the share of the work that is done."""
    return segmenter._fit(X, show)  # noqa: SLF001


def state_models(segmenter: Segmenter) -> StateModels:
    """For a learner that carries on from a fit."""
    return segmenter._found.models  # noqa: SLF001


def _one_thread() -> Any:
    """Linear algebra on several threads rounds otherwise, and is far slower on a busy machine."""
    return _thread_pools().limit(limits=1, user_api="blas")


@cache
def _thread_pools() -> ThreadpoolController:
    return ThreadpoolController()


def _count(name: str, value: Any) -> int | None:
    return None if isinstance(value, str) and value == "auto" else whole(name, value, ' or "auto"')


def _labels(visits: list[Visits], several: bool) -> Any:
    labels = [np.repeat(states, np.diff(bounds)) for bounds, states in visits]
    return labels if several else labels[0]


def _segments(
    recordings: list[GivenRecording], visits: list[Visits], several: bool
) -> pd.DataFrame:
    frames = []
    for recording, (bounds, states) in zip(recordings, visits, strict=True):
        columns: dict[str, Any] = {"recording": [recording.name] * len(states)} if several else {}
        columns |= {"start": bounds[:-1], "end": bounds[1:], "state": states}
        if (times := recording.times) is not None:
            columns |= {"start_time": times[bounds[:-1]], "end_time": times[bounds[1:] - 1]}
        frames.append(pd.DataFrame(columns))
    return pd.concat(frames, ignore_index=True)


def _choice(found: Segmentation, wanted: int | None, duration: int | None) -> str:
    states = len(found.models.fitted.rows)
    why = "no further split stands out" if states > 1 else "no stretch stands apart from the rest"
    chosen = [f"{count(states, 'state')}, as {why}"] * (not wanted)
    chosen += [f"segments of at least {count(found.least, 'sample')}"] * (not duration)
    return sentence(chosen)
