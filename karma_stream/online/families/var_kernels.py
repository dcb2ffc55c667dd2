"""What the compiled loop does to a block of windows under vector autoregressions."""

from typing import NamedTuple

import numpy as np

from karma_stream.compiled.jit import inlined, inner
from karma_stream.compiled.lanes import LANES
from karma_stream.online.core import family
from karma_stream.var import diagnostics, dimensions, likelihood, sums
from karma_stream.var.dimensions import COUNTS, RESIDUALS, VARYING, Shape, VarWorkspace
from karma_stream.var.panel_passes import window_in
from karma_stream.var.summaries import summarise
from karma_stream.windows.panel import Panel, longest_in


class _VarBlock(NamedTuple):
    """But for `work`, each has an entry for each window of the block."""

    work: VarWorkspace
    summaries: np.ndarray
    samples: np.ndarray
    rivals: np.ndarray  # the model that is next nearest


@family.new_workspace.register(Shape)
def _new_workspace(shape: Shape, panel: Panel, k: int, size: int) -> _VarBlock:
    work = dimensions.new_workspace(shape, longest_in(panel))
    summaries, samples = np.empty((LANES, *work.summary.shape)), work.samples.shape
    return _VarBlock(work, summaries, np.zeros((LANES, *samples)), np.empty(LANES, np.int64))


@family.assign.register(Shape)
def _assign(
    shape: Shape,
    block: _VarBlock,
    models: np.ndarray,
    panel: Panel,
    first: int,
    windows: np.ndarray,
) -> None:
    """A window's excess loss has its length in it already, so it counts as one residual."""
    matrices = dimensions.as_matrices(shape, models)
    for lane in range(len(windows)):
        window, summary, work = windows[lane], block.summaries[lane], block.work
        summarise(shape, window_in(panel, first + lane), block.samples[lane], work, summary)
        window["row"], block.rivals[lane] = _two_nearest(shape, matrices, summary, work)
        model = matrices[window["row"]]
        window["length"], window["residuals"] = summary[COUNTS, RESIDUALS] + shape.lags, 1.0
        window["mean_excess"] = likelihood.excess(shape, model, summary, work)
        share = _unexplained(shape, model, summary, work)
        window["residual_std"] = np.sqrt(share) * panel.scales[first + lane]


@inner
def _two_nearest(
    shape: Shape, models: np.ndarray, summary: np.ndarray, work: VarWorkspace
) -> tuple[int, int]:
    best = rival = 0
    least = second = np.inf
    for row in range(len(models) if len(models) > 1 else 0):
        loss = likelihood.loss(shape, models[row], summary, work)
        if loss < least:
            best, rival, least, second = row, best, loss, least
        elif loss < second:
            rival, second = row, loss
    return best, rival


@inlined
def _unexplained(shape: Shape, model: np.ndarray, summary: np.ndarray, work: VarWorkspace) -> float:
    """The share of the first channel's variance that the model does not predict."""
    if not summary[COUNTS, VARYING]:
        return 1.0
    dynamics = likelihood.marginal(shape, model, summary, work)
    own = likelihood.filters(shape, dynamics)[0, dimensions.variables(shape) - shape.channels]
    return likelihood.scale_under(shape, dynamics, summary) / (own * own)


@family.accumulate.register(Shape)
def _accumulate(
    shape: Shape,
    block: _VarBlock,
    models: np.ndarray,
    windows: np.ndarray,
    fade: float,
    informations: np.ndarray,
    slopes: np.ndarray,
) -> None:
    matrices = dimensions.as_matrices(shape, models)
    for lane in range(len(windows)):
        if not windows[lane]["outlier"]:
            row, summary = windows[lane]["row"], block.summaries[lane]
            sums.add(shape, matrices[row], summary, 1.0, fade, informations[row], block.work)


@family.measure.register(Shape)
def _measure(
    shape: Shape,
    block: _VarBlock,
    references: np.ndarray,
    windows: np.ndarray,
    gradients: np.ndarray,
) -> None:
    """A reference stays near its live model, so only the two nearest clusters are tried."""
    matrices = dimensions.as_matrices(shape, references)
    for lane in range(len(windows)):
        window, summary, work = windows[lane], block.summaries[lane], block.work
        row, rival = window["row"], block.rivals[lane]
        if len(matrices) > 1:
            own = likelihood.loss(shape, matrices[row], summary, work)
            row = rival if likelihood.loss(shape, matrices[rival], summary, work) < own else row
        window["reference_row"], model = row, matrices[row]
        lags = diagnostics.ljung_box_lags(shape.channels, int(summary[COUNTS, RESIDUALS]))
        found = diagnostics.ljung_box(shape, model, summary, block.samples[lane], lags, work)
        window["ljung_box"], window["ljung_box_df"] = found
        diagnostics.score(shape, model, summary, work, gradients[lane])


@family.update.register(Shape)
def _update(
    shape: Shape, block: _VarBlock, model: np.ndarray, information: np.ndarray, slope: np.ndarray
) -> None:
    """The fading sums give the whole fit, so no slope is needed."""
    sums.solve(shape, information, dimensions.as_matrices(shape, model)[0], block.work.upper)


@family.keep.register(Shape)
def _keep(shape: Shape, panel: Panel, row: int, stored: np.ndarray) -> int:
    """The levels and amplitudes, and the end of each channel."""
    window, features = window_in(panel, row), 2 * shape.channels
    length = dimensions.samples_in(shape, len(window))
    kept = min(length, dimensions.samples_in(shape, len(stored)))
    for at in range(features):
        stored[at] = window[at]
    for channel in range(shape.channels):
        given = window[features + (channel + 1) * length - kept :]
        out = stored[features + channel * kept :]
        for t in range(kept):
            out[t] = given[t]
    return features + shape.channels * kept
