"""Ways to draw the first `k` models. `k` is at most the number of items."""

import numpy as np

from karma_stream.batch.problem import LocalProblem


def prototype(problem: LocalProblem, k: int, rng: np.random.Generator) -> np.ndarray:
    """The models of `k` items drawn at random."""
    return problem.take(rng.choice(problem.size, k, replace=False)).fit(np.arange(k), k)


def partition(problem: LocalProblem, k: int, rng: np.random.Generator) -> np.ndarray:
    """The models of `k` random groups of equal size."""
    return problem.fit(rng.permutation(problem.size) % k, k)


def plus_plus(problem: LocalProblem, k: int, rng: np.random.Generator) -> np.ndarray:
    """Greedy k-means++, with an item's loss above its own model's in place of squared distance."""
    # With many clusters, the starts between them would try every item's model several times.
    shared = problem.small_models and problem.size <= min(16 * k, 2000)

    def losses(rows: np.ndarray) -> np.ndarray:
        return problem.under_each[:, rows] if shared else problem.losses(problem.own_models(rows))

    chosen = [rng.integers(problem.size)]
    least = losses(np.array(chosen))[:, 0]
    for _ in range(k - 1):
        rows = draw(least - problem.own_losses, 2 + int(np.log(k)), rng)
        with_each = np.minimum(losses(rows), least[:, None])
        best = with_each.sum(axis=0).argmin()
        chosen.append(rows[best])
        least = with_each[:, best]
    return problem.own_models(np.array(chosen))


def draw(misfit: np.ndarray, count: int, rng: np.random.Generator) -> np.ndarray:
    """Rows drawn, with replacement, in proportion to their misfit."""
    running = np.maximum(misfit, 0.0).cumsum()
    return np.minimum(running.searchsorted(rng.random(count) * running[-1]), len(misfit) - 1)


STARTS = {"k-models++": plus_plus, "prototype": prototype, "partition": partition}
