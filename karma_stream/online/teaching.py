"""Make named clusters from labelled windows. Their models then stay as they were taught."""

from typing import Any

import numpy as np

from karma_stream.errors import InputError, SettingError
from karma_stream.online.clusterer import Clusterer
from karma_stream.online.core.cluster_names import checked_name
from karma_stream.online.core.clustering import Clustering
from karma_stream.online.core.clusters import TAUGHT
from karma_stream.online.core.family import Family
from karma_stream.online.families.choice import suited_to
from karma_stream.windows.collection import Windows
from karma_stream.windows.panel import Panel
from karma_stream.words.text import count

# Taught windows belong to an existing cluster if a model of their own would lower their median loss
# by less than this. Splitting one true cluster in half lowers the loss by about as much.
_SAME_KIND = 5.0


def checked_names(names: Any, windows: int) -> list[str]:
    """A name for each window. One name alone serves for all."""
    if not windows:
        raise InputError("there are no windows to teach from")
    given = [names] * windows if isinstance(names, str) or not np.iterable(names) else list(names)
    if len(given) != windows:
        raise InputError(f"there are {count(len(given), 'name')} for {count(windows, 'window')}")
    checked = [checked_name(None if each is None or each != each else str(each)) for each in given]
    if None in checked:
        raise InputError(f"window {checked.index(None)} has no name")
    return [name for name in checked if name]


def teach(clusterer: Clusterer, rows: Any, names: list[str]) -> None:
    """A new learner also takes the windows as its warm-up. One in use only gains clusters."""
    preprocessing = clusterer.preprocessing_for(rows)
    preprocessing.panel(rows)  # raises for a bad window before anything has changed
    if clusterer.clustering is None:
        clusterer.end_warmup()
    if clustering := clusterer.clustering:
        panel = clustering.family.preprocessing.panel(rows)
        room = clusterer.settings.max_clusters - clustering.count
        _add(clustering, panel, *_kinds(clustering.family, panel, names, room))
        return
    family = suited_to(clusterer.settings, preprocessing, rows, len(set(names)))
    panel, room = family.preprocessing.panel(rows), clusterer.settings.max_clusters
    models, labels, called = _kinds(family, panel, names, room)
    clusterer.begin(family, models, Windows(rows, None, None), labels)
    clustering = clusterer.ready_clustering()
    for row, name in enumerate(called):
        _mark(clustering, row, name)
    # The share of each name among the examples says nothing of its share in the stream.
    clustering.restart_shares()
    clusterer.choice = f"Taught {count(len(models), 'cluster')}."


def _kinds(
    family: Family, panel: Panel, names: list[str], room: int
) -> tuple[np.ndarray, np.ndarray, list[str]]:
    """A model for each kind within each name, each window's row among those, and their names."""
    distinct, given = list(dict.fromkeys(names)), np.array(names, object)
    if len(distinct) > room:
        raise SettingError(
            f"max_clusters leaves room for {count(room, 'more cluster')}, and there are "
            f"{count(len(distinct), 'name')} to teach"
        )
    models: list[np.ndarray] = []
    labels, called = np.empty(panel.size, np.int64), []
    for done, name in enumerate(distinct, 1):
        own = panel.take(given == name)
        found = family.find_kinds(own, room - len(models) - (len(distinct) - done))
        used, nearest = np.unique(family.nearest(own, found), return_inverse=True)
        labels[given == name] = len(models) + nearest
        models += list(found[used])
        called += [name] * len(used)
    return np.array(models), labels, called


def _add(
    clustering: Clustering, panel: Panel, models: np.ndarray, labels: np.ndarray, names: list[str]
) -> None:
    """Name the cluster that a kind has already, and give each other kind its own."""
    family = clustering.family
    own = family.held_out_losses(panel, models, labels)[np.arange(panel.size), labels]
    regrets = family.losses(panel, clustering.clusters.live) - own[:, None]
    table = np.array([np.median(regrets[labels == at], axis=0) for at in range(len(models))])
    for at in table.min(axis=1).argsort(kind="stable").tolist():
        row, name = int(table[at].argmin()), names[at]
        if table[at, row] > _SAME_KIND or clustering.names.get(clustering.id(row), name) != name:
            with clustering.changing_references(clustering.now):
                row = clustering.add_cluster(models[at], panel.take(labels == at))
        _mark(clustering, row, name)


def _mark(clustering: Clustering, row: int, name: str) -> None:
    clustering.rename(clustering.id(row), name)
    clustering.stats["taught"][row] = TAUGHT
