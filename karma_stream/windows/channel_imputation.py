"""Fill the gaps in a window's channels without changing how they move together."""

import numpy as np

from karma_stream.windows.imputation import fill_gaps

# A gap is filled from this many other channels, which is few enough for a short window to weigh.
_GUIDES = 3
# A channel with a weaker correlation explains under a tenth of the other's variance.
_LEAST_CORRELATION = 0.3


def fill_channels(values: np.ndarray) -> np.ndarray:
    """A copy with each NaN filled, except in a channel that has nothing else."""
    gaps = np.isnan(values)
    gappy = np.flatnonzero(gaps.any(axis=1) & ~gaps.all(axis=1))
    filled = values.copy()
    for channel in gappy:
        filled[channel] = _filled(values[channel])
    varying = np.flatnonzero(filled.std(axis=1) > 0)
    if len(varying) < 2:
        return filled
    correlations = np.abs(np.corrcoef(filled[varying])) - np.eye(len(varying))
    for place in np.flatnonzero(np.isin(varying, gappy)):
        closest = np.argsort(-correlations[place], kind="stable")[:_GUIDES]
        guides = varying[closest[correlations[place, closest] > _LEAST_CORRELATION]]
        if len(guides):
            _refill(filled[varying[place]], gaps[varying[place]], filled[guides], gaps[guides])
    return filled


def _refill(own: np.ndarray, gaps: np.ndarray, guides: np.ndarray, their_gaps: np.ndarray) -> None:
    """Give each gap what the guides predict, plus a draw of what they leave unexplained."""
    known = ~(gaps | their_gaps.any(axis=0))
    if known.sum() <= len(guides) + 1:
        return
    guides = (guides - guides.mean(axis=1, keepdims=True)) / guides.std(axis=1, keepdims=True)
    design = np.column_stack([np.ones(len(own)), guides.T])
    predicted = design @ np.linalg.lstsq(design[known], own[known])[0]
    own[gaps] = (predicted + _filled(np.where(known, own - predicted, np.nan)))[gaps]


def _filled(series: np.ndarray) -> np.ndarray:
    """`fill_gaps`, with a missing end taken as a mirror image of what is beside it."""
    known = np.flatnonzero(~np.isnan(series))
    inside = fill_gaps(series[known[0] : known[-1] + 1])
    return np.pad(inside, (known[0], len(series) - 1 - known[-1]), "reflect")
