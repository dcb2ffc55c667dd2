"""A whole fit of models of channels, level and amplitude, from windows to models."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from karma_stream.arma.order import Order, least_length
from karma_stream.batch.alternation import Run, settle
from karma_stream.batch.channel_count import count_channel_clusters
from karma_stream.batch.channel_order import best_lags, most_lags
from karma_stream.batch.channel_problem import ChannelProblem
from karma_stream.batch.choose import counted, sampled, sentence
from karma_stream.batch.restarts import Search
from karma_stream.errors import SettingError
from karma_stream.var.dimensions import Shape, samples_in
from karma_stream.var.panel_passes import Summaries
from karma_stream.var.var_model import VAR, shape_of, to_var
from karma_stream.windows.channel_preprocessing import ChannelPreprocessing
from karma_stream.windows.panel import Panel

# More windows than these would not change the count of clusters, the order, or the units.
_COUNTED, _FOR_ORDER, _FOR_UNITS = 2000, 200, 1000
_NOT_FOR_CHANNELS = "models of several channels, or by level or amplitude"


class ChannelModels(NamedTuple):
    """Models as the kernels hold them, and how windows are prepared for them."""

    shape: Shape
    preprocessing: ChannelPreprocessing
    rows: np.ndarray

    @property
    def order(self) -> Order:
        return self.shape.lags, self.preprocessing.d, 0

    def described(self) -> list[VAR]:
        return [to_var(self.shape, self.preprocessing, row) for row in self.rows]

    def nearest(self, panel: Panel) -> np.ndarray:
        return Summaries(self.shape, panel).losses(self.rows).argmin(axis=1)

    def distances(self, panel: Panel) -> np.ndarray:
        """Each model's loss above that of each window's own fit."""
        windows = Summaries(self.shape, panel)
        losses = windows.losses(self.rows)
        excess = windows.excess(self.rows, losses.argmin(axis=1))
        return losses + (excess - losses.min(axis=1))[:, None]

    def least_losses(self, panel: Panel) -> np.ndarray:
        """A column of losses, and a column of counts of residuals."""
        windows = Summaries(self.shape, panel)
        return np.c_[windows.losses(self.rows).min(axis=1), windows.counts]


def check_for_channels(order: Order | str, **settings: Any) -> None:
    """Refuse the settings that only ARMA models have."""
    usual = {"loss": "css", "center": True, "scale": "series", "mixed_orders": False}
    for name, value in settings.items():
        if value != usual[name]:
            raise SettingError(f"{name}={value!r} does not work with {_NOT_FOR_CHANNELS}")
    if not isinstance(order, str) and order[2]:
        raise SettingError(f"order must have q = 0 for {_NOT_FOR_CHANNELS}, not {order}")


def settled_preprocessing(
    rows: Any, preprocessing: ChannelPreprocessing, order: Order | str
) -> tuple[ChannelPreprocessing, int, str]:
    """With units that suit these windows. Also the lags, and a phrase if they were chosen."""
    panel = preprocessing.panel(rows)
    some = [preprocessing.clean(rows[at]) for at in _spaced(len(rows), _FOR_UNITS)]
    preprocessing = preprocessing.scaled_for(some)
    if not isinstance(order, str):
        return preprocessing, order[0], ""
    lengths = samples_in(shape_of(preprocessing, 1), panel.lengths)
    most = min(most_lags(len(preprocessing.channels), int(np.median(lengths))), lengths.min() // 3)
    tried = shape_of(preprocessing, max(int(most), 1))
    lags = best_lags(Summaries(tried, panel.take(_spaced(panel.size, _FOR_ORDER))))
    why = "the simplest that fits about as well as any tried"
    phrase = f"order ({lags},0,0), {why}" if tried.dynamics else ""
    return replace(preprocessing, shortest=least_length(lags, 0)), lags, phrase


def fit_channels(
    rows: Any,
    preprocessing: ChannelPreprocessing,
    n_clusters: int | str,
    order: Order | str,
    max_clusters: int,
    search: Search,
    seed: int,
    weights: np.ndarray | None = None,
) -> tuple[ChannelModels, Run, str]:
    """The models, the run that found them, and a sentence on what was chosen automatically."""
    preprocessing, lags, on_order = settled_preprocessing(rows, preprocessing, order)
    shape, rng = shape_of(preprocessing, lags), np.random.default_rng(seed)
    panel, reasons = preprocessing.panel(rows), [on_order] * bool(on_order)
    problem = ChannelProblem(Summaries(shape, panel, keep=True), weights)
    if isinstance(n_clusters, str):
        models, reason = find_channel_kinds(shape, panel, max_clusters, rng)
        # A further fit would let the strays, which were just refused a cluster, widen one.
        run = settle(problem, models, max_iter=0)
        reasons.insert(0, counted(len(run.models), reason))
    else:
        run = search.best(problem, n_clusters, rng)
    return ChannelModels(shape, preprocessing, run.models), run, sentence(reasons)


def find_channel_kinds(
    shape: Shape, panel: Panel, most: int, rng: np.random.Generator
) -> tuple[np.ndarray, str]:
    """A model for each kind that the windows hold, and why there are that many."""
    panel = sampled(panel, rng, _COUNTED)
    return count_channel_clusters(ChannelProblem(Summaries(shape, panel, keep=True)), most, rng)


def _spaced(count: int, most: int) -> np.ndarray:
    return np.unique(np.linspace(0, count - 1, most).round().astype(np.int64))
