"""Find odd windows that agree on a model of their own, and give them a cluster."""

from typing import Any, NamedTuple

import numpy as np

from karma_stream.arma import passes
from karma_stream.arma.fit import fit_groups
from karma_stream.online import wording
from karma_stream.online.clusters import usual_excess
from karma_stream.online.state import State
from karma_stream.online.store import Held

# Outliers stay in the pool for this many windows of the stream, per window that a cluster needs.
_EXPIRY = 200
_SEEDS = 12
_MOST_DECLINED = 64


class Candidate(NamedTuple):
    """A model, the windows that clearly prefer it, and the row of the cluster nearest to them."""

    model: np.ndarray
    members: Held
    parent: int
    onset: int


def pooled(state: State, since: int = 0) -> Held:
    """The outliers that have not expired, with the row of the nearest cluster as their ring."""
    since = max(since, state.now - _EXPIRY * state.settings.min_cluster_size)
    pool = state.books.pool.held(0, since)
    return pool._replace(rings=passes.nearest(pool.panel(), state.books.clusters.live, state.p))


def largest_group(state: State, pool: Held) -> Candidate:
    """The most outliers from which one model takes the greater part of their excess loss."""
    panel, live = pool.panel(), state.books.clusters.live
    losses = state.log_losses(panel, live)
    excess = passes.excess_losses(panel, pool.rings, live, state.p)
    to_beat = losses.min(axis=1) - excess / 2

    seeds = panel.take(slice(-_SEEDS, None))
    start = live[pool.rings[-_SEEDS:]]
    own = fit_groups(
        seeds, np.arange(seeds.size), seeds.size, state.p, state.q, start=start, steps=4
    )
    agree = state.log_losses(panel, own) < to_beat[:, None]
    best = int(agree.sum(axis=0).argmax())
    model, members = own[best], agree[:, best]
    for _ in range(2):
        if members.sum() > 1:
            model = state.fit(panel.take(members), model)
            members = state.log_losses(panel, [model])[:, 0] < to_beat
    group = _without_stragglers(pool.take(members))
    parent = int(np.bincount(group.rings, minlength=1).argmax())
    return Candidate(model, group, parent, int(group.indices[0]) if group.size else state.now)


def _without_stragglers(group: Held) -> Held:
    """Drop chance members from long before the rest, which would misdate the onset."""
    gaps = np.diff(group.indices)
    if len(gaps) < 2:
        return group
    long = np.flatnonzero(gaps[: len(gaps) // 2] > 10 * np.median(gaps) + 20)
    return group.take(slice(long[-1] + 1, None)) if len(long) else group


def convincing(state: State, candidate: Candidate, pool: Held) -> bool:
    """Whether a group is a kind of its own: not scattered outliers, nor a cluster's far edge."""
    members, panel = candidate.members, candidate.members.panel()
    mean, spread = usual_excess.py_func(state.tallies[candidate.parent], state.size, False)  # type: ignore[attr-defined]
    live = state.books.clusters.live
    old = np.median(passes.excess_losses(panel, members.rings, live, state.p))
    new = np.median(state.excess(panel, candidate.model))

    latest = members.indices[-state.settings.min_cluster_size]
    of_outliers = (members.indices >= latest).sum() / (pool.indices >= latest).sum()
    rate = (members.indices >= latest).sum() / (state.now - latest)
    usual_rate = (pool.indices < candidate.onset).sum() + 1
    usual_rate /= max(
        min(state.now, _EXPIRY * state.settings.min_cluster_size) - (state.now - candidate.onset), 1
    )
    surge = rate > 5 * usual_rate
    tight = new < (mean + 1.0 * spread) ** 3
    far = old > (mean + (state.threshold("outlier") + 1.0) * spread) ** 3
    if tight:
        return bool(of_outliers >= 0.3 and (far or surge))
    return bool(surge and of_outliers >= 0.7 and new < 0.5 * old)


def spawn(state: State, candidate: Candidate, evidence: dict[str, Any]) -> None:
    """Announce a new kind of behaviour, and give it a cluster if there is room for one."""
    model, members, parent, onset = candidate
    before = state.books.clusters.live[parent].copy()
    keys = state.keys.most_involved(members.tags["key"])
    what = wording.difference(state.arma(before), state.arma(model))
    evidence = evidence | {"before": before, "after": model, "onset": onset, "keys": keys}
    evidence |= {"windows": members.size, "parent": state.id(parent)}
    state.books.pool.forget(members.indices)
    if not has_room(state):
        _decline(state, candidate, what, evidence)
        return
    with state.regrouping(onset):
        row = state.add_cluster(model, members.panel())
        state.books.store.forget(members.indices)
        state.books.store.replace(row, members)
    state.restart_shares()
    if evidence["trigger"] == "split":
        opening = f"Cluster {state.id(parent)} held two kinds of behaviour. One"
    else:
        opening = f"A new kind of behaviour appeared at about window {onset:,}. It"
    message = (
        f"{opening} is now cluster {state.id(row)}, and shows {what} than cluster "
        f"{state.id(parent)}. {wording.check(keys)}"
    )
    state.raise_alert("new_cluster", state.id(row), message, **evidence, created=True)


def has_room(state: State) -> bool:
    return state.settings.spawn and len(state.tallies) < state.settings.max_clusters


def _decline(state: State, candidate: Candidate, what: str, evidence: dict[str, Any]) -> None:
    """At the limit, speak once until there is room again. With spawning off, once for each kind."""
    if len(state.declined):
        if state.settings.spawn:
            return
        models = [evidence["before"], candidate.model, *state.declined]
        old, new, *known = np.median(state.log_losses(candidate.members.panel(), models), axis=0)
        if min(known) < (old + new) / 2:
            return
    state.declined = np.vstack([state.declined, candidate.model])[-_MOST_DECLINED:]
    limit = f"max_clusters={state.settings.max_clusters} is reached"
    parent = state.id(candidate.parent)
    message = (
        f"A new kind of behaviour appeared at about window {candidate.onset:,}, with {what} than "
        f"cluster {parent}. It gets no cluster, because "
        f"{limit if state.settings.spawn else 'spawning is off'}. {wording.check(evidence['keys'])}"
    )
    state.raise_alert("new_cluster", parent, message, **evidence, created=False)
