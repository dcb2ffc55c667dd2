"""Drive the compiled loop, run the monitors' checks, and do the periodic work.

Everything happens at fixed counts of windows, never at the edges of a call, which is why results
do not depend on how the stream was chunked.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from karma_stream.online.core import loop
from karma_stream.online.core.clustering import SETTLING, Clustering
from karma_stream.online.core.keys import NO_KEY
from karma_stream.online.lifecycle import review
from karma_stream.online.lifecycle.retirement import retire
from karma_stream.online.lifecycle.taught import pass_names_on
from karma_stream.online.monitors import MONITORS
from karma_stream.windows.panel import Panel
from karma_stream.windows.window import Key

# Windows between upkeeps: enough that leaving the compiled loop for one costs little.
_UPKEEP = 512
# Reviews are costly. They come soon while the clusters change, then at doubling intervals.
_FIRST_REVIEW_GAP, _LONGEST_REVIEW_GAP = 256, 8192

# A key and a time for each window, or None where no window has one.
Keys = Sequence[Key] | None
Times = Sequence[Any] | None


def start(
    clustering: Clustering,
    models: np.ndarray,
    labels: np.ndarray,
    panel: Panel,
    keys: Keys,
    times: Times,
) -> np.ndarray:
    """Take a batch fit's models as the clusters and its windows as their baselines."""
    for row, model in enumerate(models):
        clustering.add_cluster(model, panel.take(labels == row))
    sizes = np.bincount(labels, minlength=len(models))
    clustering.stats["settles_at"] = np.where(sizes < SETTLING // 2, SETTLING, 0)
    clustering.stats["share"] = sizes / sizes.sum()
    clustering.monitors = [monitor(clustering) for monitor in MONITORS]
    results = np.empty(panel.size, loop.RESULT)
    clustering.advance(panel, clustering.admit(panel, keys, times), loop.WARM_UP, results)
    clustering.schedule.last_refit = clustering.now
    clustering.schedule.next_upkeep = clustering.now + upkeep_gap(clustering)
    _review_after(clustering, _FIRST_REVIEW_GAP)
    return results


def assess(clustering: Clustering, panel: Panel) -> np.ndarray:
    """What `learn` would say of each window were it the next; nothing changes."""
    results = np.empty(panel.size, loop.RESULT)
    clustering.advance(panel, np.full(panel.size, NO_KEY), loop.ASSESS, results)
    return results


def learn(clustering: Clustering, panel: Panel, keys: Keys, times: Times) -> np.ndarray:
    """Learn whole mini-batches, and return a result for each window."""
    results, done, schedule = np.empty(panel.size, loop.RESULT), 0, clustering.schedule
    while done < len(results):
        part = slice(done, min(done + schedule.next_upkeep - clustering.now, len(results)))
        some = panel if part.stop - done == len(results) else panel.take(part)
        slots = clustering.admit(some, keys and keys[part], times and times[part])
        _learn_between_upkeeps(clustering, some, slots, results[part])
        done = part.stop
        if clustering.now == schedule.next_upkeep:
            _upkeep(clustering)
    return results


def _learn_between_upkeeps(
    clustering: Clustering, panel: Panel, slots: np.ndarray, results: np.ndarray
) -> None:
    while taken := clustering.advance(panel, slots, loop.LEARN, results):
        _check(clustering)
        if taken == panel.size:
            return
        panel, slots, results = panel.take(slice(taken, None)), slots[taken:], results[taken:]


def _check(clustering: Clustering) -> None:
    changes = clustering.alerts.changes
    for monitor in clustering.monitors:
        monitor.check(clustering)
    if clustering.alerts.changes != changes:
        _review_after(clustering, _FIRST_REVIEW_GAP)


def upkeep_gap(clustering: Clustering) -> int:
    """The windows from one upkeep to the next: whole mini-batches, and no more than to a refit."""
    settings = clustering.settings
    gap = min(_UPKEEP, settings.refit_every or _UPKEEP)
    return -(-gap // settings.batch_size) * settings.batch_size


def _upkeep(clustering: Clustering) -> None:
    settings, schedule, now = clustering.settings, clustering.schedule, clustering.now
    schedule.next_upkeep = now + upkeep_gap(clustering)
    for monitor in clustering.monitors:
        monitor.upkeep(upkeep_gap(clustering))
    clustering.renumber_keys(clustering.keys.expire(now, settings.max_keys))
    if settings.refit_every and now - schedule.last_refit >= settings.refit_every:
        review.refit(clustering)
    if settings.spawn:
        retire(clustering)
        pass_names_on(clustering)
        if now >= schedule.next_review:
            _review(clustering, asked=False)


def refit(clustering: Clustering) -> None:
    """Refit, merge and split now."""
    review.refit(clustering)
    if clustering.settings.spawn:
        _review(clustering, asked=True)


def _review(clustering: Clustering, asked: bool) -> None:
    doubled = min(2 * clustering.schedule.review_gap, _LONGEST_REVIEW_GAP)
    changed = review.merge_and_split(clustering, asked)
    _review_after(clustering, _FIRST_REVIEW_GAP if changed else doubled)


def _review_after(clustering: Clustering, gap: int) -> None:
    clustering.schedule.review_gap, clustering.schedule.next_review = gap, clustering.now + gap
