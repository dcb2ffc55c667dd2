"""A service as of its last commit, read from its state folder whether or not it is running."""

from __future__ import annotations

from dataclasses import asdict
from pathlib import Path
from typing import Any

from karma_stream.live.first_model import as_stored
from karma_stream.online.learner_settings import ADJUSTABLE
from karma_stream.standalone.state_database import opened
from karma_stream.standalone.stored_pipeline import StoredPipeline
from karma_stream.storage.locking import is_locked


def load(folder: Path) -> StoredPipeline:
    """The stored pipeline, with the names that `name` has asked for but are not yet stored."""
    with opened(folder) as database:
        # The requests are read first. Any that the service has removed are then in its snapshot.
        namings, pipeline = database.namings(), StoredPipeline.load(database)
    pipeline.rename(namings)
    return pipeline


def name_cluster(folder: Path, cluster: int, name: str) -> dict[int, str]:
    """Return the names as they will be. A blank name takes the cluster's away."""
    clusterer = load(folder).engine.clusterer
    clusterer.rename(cluster, name)
    with opened(folder) as database:
        database.add_naming(cluster, name)
    return clusterer.names


def overview(folder: Path, pipeline: StoredPipeline) -> dict[str, Any]:
    """What it reads and how far it has come, and the settings that it can change."""
    state, is_running, settings = (
        pipeline.state,
        is_locked(folder),
        asdict(pipeline.engine.settings),
    )
    return {
        "queries": state.queries,
        "copies": int(is_running),
        "learner_url": state.url if is_running else None,
        "live": state.is_live,
        "read_until": state.position // 1000 if state.position and state.queries else None,
        "unsent": state.withheld,
        "settings": {name: as_stored(settings[name]) for name in ADJUSTABLE},
    }
