"""Split a cluster that a clear gap divides."""

from itertools import combinations

import numpy as np
from scipy.sparse.csgraph import connected_components

from karma_stream.batch.search import cluster_panel
from karma_stream.online import births, pool
from karma_stream.online.separation import separation
from karma_stream.online.state import State
from karma_stream.online.store import CAPACITY, Held

_SPLIT_DISTANCE, _SPLIT_GAP = 16.0, 4.5


def split(state: State, row: int) -> None:
    """Give a cluster of its own to a part that a clear gap divides from the rest."""
    if state.tallies["usual_mean"][row] ** 3 < state.size + 0.3:
        return  # its windows are no more varied than chance makes them
    held, least = state.books.store.held(row), state.settings.min_cluster_size
    if held.size < np.clip(4 * least, 40, CAPACITY // 2):
        return
    panel, reference = held.panel(), state.books.clusters.reference[row]
    for k in (2, 3):  # of three kinds in a line, no two halves look apart
        models, labels = cluster_panel(
            panel, k, state.p, state.q, n_init=2, seed=state.settings.seed or 0
        )
        parts, gap = _parts(state.log_losses(panel, models), labels, panel.lengths)
        sizes = np.bincount(parts)
        if len(sizes) < 2 or sizes.min() < least:
            continue
        # The part that the reference suits worst is the one to leave.
        excess = state.excess(panel, reference)
        leaving = parts == np.argmax(
            [np.median(excess[parts == part]) for part in range(len(sizes))]
        )
        if _worth_an_alert(state, held, leaving):
            _divide(state, row, held.take(~leaving), held.take(leaving), gap)
        return


def _worth_an_alert(state: State, held: Held, leaving: np.ndarray) -> bool:
    """Once the first kinds are sorted out, a part must be sizeable, current, and common or new."""
    if state.now < pool.lifetime(state):
        return True
    smaller = leaving if leaving.mean() < 0.5 else ~leaving
    lately = held.indices >= state.now - (state.now - held.indices[0]) // 3
    least = state.settings.min_cluster_size
    if smaller.sum() < min(3 * least, CAPACITY // 3) or (smaller & lately).sum() < least / 2:
        return False
    budget = state.settings.false_alarm_every
    return smaller.mean() >= 0.2 or pool.surge(np.flatnonzero(smaller), 0, held.size, budget)[0]


def _parts(losses: np.ndarray, labels: np.ndarray, lengths: np.ndarray) -> tuple[np.ndarray, float]:
    """Label the windows by groups of models that no clear gap divides; also the least such gap."""
    k = losses.shape[1]
    touching, gaps = np.zeros((k, k), bool), []
    for one, other in combinations(range(k), 2):
        both = (labels == one) | (labels == other)
        sides = separation(losses[both, one] - losses[both, other], lengths[both])
        # Among few windows a gap opens by chance more easily.
        bar = _SPLIT_GAP + 4 / np.sqrt(sides.smaller + 1)
        touching[one, other] = sides.distance < _SPLIT_DISTANCE or sides.gap < bar
        gaps += [] if touching[one, other] else [sides.gap]
    return connected_components(touching, directed=False)[1][labels], min(gaps, default=0.0)


def _divide(state: State, row: int, staying: Held, leaving: Held, gap: float) -> None:
    live = state.books.clusters.live[row].copy()
    if births.has_room(state):
        with state.regrouping(state.now):
            state.anchor(row, state.fit(staying.panel(), live), staying.panel())
            state.learn_usual(row, staying.panel())
    candidate = pool.Candidate(
        state.fit(leaving.panel(), live), leaving, row, int(leaving.indices[0])
    )
    births.spawn(state, candidate, {"trigger": "split", "statistic": gap, "threshold": _SPLIT_GAP})
