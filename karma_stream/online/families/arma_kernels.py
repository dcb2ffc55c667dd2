"""What the compiled loop does to a block of windows under ARMA models."""

from typing import NamedTuple

import numpy as np

from karma_stream.arma import block, derivatives, dots
from karma_stream.arma.block import Block
from karma_stream.arma.roots import pull_in
from karma_stream.compiled.jit import inner
from karma_stream.compiled.lanes import LANES, fma, if_less, load, splat, store
from karma_stream.compiled.linear import cholesky, solve
from karma_stream.online.core import family
from karma_stream.online.core.minibatch import LAGS
from karma_stream.windows.panel import Panel, longest_in

# The curvature of absolute loss is 0.64 for Gaussian noise and 1 for Laplace noise.
LAD_CURVATURE = 0.8
# A short window gets one lag of the Ljung-Box statistic for this many samples.
_SAMPLES_A_LAG = 3
# Ridges, as shares of the diagonal. With an MA part, phi and theta may share a root, along which
# the information is nearly singular.
_AR_RIDGE, _MA_RIDGE = 1e-10, 1e-5
# With an MA part the step rests on a linear approximation, which holds about this far.
_LONGEST_MA_STEP = 0.1
# The rows of a block's `out` that `_ljung_box` fills.
_STATISTIC, _DF = 0, 1
# And those that hold each lane's loss under its own model, and under the next nearest.
_LOSS, _RIVAL = 0, 1


class ArmaParameters(NamedTuple):
    p: int
    absolute: bool
    clipped: bool  # whether scores and signals come from clipped residuals


class _Workspace(NamedTuple):
    block: Block
    longest: np.ndarray  # one value: the length of the block's longest window
    rows: np.ndarray  # by lane: the nearest model
    rivals: np.ndarray  # by lane: the next nearest
    lower: np.ndarray


@family.new_workspace.register(ArmaParameters)
def _new_workspace(params: ArmaParameters, panel: Panel, k: int, size: int) -> _Workspace:
    return _Workspace(
        block.new_block(longest_in(panel), size, max(k, LAGS) + 1),
        np.empty(1, np.int64),
        np.empty(LANES, np.int64),
        np.empty(LANES, np.int64),
        np.empty((size, size)),
    )


@family.assign.register(ArmaParameters)
def _assign(
    params: ArmaParameters,
    work: _Workspace,
    models: np.ndarray,
    panel: Panel,
    first: int,
    windows: np.ndarray,
) -> None:
    b = work.block
    longest = work.longest[0] = block.fill(b, panel, first, len(windows))
    _nearest(params, work, models)
    for lane in range(len(windows)):
        window, n = windows[lane], b.n[0, lane] - params.p
        window["row"], window["length"], window["residuals"] = work.rows[lane], b.n[0, lane], n
        window["residual_std"] = np.sqrt(b.css[0, lane] / n) * panel.scales[first + lane]
    _slope(b, longest, params)
    derivatives.gram(b, longest, params.p)
    derivatives.own_gain(b)
    for lane in range(len(windows)):
        windows[lane]["mean_excess"] = -np.log(1.0 - b.out[derivatives.GAIN, lane])


@family.accumulate.register(ArmaParameters)
def _accumulate(
    params: ArmaParameters,
    work: _Workspace,
    models: np.ndarray,
    windows: np.ndarray,
    fade: float,
    informations: np.ndarray,
    slopes: np.ndarray,
) -> None:
    b, longest, size = work.block, work.longest[0], slopes.shape[1]
    if params.clipped and size > params.p:  # an MA part's derivatives need the whole residuals
        block.residuals(b, longest, params.p)
        derivatives.gram(b, longest, params.p)
    if params.absolute:
        derivatives.slope(b, longest, params.p, params.absolute)
        _note_losses(b, longest, params)
    for lane in range(len(windows)):
        if windows[lane]["outlier"]:
            continue
        row, weight = work.rows[lane], (b.n[0, lane] - params.p) / b.css[0, lane]
        curvature = weight
        if params.absolute:
            weight = (b.n[0, lane] - params.p) / b.out[_LOSS, lane]
            curvature = LAD_CURVATURE * weight * weight
        information = informations[row]
        for i in range(size):
            slopes[row, i] += weight * b.slope[i, lane]
            for j in range(i + 1):
                information[i, j] = (
                    fade * information[i, j] + curvature * b.gram[i * size + j, lane]
                )


