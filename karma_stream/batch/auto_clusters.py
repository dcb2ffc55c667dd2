"""Choose the number of clusters.

A likelihood criterion such as BIC never stops adding clusters on real data, because no two real
series have quite the same model. So this starts with too many clusters and merges neighbours. Two
stay apart only if a gap lies between them, or if they differ beyond chance and merging them would
lose a fair part of all that tells the series apart.

A pair is judged along one line: each member's loss under one model less its loss under the other.
Chance on that line is measured from how far the two halves of a series disagree, which stays true
under heavy tails and bursts of volatility.
"""

from copy import deepcopy
from typing import NamedTuple

import numpy as np

from karma_stream.batch.alternation import Run, settle
from karma_stream.batch.levels import recentred
from karma_stream.batch.problem import picked
from karma_stream.batch.series import SeriesProblem
from karma_stream.batch.starts import plus_plus

# The distance between two clusters, in standard deviations of their members, that shows a gap.
# Halves of a bell curve are 2.7 apart, and halves of an even spread 3.5.
GAP = 3.6
# A broad cluster hides a gap at its edge, so the members that face each other are tried too.
FACING_GAP, _FEWEST_FACING = 4.0, 10
# The same in standard deviations of chance. Halves of a bell curve are 1.6 apart.
BEYOND_CHANCE = 2.6
# Without a gap, a split must explain this share of the differences among all the series, and
# each side's model must predict the other side worse by this share of the variance.
FAIR_SHARE = 0.07
LEAST_EFFECT = 0.05
# A cluster with under this share of the series must also be about as tight as the others.
SMALL, LOOSE = 0.05, 4.0
_SPARE = 8
# Models fitted to badly centred series give better centres, and the next models better ones still.
_RECOUNTS = 2


class Count(NamedTuple):
    """The clusters' models, and why there are that many."""

    models: np.ndarray
    reason: str


class _Pairs(NamedTuple):
    """Square tables, with an entry for each pair of clusters."""

    cost: np.ndarray  # roughly what merging would add to the loss
    gap: np.ndarray  # whether a gap lies between them
    differ: np.ndarray  # whether they differ beyond chance, and by enough to matter


def count_clusters(problem: SeriesProblem, most: int, rng: np.random.Generator) -> Count:
    """Find at most `most` clusters in a problem that has a scale for each series."""
    counts = [_count(problem, most, rng)]
    while len(counts) <= _RECOUNTS and len(counts[-1].models) > 1 and problem.panel.centres.any():
        if (panel := recentred(problem.panel, counts[-1].models, problem.objective.p)) is None:
            break
        problem = type(problem)(panel, problem.objective)
        counts.append(_count(problem, most, deepcopy(rng)))  # later draws do not depend on this
    return min(counts, key=lambda count: len(count.models))


