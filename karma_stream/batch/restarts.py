"""Look for the lowest loss: many starts, then moves that the loop cannot make by itself."""

from dataclasses import dataclass

import numpy as np

from karma_stream.batch.alternation import MAX_ITER, Run, settle
from karma_stream.batch.problem import LocalProblem, picked
from karma_stream.batch.starts import STARTS, draw, plus_plus

_FINALISTS = 3
_CANDIDATES = 8
_TRIAL_ITER = 10


@dataclass(frozen=True)
class Search:
    """How hard to look, and from what kind of start."""

    init: str = "k-models++"
    n_init: int = 10
    empty: str = "vanish"
    max_iter: int = MAX_ITER

    def best(self, problem: LocalProblem, k: int, rng: np.random.Generator) -> Run:
        """The run of lowest loss with at most `k` clusters."""
        k = min(k, problem.size)
        if k == 1:
            return self.settle(problem, problem.fit(np.zeros(problem.size, np.int64), 1))
        if self.init != "k-models++":
            starts = (STARTS[self.init](problem, k, rng) for _ in range(self.n_init))
            return min((self.settle(problem, start) for start in starts), key=_loss)
        leader, *others = self._finalists(problem, k, rng)
        run = self.settle(problem, leader)
        if others and not _only_noise_left(problem, problem.misfit(run.labels, run.models)):
            run = min([run, *(self.settle(problem, start) for start in others)], key=_loss)
        return self._relocate(problem, run, rng)

    def settle(self, problem: LocalProblem, models: np.ndarray) -> Run:
        """One whole run of the loop."""
        return settle(problem, models, self.empty, self.max_iter)

    def _trial(self, problem: LocalProblem, models: np.ndarray) -> Run:
        return settle(problem, models, self.empty, min(self.max_iter, _TRIAL_ITER), rough=True)

    def _finalists(
        self, problem: LocalProblem, k: int, rng: np.random.Generator
    ) -> list[np.ndarray]:
        """Race the starts, on a sample if items are many; return the best that really differ."""
        size = max(problem.affordable, 8 * k, problem.size // 20)
        if size < problem.size:
            problem = problem.take(np.sort(rng.choice(problem.size, size, replace=False)))
        runs = [self._trial(problem, plus_plus(problem, k, rng)) for _ in range(self.n_init)]
        runs.sort(key=_loss)
        # A run that is behind by a tenth of what the best leaves unexplained will not catch up.
        reach = runs[0].loss + 0.1 * max(runs[0].loss - problem.own_losses.sum(), 0.0)
        kept = runs[:1]
        for run in runs[1:]:
            if run.loss <= reach and not any(_alike(run.labels, other.labels) for other in kept):
                kept.append(run)
        return [run.models for run in kept[:_FINALISTS]]

    def _relocate(self, problem: LocalProblem, run: Run, rng: np.random.Generator) -> Run:
        """Move the least needed model to where items fit worst, for as long as that pays.

        This also finds a kind too rare to have been in the sample.
        """
        for _ in range(self.n_init):
            moves = _moves(problem, run, rng)[: 1 + self.n_init // 3]
            trials = (self._trial(problem, models) for models in moves)
            better = next((t for t in trials if _beats(t, run)), None)
            if better is None:
                break
            run = self.settle(problem, better.models)
        return run


def _moves(problem: LocalProblem, run: Run, rng: np.random.Generator) -> list[np.ndarray]:
    """Copies of the models with one swapped for an item's own, the most promising first."""
    k = len(run.models)
    if k == 1:
        return []
    misfit = problem.misfit(run.labels, run.models)
    rows = np.unique(draw(misfit, _CANDIDATES, rng))
    candidates = problem.take(rows).own[0]
    table = problem.losses(np.concatenate([run.models, candidates]))
    first = picked(table, run.labels)
    table[np.arange(problem.size), run.labels] = np.inf
    second = table[:, :k].min(axis=1)
    most_rise = np.bincount(run.labels, misfit, k)
    # Splitting a cluster can win back no more than it leaves unexplained. If all of that is noise,
    # only a move that pays at once, and well, is worth trying.
    if _only_noise_left(problem, misfit):
        most_rise = np.full(k, -0.02 * misfit.sum())
    moves = []
    for row, candidate, losses in zip(rows, candidates, table[:, k:].T, strict=True):
        home, kept = run.labels[row], np.minimum(losses, first)
        rises = np.bincount(run.labels, np.minimum(losses, second) - kept, k) + (kept - first).sum()
        rises[home] = np.inf
        if rises.min() < most_rise[home]:
            models = run.models.copy()
            models[rises.argmin()] = candidate
            moves.append((rises.min(), models))
    return [models for _, models in sorted(moves, key=lambda move: move[0])]


def _only_noise_left(problem: LocalProblem, misfit: np.ndarray) -> bool:
    """Whether more searching would take long and find nothing real."""
    return problem.size > LocalProblem.affordable and problem.is_chance(misfit)


def _loss(run: Run) -> float:
    return run.loss


def _beats(trial: Run, run: Run) -> bool:
    return trial.loss < run.loss - 1e-9 * abs(run.loss)


def _alike(one: np.ndarray, other: np.ndarray) -> bool:
    """Whether two labellings agree, but for names and one item in fifty."""
    overlap = np.zeros((one.max() + 1, other.max() + 1))
    np.add.at(overlap, (one, other), 1)
    return bool(min(overlap.max(axis=0).sum(), overlap.max(axis=1).sum()) >= 0.98 * len(one))
