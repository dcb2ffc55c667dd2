"""The sequence of states with the least loss, when each switch has a price."""

import numpy as np

from karma_stream.compiled.jit import allocating_kernel


def best_path(losses: np.ndarray, price: float, least: int) -> np.ndarray:
    """A state for each row of losses, in runs of at least `least` rows if there are that many."""
    totals = np.zeros((len(losses) + 1, losses.shape[1]))
    np.cumsum(losses, axis=0, dtype=float, out=totals[1:])
    return _best_path(totals, float(price), min(least, len(losses)))


@allocating_kernel
def _best_path(totals: np.ndarray, price: float, least: int) -> np.ndarray:
    """`best[t]` is the least cost of the first t rows. Each state keeps its cheapest start."""
    rows, states = len(totals) - 1, totals.shape[1]
    best, last = np.full(rows + 1, np.inf), np.zeros((rows + 1, 2), np.int64)
    entry, start = np.full(states, np.inf), np.zeros(states, np.int64)
    best[0] = 0.0
    for end in range(least, rows + 1):
        for state in range(states):
            cost = best[end - least] + price - totals[end - least, state]
            if cost < entry[state]:
                entry[state], start[state] = cost, end - least
            if entry[state] + totals[end, state] < best[end]:
                best[end] = entry[state] + totals[end, state]
                last[end, 0], last[end, 1] = state, start[state]
    path, end = np.empty(rows, np.int64), rows
    while end:
        path[last[end, 1] : end] = last[end, 0]
        end = last[end, 1]
    return path
