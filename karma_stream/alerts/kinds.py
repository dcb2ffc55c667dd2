"""The kinds of alert. The learner, the report and the service all read this table."""

from typing import NamedTuple


class Kind(NamedTuple):
    """What the rest of the package needs to know about one kind of alert."""

    title: str
    # For the report. It may use {cluster}, {from_cluster}, {to_cluster} and {keys}.
    headline: str
    # Whether the stream's behaviour changed: it sets `drift_detected` and brings a review forward.
    is_change: bool = False
    # Whether it may give out or end an id, or restart a baseline. The service then stores the
    # model, as a replay on another processor might round differently and decide otherwise.
    alters_clusters: bool = False


# From the most pressing to the least.
KINDS = {
    "new_cluster": Kind(
        "New behaviour",
        "A new behaviour appeared: cluster {cluster}",
        is_change=True,
        alters_clusters=True,
    ),
    "drift": Kind(
        "Drift", "Cluster {cluster} changed its behaviour", is_change=True, alters_clusters=True
    ),
    "mix_shift": Kind(
        "Mix shift", "The clusters' shares changed", is_change=True, alters_clusters=True
    ),
    "switch": Kind("Switch", "{keys} moved from cluster {from_cluster} to {to_cluster}"),
    "merged": Kind(
        "Merged", "Cluster {from_cluster} merged into cluster {to_cluster}", alters_clusters=True
    ),
    "retired": Kind("Retired", "Cluster {cluster} fell out of use", alters_clusters=True),
}
