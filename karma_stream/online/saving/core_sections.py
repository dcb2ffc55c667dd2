"""The sections that hold a ready learner's clusters, keys, stored windows and alerts."""

from dataclasses import asdict, fields
from typing import Any

import numpy as np

from karma_stream.online.core.alert_queue import TIMES_KNOWN
from karma_stream.online.core.clustering import Clustering, Schedule
from karma_stream.online.core.clusters import Clusters
from karma_stream.online.core.keys import Keys
from karma_stream.online.core.renumbering import each_oldest_first
from karma_stream.online.core.window_store import CAPACITY, TAG, WindowStore
from karma_stream.online.driver import upkeep_gap
from karma_stream.online.families import choice
from karma_stream.online.learner_settings import LearnerSettings
from karma_stream.storage.section import Section
from karma_stream.windows.collection import KEY_TYPES, TIME_TYPES

VERSIONS = {
    "family": 2,  # 2 added `name`; before it there was only the ARMA family
    "progress": 2,  # 2 added the allowance of searches
    "clusters": 3,  # 2 added `split_due`, and 3 `taught`
    "keys": 1,
    "store": 1,
    "pool": 1,
    "alerts": 3,  # version 1 also holds the alerts that wait; 3 added the earlier times
}


def save(clustering: Clustering) -> dict[str, dict[str, Any]]:
    """Each section's content."""
    family, keys, alerts = clustering.family, clustering.keys, clustering.alerts
    progress = {
        "next_id": clustering.next_id,
        "allowance": sorted(clustering.allowance.paid_by.items()),
    }
    return {
        "family": family.saved() | {"name": family.name},
        "progress": progress | asdict(clustering.schedule) | {"counters": clustering.counters},
        "clusters": clustering.clusters._asdict() | {"declined": clustering.declined},
        "keys": {"names": keys.names, "table": keys.table[: len(keys.names)]},
        "store": _save_store(clustering.store),
        "pool": _save_store(clustering.pool),
        "alerts": {
            "times": alerts.recent_times(clustering.now),
            "earlier": alerts.earlier_times(clustering.now),
        },
    }


def restore(settings: LearnerSettings, sections: dict[str, Section]) -> Clustering:
    """The reverse of `save`: a clustering that has no monitors yet."""
    clustering = Clustering(settings, choice.restored(settings, sections["family"]))
    _restore_progress(sections["progress"], clustering)
    _restore_clusters(sections["clusters"], clustering)
    _restore_keys(sections["keys"], clustering)
    store = _restore_store(sections["store"], clustering.count, clustering)
    pool = _restore_store(sections["pool"], 1, clustering)
    clustering.store, clustering.pool = store.widened(pool.width), pool.widened(store.width)
    _restore_times(sections["alerts"], clustering)
    return clustering


def _restore_progress(section: Section, clustering: Clustering) -> None:
    now = section.within(
        "counters.windows", section.fill("counters", clustering.counters)["windows"], 1
    )[0]
    clustering.next_id = section.integer("next_id")
    clustering.schedule = Schedule(*(section.integer(field.name) for field in fields(Schedule)))
    ahead = clustering.schedule.next_upkeep - now
    in_step = 0 < ahead <= upkeep_gap(clustering) and not ahead % clustering.settings.batch_size
    section.require(in_step, "next_upkeep")
    if section.version > 1:
        clustering.allowance.paid_by = dict(section.typed("allowance", list[tuple[str, int]]))


def _restore_clusters(section: Section, clustering: Clustering) -> None:
    family, count = clustering.family, section.length("live")
    section.require(count, "live", "is empty")
    clusters = clustering.clusters = Clusters.empty(count, family)
    for name in ("split_due", "taught")[section.version - 1 :]:
        section.content[f"stats.{name}"] = np.zeros(count, np.int64)
    for name, array in clusters._asdict().items():
        section.fill(name, array)
    clustering.declined = np.zeros((section.length("declined"), family.size))
    models = {"live": clusters.live, "reference": clusters.reference}
    for name, rows in (
        models | {"declined": section.fill("declined", clustering.declined)}
    ).items():
        section.require([*map(family.is_usable, rows)], name, "has a model that is not invertible")
    for name in clusters.stats.dtype.names or ():
        section.within(f"stats.{name}", clusters.stats[name], 0)
    family.check_information(section, clusters.information)
    ids = clusters.stats["id"]
    section.require(np.diff(np.r_[ids, clustering.next_id]) > 0, "stats.id")
    section.within("stats.last_seen", clusters.stats["last_seen"], 0, clustering.now)


def _restore_keys(section: Section, clustering: Clustering) -> None:
    keys = clustering.keys = Keys(section.list_of("names", KEY_TYPES))
    section.require(len(keys.slots) == len(keys.names), "names", "has a key twice")
    section.within(
        "table.windows", section.fill("table", keys.table[: len(keys.names)])["windows"], 0
    )


def _save_store(store: WindowStore) -> dict[str, Any]:
    used = each_oldest_first(store.added, CAPACITY)
    tags = store.tags[used]
    samples = store.samples[used][np.arange(store.width) < tags["length"][:, None]]
    return {"added": store.added, "tags": tags, "samples": samples}


def _restore_store(section: Section, rings: int, clustering: Clustering) -> WindowStore:
    added = section.within("added", section.fill("added", np.zeros(rings, np.int64)), 0)
    used = each_oldest_first(added, CAPACITY)
    tags = section.fill("tags", np.zeros(len(used[0]), TAG))
    lengths, family = tags["length"], clustering.family
    section.within("tags.length", lengths[lengths != 0], family.narrowest, family.widest)
    section.windows("tags", tags, clustering.now, len(clustering.keys.names))
    store = WindowStore.empty(rings, lengths.max(initial=1))
    rows = np.zeros((len(tags), store.width), store.samples.dtype)
    samples = section.fill("samples", np.zeros(lengths.sum(), rows.dtype))
    rows[np.arange(store.width) < lengths[:, None]] = samples
    store.added[:], store.tags[used], store.samples[used] = added, tags, rows
    return store


def _restore_times(section: Section, clustering: Clustering) -> None:
    times, now = section.list_of("times", TIME_TYPES), clustering.now
    section.require(len(times) == min(now, TIMES_KNOWN), "times", "has the wrong length")
    clustering.alerts.note_times(now - len(times), len(times), times)
    if section.version > 2:
        earlier = section.list_of("earlier", TIME_TYPES)
        whole = len(earlier) == len(clustering.alerts.earlier_times(now))
        section.require(whole, "earlier", "has the wrong length")
        clustering.alerts.restore_earlier(earlier, now)
