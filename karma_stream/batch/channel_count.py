"""Choose the number of clusters for models of channels, level and amplitude.

This starts with too many clusters, and merges neighbours until a gap lies between every two. A
lower loss is no proof of two clusters, since cutting any spread of levels in half lowers it.

To look for a gap between two clusters, each member gets a regret: its held-out loss under the other
cluster's model less that under its own. A regret of 0 is on the boundary. A cluster's margin is its
median regret divided by the spread of its regrets on the side that faces the boundary.
"""

import numpy as np

from karma_stream.batch.alternation import Run, settle
from karma_stream.batch.auto_clusters import Count, fewest_members
from karma_stream.batch.channel_problem import ChannelProblem
from karma_stream.batch.problem import picked
from karma_stream.batch.starts import plus_plus
from karma_stream.var.panel_passes import freedom

# Two clusters have a gap between them if their margins add up to more than this. Cutting one bell
# curve in half gives 2.8, and cutting an even spread 2.9.
_GAP = 3.6
# Among few windows a gap opens by chance more easily: by about this over the root of their number.
_CHANCE_GAP = 4.0
# Halves of one spread of level or amplitude have median regrets under 20. Clusters with more than
# `_FAR` need only `_GAP_IF_FAR`, or one broad cluster would take in its neighbours one by one.
_FAR = 60.0
_GAP_IF_FAR = 3.3
# Two clusters are merged if either has a median regret of no more than this.
_LEAST_DISTANCE = 5.0
# The quantile that is one standard deviation below the median of a bell curve.
_FACING = 0.16
# The first clusters are this many more than the limit, and have about this many windows or more.
_SPARE, _FIRST_MEMBERS = 8, 6
_LEAST_TRIED = 4
# After a merge few windows change sides, and none after this many rounds.
_ROUNDS = 3


def count_channel_clusters(problem: ChannelProblem, most: int, rng: np.random.Generator) -> Count:
    """Find at most `most` clusters."""
    if problem.size == 1 or most == 1:
        reason = "there is one series" if problem.size == 1 else "that is the limit"
        return Count(problem.fit(np.zeros(problem.size, np.int64), 1), reason)
    first = min(most + _SPARE, max(min(problem.size, _LEAST_TRIED), problem.size // _FIRST_MEMBERS))
    run = _merge_all(problem, _settled(problem, plus_plus(problem, first, rng)))
    sizes = np.bincount(run.labels)
    sound = sizes >= min(fewest_members(problem.size), sizes.max())
    if strays := int(sizes[~sound].sum()):
        problem = problem.take(np.flatnonzero(sound[run.labels]))
        run = _merge_all(problem, _settled(problem, run.models[sound]))
    reason = "gaps lie between them" if len(run.models) <= most else "that is the limit"
    while len(run.models) > most:
        run = _merged(problem, run, _nearest_pairs(_compare(problem, run)[0])[:1])
    if len(run.models) == 1:
        reason = "no group of series stands apart from the rest"
    models = problem.improve(run.labels, run.models, fully=True)
    return Count(models, reason + f" ({strays} stray series formed none)" * bool(strays))


def _merge_all(problem: ChannelProblem, run: Run) -> Run:
    while len(run.models) > 1:
        distances, apart = _compare(problem, run)
        if apart.all():
            break
        run = _merged(problem, run, _nearest_pairs(np.where(apart, np.inf, distances)))
    return run


def _nearest_pairs(distances: np.ndarray) -> np.ndarray:
    """The pairs of clusters in which each is the other's nearest, the closest pair first."""
    rows, nearest = np.arange(len(distances)), distances.argmin(axis=1)
    least = distances[rows, nearest]
    mutual = (nearest[nearest] == rows) & (rows < nearest) & np.isfinite(least)
    return np.c_[rows, nearest][mutual][least[mutual].argsort(kind="stable")]


def _merged(problem: ChannelProblem, run: Run, pairs: np.ndarray) -> Run:
    (kept, gone), renamed = pairs.T, np.arange(len(run.models))
    renamed[gone] = kept
    models = problem.improve(renamed[run.labels], run.models, fully=False)
    return _settled(problem, np.delete(models, gone, axis=0))


def _settled(problem: ChannelProblem, models: np.ndarray) -> Run:
    return settle(problem, models, max_iter=_ROUNDS, rough=True)


def _compare(problem: ChannelProblem, run: Run) -> tuple[np.ndarray, np.ndarray]:
    """For each pair of clusters, their distance and whether a gap lies between them."""
    table = problem.windows.held_out_losses(run.models, run.labels)
    regrets = table - picked(table, run.labels)[:, None]
    members = [regrets[run.labels == label] for label in range(len(run.models))]
    near, middle = np.stack([np.quantile(own, [_FACING, 0.5], axis=0) for own in members], axis=1)
    distances, spreads = (middle + middle.T) / 2, middle - near
    sizes = np.bincount(run.labels)
    bar = _GAP + _CHANCE_GAP / np.sqrt(np.minimum.outer(sizes, sizes))
    bar = np.where(np.minimum(middle, middle.T) > _FAR, _GAP_IF_FAR, bar)
    # A few windows show too little spread. It is at least the error of a model fitted to so few.
    margins = middle / np.maximum(spreads, freedom(problem.windows.shape) / sizes[:, None])
    apart = (np.minimum(middle, middle.T) > _LEAST_DISTANCE) & (margins + margins.T > bar)
    np.fill_diagonal(distances, np.inf)
    np.fill_diagonal(apart, True)
    return distances, apart
