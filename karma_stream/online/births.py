"""Announce a new kind of behaviour, and give it a cluster."""

from typing import Any

import numpy as np

from karma_stream.alerts import wording
from karma_stream.online.pool import Candidate
from karma_stream.online.state import State

_MOST_DECLINED = 64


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
        state.books.monitors.restart(parent)  # its nearer windows must not pass for drift
        return
    with state.regrouping(onset):
        row = state.add_cluster(model, members.panel())
        state.books.store.forget(members.indices)
        state.books.store.replace(row, members)
    state.restart_shares()
    if evidence["trigger"] == "split":
        opening = f"Cluster {state.id(parent)} held two kinds of behaviour. One"
    else:
        opening = f"A new kind of behaviour appeared at about {state.when(onset)}. It"
    message = (
        f"{opening} is now cluster {state.id(row)}, and shows {what} than cluster "
        f"{state.id(parent)}. {wording.check(keys)}"
    )
    state.raise_alert("new_cluster", state.id(row), message, **evidence, created=True)


def has_room(state: State) -> bool:
    return state.settings.spawn and len(state.tallies) < state.settings.max_clusters


def declined_before(state: State, candidate: Candidate) -> bool:
    """Whether this kind has already been refused a cluster."""
    if not len(state.declined):
        return False
    models = [state.books.clusters.live[candidate.parent], candidate.model, *state.declined]
    old, new, *known = np.median(state.log_losses(candidate.members.panel(), models), axis=0)
    return bool(min(known) < (old + new) / 2)


def _decline(state: State, candidate: Candidate, what: str, evidence: dict[str, Any]) -> None:
    """At the limit, speak once until there is room again. With spawning off, once for each kind."""
    said = state.settings.spawn and len(state.declined)
    state.declined = np.vstack([state.declined, candidate.model])[-_MOST_DECLINED:]
    if said:
        return
    limit = f"max_clusters={state.settings.max_clusters} is reached"
    parent = state.id(candidate.parent)
    message = (
        f"A new kind of behaviour appeared at about {state.when(candidate.onset)}, with {what} "
        f"than cluster {parent}. It gets no cluster, because "
        f"{limit if state.settings.spawn else 'spawning is off'}. {wording.check(evidence['keys'])}"
    )
    state.raise_alert("new_cluster", parent, message, **evidence, created=False)
