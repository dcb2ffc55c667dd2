"""Drive the hot loop, and attend to whatever it stops for.

Everything happens at fixed counts of windows, never at the edges of a call, which is why results
do not depend on how the stream was chunked.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from karma_stream.online import changes, movements, review, step
from karma_stream.online.drift import TRIGGERS
from karma_stream.online.keys import NO_KEY
from karma_stream.online.state import SETTLING, TIMES, State
from karma_stream.windows.panel import Panel
from karma_stream.windows.window import Key

_UPKEEP = 512
_LONGEST_REVIEW_GAP = 8192

# A key and a time for each window, or None where no window has one.
Keys = Sequence[Key] | None
Times = Sequence[Any] | None


def start(
    state: State, models: np.ndarray, labels: np.ndarray, panel: Panel, keys: Keys, times: Times
) -> np.ndarray:
    """Take a batch fit's models as the clusters and its windows as their baselines."""
    for row, model in enumerate(models):
        state.add_cluster(model, panel.take(labels == row))
    sizes = np.bincount(labels, minlength=len(models))
    state.tallies["settles_at"] = np.where(sizes < SETTLING // 2, SETTLING, 0)
    state.tallies["share"] = sizes / sizes.sum()
    state.restart_shares()
    results = np.empty(panel.size, step.RESULT)
    slots = _admit(state, panel, keys, times)
    step.advance(state.books, panel, slots, step.RECORD, results)
    state.last_refit = state.now
    state.next_upkeep = state.now + _upkeep_gap(state)
    _review_soon(state)
    return results


def assess(state: State, panel: Panel) -> np.ndarray:
    """What `learn` would say of each window were it the next; nothing changes."""
    results = np.empty(panel.size, step.RESULT)
    step.advance(state.books, panel, np.full(panel.size, NO_KEY), step.ASSESS, results)
    return results


def learn(state: State, panel: Panel, keys: Keys, times: Times) -> np.ndarray:
    """Learn whole mini-batches, and return a result for each window."""
    results, done = np.empty(panel.size, step.RESULT), 0
    while done < panel.size:
        part = slice(done, min(done + state.next_upkeep - state.now, panel.size))
        some = panel if part.stop - done == panel.size else panel.take(part)
        _learn_between_upkeeps(
            state, some, keys and keys[part], times and times[part], results[part]
        )
        done = part.stop
        if state.now == state.next_upkeep:
            _upkeep(state)
    return results


def _learn_between_upkeeps(
    state: State, panel: Panel, keys: Keys, times: Times, results: np.ndarray
) -> None:
    slots = _admit(state, panel, keys, times)
    while taken := step.advance(state.books, panel, slots, step.LEARN, results):
        _attend(state)
        if taken == panel.size:
            return
        panel, slots, results = panel.take(slice(taken, None)), slots[taken:], results[taken:]


def _admit(state: State, panel: Panel, keys: Keys, times: Times) -> np.ndarray:
    """Make room for some windows, note their times, and return their keys' slots."""
    slots = state.keys.look_up(keys) if keys else np.full(panel.size, NO_KEY)
    books, longest = state.books, int(panel.lengths.max())
    if books.keys is not state.keys.table or longest > books.store.samples.shape[2]:
        store, pool = books.store.fitting(longest), books.pool.fitting(longest)
        state.books = books._replace(keys=state.keys.table, store=store, pool=pool)
    now = state.now
    places = np.arange(now, now + panel.size) % TIMES
    state.times[places] = np.fromiter(times, object) if times else None
    return slots


def _attend(state: State) -> None:
    """Look into each thing that is over its threshold, the most specific explanation first."""
    progress, changes_before = state.progress, state.changes
    if progress["outliers"] >= progress["look_at_outliers"]:
        changes.look_at_pool(state)
    thresholds = [state.threshold(name) for name in TRIGGERS.values()]
    excess = (state.books.monitors.readings["statistic"] / thresholds).max(axis=1)
    for row in np.argsort(-excess, kind="stable")[: (excess > 1).sum()].tolist():
        changes.look_at_monitor(state, row)
    settles_at = state.tallies["settles_at"]
    for row in np.flatnonzero((settles_at > 0) & (state.tallies["windows"] >= settles_at)).tolist():
        _settle(state, row)
    if progress["switching"]:
        movements.look_at_keys(state)
    if progress["mix_statistic"] > state.threshold("mix_shift"):
        movements.look_at_shares(state)
    if state.changes != changes_before:
        _review_soon(state)


def _settle(state: State, row: int) -> None:
    """Freeze the reference of a cluster that has found its feet, and start its baseline."""
    with state.regrouping(state.now):
        state.books.clusters.reference[row] = state.books.clusters.live[row]
    state.books.monitors.restart(row)
    state.tallies["settles_at"][row] = 0


def _upkeep_gap(state: State) -> int:
    gap, batch = min(_UPKEEP, state.settings.refit_every or _UPKEEP), state.settings.batch_size
    return -(-gap // batch) * batch


def _review_soon(state: State) -> None:
    """Reviews come often while the clusters are unsettled, then at doubling intervals."""
    state.review_gap = _UPKEEP // 2
    state.next_review = state.now + state.review_gap


def _upkeep(state: State) -> None:
    state.next_upkeep = state.now + _upkeep_gap(state)
    books, every = state.books, state.settings.refit_every
    # Dependence is measured only when a monitor is stirred, so let old measurements lapse.
    for known in (books.monitors.inflation, books.shares.inflation):
        known **= 1 - 0.1 * _upkeep_gap(state) / 1024
    moves = state.keys.expire(state.now, state.settings.max_keys)
    if moves is not None:
        for tags in (books.store.tags, books.pool.tags, books.monitors.marks, books.shares.entries):
            tags["key"] = moves[np.minimum(tags["key"], len(moves) - 1)]
    if every and state.now - state.last_refit >= every:
        review.refit(state)
    if state.settings.spawn:
        review.retire(state)
        if state.now >= state.next_review:
            regroup(state)


def regroup(state: State) -> None:
    """Merge and split, and set the next review."""
    if review.regroup(state):
        _review_soon(state)
    else:
        state.review_gap = min(2 * state.review_gap, _LONGEST_REVIEW_GAP)
        state.next_review = state.now + state.review_gap
