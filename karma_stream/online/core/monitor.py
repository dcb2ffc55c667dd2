"""The interface of a monitor, which watches the stream for one kind of change."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

from karma_stream.compiled.jit import dispatched
from karma_stream.online.core.minibatch import MiniBatch
from karma_stream.online.core.renumbering import Renumbering
from karma_stream.storage.section import Section

if TYPE_CHECKING:
    from karma_stream.online.core.clustering import Clustering


class Monitor:
    """Owns its state, its thresholds and its section of the model file.

    `state` is a named tuple of arrays and plain numbers, for which a function is compiled with
    `observer`. Its fields must keep their types, and arrays must be contiguous. Every method but
    `__init__` and `check` is optional.
    """

    name: ClassVar[str]  # of its section
    version: ClassVar[int] = 1  # of its section
    thresholds: ClassVar[tuple[str, ...]] = ()  # the names that the user may set
    state: Any

    def __init__(self, clustering: Clustering) -> None:
        """Start fresh, for the clusters and keys that there are now."""
        raise NotImplementedError

    def check(self, clustering: Clustering) -> None:
        """Raise alerts and change clusters. Called whenever any monitor's observer asks."""
        raise NotImplementedError

    def save(self, clustering: Clustering) -> dict[str, Any]:
        """Arrays and JSON values by name. Plain numbers of `state` follow from the settings."""
        fields = self.state._asdict().items()
        return {name: array for name, array in fields if isinstance(array, np.ndarray)}

    def restore(self, section: Section, clustering: Clustering) -> None:
        """Fill a fresh monitor from what `save` gave, in this release or an earlier one."""
        for name, array in self.save(clustering).items():
            section.fill(name, array)

    def upkeep(self, windows: int) -> None:
        """This many windows, a few hundred, have passed since the last call."""

    def keys_renumbered(self, slots: Renumbering) -> None:
        """The table of keys has grown, or some keys have expired."""

    def clusters_renumbered(self, rows: Renumbering, clustering: Clustering) -> None:
        """A cluster has been added or removed."""

    def clusters_merged(self, kept: int, gone: int, clustering: Clustering) -> None:
        """The cluster with id `gone` is now part of that with id `kept`."""

    def cluster_drifted(
        self, row: int, onset: int, evidence: dict[str, Any], clustering: Clustering
    ) -> None:
        """A `drift` alert has been raised, and the cluster is about to get its new model."""

    def kind_declined(self, clustering: Clustering) -> None:
        """An alert has said that a new kind gets no cluster, so its windows stay outliers."""

    def cluster_changed(self, row: int) -> None:
        """A cluster's reference or its members have changed, so its past is no baseline."""

    def shares_changed(self, clustering: Clustering) -> None:
        """The clusters' past shares of the windows are no baseline any more."""


@dispatched()
def observe(state: Any, batch: MiniBatch) -> None:
    """See a mini-batch, and return whether the loop must stop for `check`. It cannot allocate."""


# `@observer(StateClass)` compiles a function into the loop, as `observe` for that class.
observer = observe.register
