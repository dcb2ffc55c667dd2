"""Name a group's clusters. The wish is stored with the settings, and the learner takes it there."""

from __future__ import annotations

from contextlib import closing

from karma_stream.errors import SettingError
from karma_stream.kafka import stored_group
from karma_stream.kafka.clients import ServiceError
from karma_stream.kafka.group_store import GroupStore
from karma_stream.kafka.state_formats import VERSION, Naming
from karma_stream.kafka.topics import SETTINGS


def name_cluster(store: GroupStore, group: str, cluster: int, name: str) -> dict[int, str]:
    """Return the group's names as they will be. A blank name takes the cluster's away."""
    learning = stored_group.learning(store)
    clusterer = learning.engine.clusterer
    clusterer.rename(cluster, name)
    if learning.stored_version < VERSION and stored_group.overview(store, group)["copies"]:
        raise ServiceError(
            f"group {group} is run by an earlier release, which names would stop; upgrade it first"
        )
    # Of two that write together, the later fences the earlier.
    with closing(store.writer(SETTINGS)) as writer:
        if (stored := store.settings(wait=True)) is None:
            raise SettingError(f"group {group} has not started")
        serial = max((each.serial for each in stored.namings), default=0) + 1
        live = clusterer.models.keys() - {cluster}
        stored.namings = [each for each in stored.namings if each.cluster in live]
        stored.namings.append(Naming(serial, cluster, clusterer.names.get(cluster)))
        store.put_settings(writer, stored, group)
    return clusterer.names
