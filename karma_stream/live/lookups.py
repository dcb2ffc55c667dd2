"""What an operator can look up, as the JSON that the routes and `status` give."""

from __future__ import annotations

import re
from typing import Any

from karma_stream.alerts.alert import SEVERITIES, Alert
from karma_stream.alerts.kinds import is_announced
from karma_stream.live.directory import Listing
from karma_stream.live.view import LiveView
from karma_stream.var.var_model import VAR
from karma_stream.windows.window import Key
from karma_stream.words.models import descriptions

Document = dict[str, Any]

_RECENT = 20


def alerts(view: LiveView) -> Document:
    """The open alerts, worst first, and the latest of those that are announced."""
    known = view.log.newest_first()
    announced = [each for each in known if is_announced(each.kind, each.severity, each.evidence)]
    return {"open": _open(view, known), "recent": _recent(announced)}


def clusters(view: LiveView) -> Document:
    """The clusters, of which there are none during warm-up."""
    clusterer = view.engine.clusterer
    phrases = descriptions(status := clusterer.status())
    found = [
        {
            "id": each.id,
            "name": each.name,
            "description": phrases[each.id],
            "windows": each.windows,
            "outliers": each.outliers,
            "share": each.share,
            "order": list(each.model.order),
            "phi": each.model.phi.tolist(),
            "theta": each.model.theta.tolist(),
        }
        | ({"model": each.model.as_evidence()} if isinstance(each.model, VAR) else {})
        for each in status
    ]
    return {
        "ready": clusterer.clustering is not None,
        "windows": clusterer.count,
        "clusters": found,
    }


def key(view: LiveView, name: str) -> Document | None:
    """One key, or None if the group does not know it."""
    listings = view.directory.listings
    listing = next((listings[each] for each in _spellings(name) if each in listings), None)
    if listing is None:
        return None
    found = _key(view, listing, view.report.watched())
    return found | _alerts_on(view, [found])


def source(view: LiveView, name: str) -> Document | None:
    """One source with its keys, or None if the group does not know it."""
    names = _spellings(name)
    listings = [each for each in view.directory.listings.values() if each.source in names]
    if not listings:
        return None
    watched = view.report.watched()
    keys = [_key(view, each, watched) for each in sorted(listings, key=lambda each: str(each.key))]
    return {"source": listings[0].source, "keys": keys} | _alerts_on(view, keys)


def _spellings(name: str) -> list[Key]:
    """A path or an argument is text, even where the key is a number."""
    return [name, int(name)] if re.fullmatch("-?[0-9]{1,19}", name) else [name]


def _key(view: LiveView, listing: Listing, watched: frozenset[Key]) -> Document:
    home, open_ids = view.engine.standing(listing.key, listing.source)
    state, names = view.engine.state_of(listing.key, listing.source), view.engine.clusterer.names
    window: Document | None = None
    if listing.rejected:
        window = {"time": listing.time, "rejected": listing.rejected}
    elif listing.cluster >= 0:
        fields = ("time", "cluster", "outlier", "score", "mean")
        window = {name: getattr(listing, name) for name in fields}
    return {
        "key": listing.key,
        "source": listing.source,
        "cluster": home,
        "cluster_name": names.get(home),
        "state": state,
        "state_name": names.get(state),
        "latest_window": window,
        "watched": listing.key in watched,
        "open_alerts": open_ids,
        "rules": view.engine.rules.listing(listing.key),
    }


def _alerts_on(view: LiveView, found: list[Document]) -> Document:
    """A key may have joined an open alert that does not name it."""
    keys = {each["key"] for each in found}
    joined = {name for each in found for name in each["open_alerts"]}
    known = view.log.newest_first()
    named = [each for each in known if not keys.isdisjoint(each.evidence.get("keys") or ())]
    still = [each for each in known if each.id in joined]
    return {"open": _open(view, still), "recent": _recent(named)}


def _open(view: LiveView, candidates: list[Alert]) -> list[Document]:
    incidents = view.engine.pager.incidents.by_id
    found = [each for each in candidates if each.id in incidents]
    found.sort(key=lambda each: -SEVERITIES.index(each.severity))
    return [each.to_dict() | {"open_keys": list(incidents[each.id].open)} for each in found]


def _recent(newest_first: list[Alert]) -> list[Document]:
    return [each.to_dict() for each in newest_first[:_RECENT]]
