"""A kind of behaviour that has no cluster yet, and the test of whether it is new."""

import math
from typing import NamedTuple

import numpy as np

from karma_stream.online.core.window_store import Stored

# A loose budget of false alerts must not let chance runs of outliers found clusters.
_LEAST_BUDGET = 10_000
_NOT_ZERO = 1e-9


class Candidate(NamedTuple):
    """A model, the windows that clearly prefer it, and the row of the cluster nearest to them."""

    model: np.ndarray
    members: Stored
    parent: int
    onset: int

    @classmethod
    def of(cls, model: np.ndarray, members: Stored, parent: int) -> "Candidate":
        """One that began with its first member."""
        return cls(model, members, parent, int(members.indices[0]))


def rise_in_rate(indices: np.ndarray, start: int, now: int, budget: float) -> tuple[bool, int]:
    """Whether events at `indices` have grown more frequent, and the first of the rise."""
    if not len(indices):
        return False, now
    statistics = rise_statistics(indices, start, now)
    first = statistics.argmax()
    return bool(statistics[first] > 2 * math.log(max(budget, _LEAST_BUDGET))), int(indices[first])


def rise_statistics(indices: np.ndarray, start: int, now: int) -> np.ndarray:
    """For each event, the likelihood-ratio statistic of a rise in a Poisson rate from there on."""
    before, total = np.arange(len(indices)), now - start
    after, share = len(indices) - before, (now - indices) / total
    statistics = 2 * after * np.log(after / len(indices) / share)
    statistics += 2 * before * np.log((before + _NOT_ZERO) / len(indices) / (1 - share + _NOT_ZERO))
    statistics[after / len(indices) <= share] = 0
    return statistics