@family.measure.register(ArmaParameters)
def _measure(
    params: ArmaParameters,
    work: _Workspace,
    references: np.ndarray,
    windows: np.ndarray,
    gradients: np.ndarray,
) -> None:
    """A reference stays near its live model, so only the two nearest clusters are tried."""
    b, longest = work.block, work.longest[0]
    _nearer(params, work, references)
    _slope(b, longest, params)
    _ljung_box(b, longest, params.p)
    for lane in range(len(windows)):
        window = windows[lane]
        window["reference_row"] = work.rows[lane]
        window["ljung_box"], window["ljung_box_df"] = b.out[_STATISTIC, lane], b.out[_DF, lane]
        unit = np.sqrt(b.n[0, lane] - params.p) / b.css[0, lane]
        for i in range(gradients.shape[1]):
            gradients[lane, i] = b.slope[i, lane] * unit


@family.update.register(ArmaParameters)
def _update(
    params: ArmaParameters,
    work: _Workspace,
    model: np.ndarray,
    information: np.ndarray,
    slope: np.ndarray,
) -> None:
    """One recursive Gauss-Newton step."""
    linear = len(slope) == params.p
    cholesky(information, _AR_RIDGE if linear else _MA_RIDGE, 0.0, work.lower)
    solve(work.lower, slope)
    longest = 0.0
    for i in range(len(slope)):
        longest = max(longest, abs(slope[i]))
    shrink = 1.0 if linear else _LONGEST_MA_STEP / max(longest, _LONGEST_MA_STEP)
    for i in range(len(slope)):
        model[i] += shrink * slope[i]
    pull_in(model[params.p :], slope)


@family.keep.register(ArmaParameters)
def _keep(params: ArmaParameters, panel: Panel, row: int, stored: np.ndarray) -> int:
    """The end of the window, centred and scaled."""
    length = min(panel.lengths[row], len(stored))
    values = panel.values[panel.starts[row] + panel.lengths[row] - length :]
    centre, shrink = panel.centres[row], 1 / panel.scales[row]
    for t in range(length):
        stored[t] = (values[t] - centre) * shrink
    return length


@inner
def _nearest(params: ArmaParameters, work: _Workspace, models: np.ndarray) -> None:
    """Find each lane's two nearest models, and leave its residuals under the first in the block."""
    b, longest = work.block, work.longest[0]
    if len(models) > 1:
        block.model_losses(b, longest, models, params.p, params.absolute)
    rows, rivals = block.two_least(b, len(models))
    store(b.out, 0, rows)
    store(b.out, 1, rivals)
    for lane in range(LANES):
        work.rows[lane], work.rivals[lane] = b.out[0, lane], b.out[1, lane]
    block.use_models(b, models, work.rows)
    block.residuals(b, longest, params.p)


@inner
def _nearer(params: ArmaParameters, work: _Workspace, models: np.ndarray) -> None:
    """Like `_nearest`, but only between the two rows that it found."""
    b, longest = work.block, work.longest[0]
    if len(models) > 1:
        block.use_models(b, models, work.rivals)
        store(b.out, _RIVAL, block.own_loss(b, longest, params.p, params.absolute))
    block.use_models(b, models, work.rows)
    block.residuals(b, longest, params.p)
    if len(models) == 1:
        return
    _note_losses(b, longest, params)
    swapped = False
    for lane in range(LANES):
        if b.out[_RIVAL, lane] < b.out[_LOSS, lane]:
            work.rows[lane], swapped = work.rivals[lane], True
    if swapped:
        block.use_models(b, models, work.rows)
        block.residuals(b, longest, params.p)


@inner
def _note_losses(b: Block, longest: int, params: ArmaParameters) -> None:
    """Put each lane's loss under its own model in the block's `out`."""
    if params.absolute:
        store(b.out, _LOSS, block.own_loss(b, longest, params.p, params.absolute))
    else:
        store(b.out, _LOSS, load(b.css, 0))


@inner
def _slope(b: Block, longest: int, params: ArmaParameters) -> None:
    if params.clipped:
        block.clip_residuals(b, longest, params.p)
    derivatives.slope(b, longest, params.p, np.bool_(False))


@inner
def _ljung_box(b: Block, longest: int, p: int) -> None:
    """Put each lane's statistic and its number of lags in the block's `out`."""
    dots.lagged_dots(b.e, b.e, p, longest, np.int64(1), np.int64(LAGS), b.out)
    n, css = load(b.n, 0) - p, load(b.css, 0)
    total = lags = splat(0.0)
    for lag in range(1, LAGS + 1):
        sum_, needed = load(b.out, lag - 1), _SAMPLES_A_LAG * lag if lag > 1 else 0
        total = if_less(n, needed, total, fma(sum_, sum_ / (n - lag), total))
        lags = if_less(n, needed, lags, lag)
    store(b.out, _STATISTIC, total * n * (n + 2.0) / (css * css))
    store(b.out, _DF, lags)