def _count(problem: SeriesProblem, most: int, rng: np.random.Generator) -> Count:
    whole = problem.fit(np.zeros(problem.size, np.int64), 1)
    if problem.size == 1 or most == 1:
        return Count(whole, "there is one series" if problem.size == 1 else "that is the limit")
    first = min(most + _SPARE, max(min(problem.size, 8), problem.size // 4))
    run = _settled(problem, plus_plus(problem, first, rng))
    worth = FAIR_SHARE * problem.misfit(np.zeros(problem.size, np.int64), whole).sum()
    halves = _halves(problem)
    run = _merge_all(problem, halves, run, worth)

    sound = _sound_clusters(problem, run)
    members = np.flatnonzero(sound[run.labels])
    strays = problem.size - len(members)
    if strays:
        problem, halves = problem.take(members), [half.take(members) for half in halves]
        run = _merge_all(problem, halves, _settled(problem, run.models[sound]), worth)
    limited = len(run.models) > most
    while len(run.models) > most:
        cost = _compare(problem, halves, run).cost
        run = _merged(problem, run, *divmod(int(cost.argmin()), len(cost)))
    reason = "that is the limit" if limited else _reason(_compare(problem, halves, run))
    if strays:
        reason += f" ({strays} stray series formed none)"
    return Count(run.models, reason)


def _merge_all(problem: SeriesProblem, halves: list[SeriesProblem], run: Run, worth: float) -> Run:
    """Merge the cheapest pair that has no claim to stay apart, until there is none."""
    while len(run.models) > 1:
        pairs = _compare(problem, halves, run)
        cost = np.where(pairs.gap, np.inf, pairs.cost)
        for flat in np.argsort(cost, axis=None)[: min(np.isfinite(cost).sum(), 2 * len(cost))]:
            a, b = divmod(int(flat), len(cost))
            if not pairs.differ[a, b] or not _stay_apart(problem, run, a, b, worth):
                run = _merged(problem, run, a, b)
                break
        else:
            break
    return run


def _stay_apart(problem: SeriesProblem, run: Run, a: int, b: int, worth: float) -> bool:
    """Whether merging would cost `worth`, or a gap lies between the clusters' facing sides."""
    rows = np.flatnonzero((run.labels == a) | (run.labels == b))
    pair, side = problem.take(rows), (run.labels[rows] == b).astype(np.int64)
    table = pair.losses(np.r_[run.models[[a, b]], pair.fit(np.zeros_like(side), 1)])
    if (table[:, 2] - picked(table, side)).sum() >= worth:
        return True
    line = np.sort((table[:, 0] - table[:, 1]) / pair.counts)
    border, count = np.count_nonzero(side == 0), np.bincount(side).min()
    one, other = line[border - count : border], line[border : border + count]
    overfit = 4 * run.models.shape[1] / count
    apart = 2 * (other.mean() - one.mean()) / (one.std() + other.std() + 1e-150)
    return bool(count >= _FEWEST_FACING and apart**2 - overfit > FACING_GAP**2)


def _settled(problem: SeriesProblem, models: np.ndarray) -> Run:
    return settle(problem, models, max_iter=6, rough=True)


def _merged(problem: SeriesProblem, run: Run, a: int, b: int) -> Run:
    if (run.labels == b).sum() > (run.labels == a).sum():
        a, b = b, a
    models = problem.improve(np.where(run.labels == b, a, run.labels), run.models, fully=False)
    return _settled(problem, np.delete(models, b, axis=0))


def _halves(problem: SeriesProblem) -> list[SeriesProblem]:
    """Two problems that share out each series' residuals."""
    panel, p = problem.panel, problem.objective.p
    half = (panel.lengths - p) // 2
    early = panel._replace(lengths=p + half)
    late = panel._replace(starts=panel.starts + half, lengths=panel.lengths - half)
    return [type(problem)(part, problem.objective) for part in (early, late)]


def _compare(problem: SeriesProblem, halves: list[SeriesProblem], run: Run) -> _Pairs:
    k, size = run.models.shape
    sizes = np.bincount(run.labels, minlength=k)
    average = (run.labels == np.arange(k)[:, None]) / sizes[:, None]

    def line(part: SeriesProblem) -> np.ndarray:
        """How much worse each model fits each series than its own cluster's, per residual."""
        table = part.losses(run.models)
        return (table - picked(table, run.labels)[:, None]) / part.counts[:, None]

    whole, early, late = (line(part) for part in (problem, *halves))
    mean = average @ whole
    distance = mean + mean.T
    # Gaussian noise sets a floor under chance, which a small cluster could not measure.
    floor = 4 * -np.expm1(-np.abs(distance) / 2) * (average @ (1 / problem.counts))[:, None]
    chance = np.maximum(average @ ((early - late) / 2) ** 2, floor) + 1e-300
    spread = np.maximum(average @ (whole - mean[run.labels]) ** 2, floor)
    # Each model has bent toward its own few members, which alone puts this between the two.
    overfit = 2 * size * (1 / sizes + 1 / sizes[:, None])

    def apart(variance: np.ndarray) -> np.ndarray:
        return (2 * distance / (np.sqrt(variance) + np.sqrt(variance.T) + 1e-150)) ** 2

    # A handful of series measures chance badly, so they must differ by more.
    real = apart(chance) / (1 + 6 / problem.size) - overfit > BEYOND_CHANCE**2
    gap = real & (apart(spread) - overfit > GAP**2)
    samples = sizes * (average @ problem.counts)
    cost = distance / 2 / (1 / samples + 1 / samples[:, None])
    cost[np.tril_indices(k)] = np.inf
    return _Pairs(cost, gap, real & (distance / 2 > LEAST_EFFECT))


def fewest_members(series: int) -> int:
    """Among so many series, fewer than this are strays and no cluster."""
    return 1 if series < 6 else max(2, min(5, series // 30), series // 200)


def _sound_clusters(problem: SeriesProblem, run: Run) -> np.ndarray:
    """Which clusters are more than a few strays."""
    n, sizes = problem.size, np.bincount(run.labels)
    misfit = problem.misfit(run.labels, run.models)
    typical = np.array([np.median(misfit[run.labels == j]) for j in range(len(sizes))])
    usual = max(np.median(misfit), run.models.shape[1])
    sound = (sizes >= fewest_members(n)) & ((sizes >= SMALL * n) | (typical <= LOOSE * usual))
    sound[sizes.argmax()] = True
    return sound


def _reason(pairs: _Pairs) -> str:
    if len(pairs.cost) == 1:
        return "no group of series stands apart from the rest"
    if pairs.gap[np.isfinite(pairs.cost)].all():
        return "gaps lie between them"
    return (
        "some kinds shade into one another, and a further split would explain "
        f"under {FAIR_SHARE:.0%} of the differences or be down to chance"
    )
