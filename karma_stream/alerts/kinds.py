"""The kinds of alert. The learner, the report and the service all read this table."""

from collections.abc import Collection
from typing import Any, NamedTuple

from karma_stream.alerts.alert import INFO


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
    # Whether it is raised by the watch on keys and sources, and not by the clusters.
    on_keys: bool = False
    # False for housekeeping, which is always `info`.
    pages: bool = True
    # In place of the headline, where the evidence says that the values went up, or down.
    up_and_down: tuple[str, ...] = ()


# From the most pressing to the least.
KINDS = {
    "silence": Kind("Silence", "{keys} stopped sending", on_keys=True),
    "flatline": Kind("Flatline", "{keys} stuck at one value", on_keys=True),
    "level": Kind(
        "Level", "{keys} changed level", on_keys=True, up_and_down=("{keys} rose", "{keys} fell")
    ),
    "amplitude": Kind(
        "Amplitude",
        "{keys} became louder or quieter",
        on_keys=True,
        up_and_down=("{keys} became louder", "{keys} became quieter"),
    ),
    "spike": Kind(
        "Spike", "{keys} had a spike", on_keys=True, up_and_down=("{keys} spiked", "{keys} dipped")
    ),
    "dynamics": Kind("Dynamics", "{keys} changed rhythm", on_keys=True),
    "new_cluster": Kind(
        "New behaviour",
        "A new behaviour appeared: {cluster}",
        is_change=True,
        alters_clusters=True,
    ),
    "drift": Kind("Drift", "{cluster} changed its behaviour", is_change=True, alters_clusters=True),
    "mix_shift": Kind(
        "Mix shift", "The clusters' shares changed", is_change=True, alters_clusters=True
    ),
    "switch": Kind("Switch", "{keys} moved from {from_cluster} to {to_cluster}"),
    "merged": Kind(
        "Merged",
        "{from_cluster} merged into {to_cluster}",
        alters_clusters=True,
        pages=False,
    ),
    "retired": Kind("Retired", "{cluster} fell out of use", alters_clusters=True, pages=False),
    "resolved": Kind("Resolved", "The alert on {keys} is over", on_keys=True, pages=False),
}
# The kinds in which a key stops or sticks, and so has no move of any direction or size.
OUTAGES = "silence", "flatline"


def concerns_a_page(severity: str, evidence: dict[str, Any]) -> bool:
    """Whether an alert is a page, or the end of one."""
    return evidence.get("resolves_severity", severity) != INFO


def is_announced(kind: str, severity: str, evidence: dict[str, Any]) -> bool:
    """Whether an alert is shown or sent unasked: any on clusters, a page, or the end of a page."""
    on_keys = kind in KINDS and KINDS[kind].on_keys
    return not on_keys or concerns_a_page(severity, evidence)


def will_resolve(mute: Collection[str] | None, unmuted_at: float, raised: float) -> bool:
    """Whether an alert on keys that was `raised` at some time gets a `resolved` at its end.

    `mute` is the setting, and `unmuted_at` the time when `resolved` was last taken out of it.
    """
    return "resolved" not in (mute or ()) and raised >= unmuted_at
