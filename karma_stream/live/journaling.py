"""What the two services have in common in keeping their state as a snapshot and a journal."""

from collections.abc import Iterable

import msgspec

from karma_stream.alerts.alert import Alert
from karma_stream.alerts.kinds import KINDS
from karma_stream.online.core.clustering import Clustering

to_msgpack = msgspec.msgpack.Encoder(enc_hook=lambda number: number.item()).encode


def decided_ids(
    before: Clustering | None, after: Clustering | None, raised: Iterable[Alert]
) -> bool:
    """Whether a step gave out or ended a cluster's id, so that a snapshot must follow it.

    In a replay, another kind of processor or a later release might round differently and decide
    otherwise.
    """
    return after is not before or any(KINDS[alert.kind].alters_clusters for alert in raised)
