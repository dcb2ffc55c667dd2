"""Carry a batch fit on as an online learner."""

from typing import Any

import numpy as np

from karma_stream.errors import InputError, SettingError
from karma_stream.online.clusterer import Clusterer
from karma_stream.online.families.choice import of_batch
from karma_stream.online.families.var_family import VarFamily
from karma_stream.online.monitors.drift_statistics import BASELINE
from karma_stream.windows.aspects import ASPECTS
from karma_stream.windows.channel_preprocessing import ChannelPreprocessing
from karma_stream.windows.collection import Windows
from karma_stream.windows.inputs import as_series
from karma_stream.windows.open_preprocessing import Settled
from karma_stream.windows.values import unpadded

# A usual length for a window of the stream that will follow.
_PIECE = 256
# Series are cut only if a baseline needs at least this many windows from each.
_FEWEST_PIECES = 4
# After a `Segmenter`, windows overlap by half, so that a change of state shows sooner.
_STEPS = 2
# One machine takes long to fill the usual mini-batch, after which the monitors check, or to give
# the usual count of windows for a new cluster.
_FOR_ONE_MACHINE = {"batch_size": 4, "min_cluster_size": 6}


def batch_settings(karma: Any, params: dict[str, Any], defaults: dict[str, Any]) -> dict[str, Any]:
    """`params`, with the settings that the batch fit has decided."""
    if not hasattr(karma, "models_"):
        raise SettingError(f"the {type(karma).__name__} estimator has not been fitted")
    k = len(karma.models_)
    if is_segmenter(karma):
        # With no warm-up to correct, a new state pages from the start.
        params = {"warmup": k} | _FOR_ONE_MACHINE | params
        decided = {"order": karma.models_[0].order, "by": ASPECTS, "log": False, "smooth": 1}
    else:
        decided = {name: getattr(karma, name) for name in ("loss", "center", "log", "smooth", "by")}
        decided["order"] = karma.order_
    room = {name: max((defaults | params)[name], k) for name in ("max_clusters", "warmup")}
    return params | decided | room | {"n_clusters": k}


def is_segmenter(estimator: Any) -> bool:
    return hasattr(estimator, "segments_")


def begin_from_states(clusterer: Clusterer, segmenter: Any) -> dict[str, Any]:
    """Make a new learner ready, with a cluster for each state. Return how to cut its windows."""
    from karma_stream.states.segmenter import state_models  # which imports scikit-learn

    (shape, preprocessing, models), windows, labels = state_models(segmenter)
    family = VarFamily(clusterer.settings, preprocessing, shape.lags)
    clusterer.begin(family, models, Windows(windows, None, None), labels)
    clusterer.choice, length = segmenter.choice_, windows.shape[2]
    clustering = clusterer.ready_clustering()
    clustering.restart_shares()
    clustering.pool.forget(np.arange(len(windows)))  # odd as they are, they have their states
    clustering.given_states = set(range(len(models)))
    return {"window": length, "step": length // _STEPS, "joint": shape.channels > 1}


def begin_from_batch(clusterer: Clusterer, karma: Any, windows: Windows) -> None:
    """Make a new learner ready, with the fit's models and these windows as its baseline."""
    if not len(windows.rows):
        raise InputError("there are no windows to take a baseline from")
    clusterer.note_intervals(clusterer.intervals.news(windows.clocks()))
    family, models = of_batch(clusterer.settings, karma)
    clusterer.begin(family, models, _in_pieces(windows, family.preprocessing, len(models)))
    clusterer.choice = karma.choice_
    if clusterer.clustering:  # a collection's order and make-up say nothing of a stream's shares
        clusterer.clustering.restart_shares()


def _in_pieces(windows: Windows, preprocessing: Settled, clusters: int) -> Windows:
    """Cut the ends of a few long series into windows, as the monitors need many for a baseline."""
    wanted = BASELINE * clusters // len(windows.rows)
    if wanted < _FEWEST_PIECES or isinstance(preprocessing, ChannelPreprocessing):
        return windows
    series = [unpadded(as_series(row)) for row in windows.rows]
    if np.median([len(x) for x in series]) < 2 * _PIECE:
        return windows
    turns = [
        (row, len(x) - back * _PIECE)
        for back in range(min(wanted, max(map(len, series)) // _PIECE), 0, -1)
        for row, x in enumerate(series)
        if len(x) >= back * _PIECE
    ]
    rows = [series[row][start : start + _PIECE] for row, start in turns]
    refused = {refusal.position for refusal in preprocessing.screen(rows)[1]}
    kept = [at for at in range(len(rows)) if at not in refused]
    keys = windows.keys and [windows.keys[turns[at][0]] for at in kept]
    return Windows([rows[at] for at in kept], keys, None) if len(kept) > len(series) else windows
