"""What a model file holds: a learner taken apart into named values and arrays, and put together.

The names and layouts here are format 1. A change to any array of `Books` needs a new format and
a migration; the fixture in the tests fails without one.
"""

from collections.abc import Iterator
from dataclasses import asdict
from typing import Any

import numpy as np

from karma_stream.alerts.alert import Alert
from karma_stream.arma.order import check_order
from karma_stream.online import monitor, shares
from karma_stream.online.clusters import Clusters
from karma_stream.online.feed import Feed
from karma_stream.online.keys import KEY, NO_KEY
from karma_stream.online.state import State
from karma_stream.online.store import WIDEST, Store
from karma_stream.windows.panel import lay_out

Arrays = dict[str, np.ndarray]
_COUNTERS = ("changes", "next_id", "next_upkeep", "next_review", "review_gap", "last_refit")


def take_apart(feed: Feed) -> tuple[dict[str, Any], Arrays]:
    values, _, lengths = lay_out([series for series, _, _ in feed.waiting])
    header: dict[str, Any] = {
        "settings": asdict(feed.settings),
        "choice": feed.choice,
        "waiting": [labels for _, *labels in feed.waiting],
        "state": None,
    }
    arrays = {"waiting.values": values, "waiting.lengths": lengths}
    if state := feed.state:
        header["state"] = {name: getattr(state, name) for name in _COUNTERS} | {
            "order": state.order,
            "keys": state.keys.names,
            "times": state.times.tolist(),
            "alerts": [asdict(alert) for alert in state.alerts],
        }
        arrays |= dict(_fixed_arrays(state))
        arrays |= {"keys": state.keys.table[: len(state.keys.names)], "declined": state.declined}
        for name, store in _stores(state):
            arrays[f"{name}.samples"] = store.samples[_used(store)]
    return header, arrays


def put_together(feed: Feed, header: dict[str, Any], arrays: Arrays) -> None:
    """Fill a new feed. Raises ValueError, KeyError or TypeError where the parts do not fit."""
    feed.choice = header["choice"]
    if saved := header["state"]:
        feed.state = _state(feed, saved, arrays)
        feed.preprocessing = feed.state.preprocessing
    rows = np.split(arrays["waiting.values"], arrays["waiting.lengths"].cumsum())[:-1]
    feed.waiting = [
        (feed.preprocessing.clean(row), key, time)
        for row, (key, time) in zip(rows, header["waiting"], strict=True)
    ]


def _state(feed: Feed, saved: dict[str, Any], arrays: Arrays) -> State:
    state, k = State(feed.settings, check_order(saved["order"])), len(arrays["clusters.live"])
    width = int(max(arrays["store.tags"]["length"].max(), arrays["pool.tags"]["length"].max(), 1))
    _require(k > 0 and width <= WIDEST and len(arrays["keys"]) == len(saved["keys"]))
    _require(np.can_cast(arrays["keys"].dtype, KEY, "equiv"))
    state.keys.restore(saved["keys"], arrays["keys"].astype(KEY))
    state.books = state.books._replace(
        clusters=Clusters.empty(k, state.size),
        monitors=monitor.Monitors.empty(k, state.size),
        shares=shares.Shares.empty(k),
        store=Store.empty(k, width),
        pool=Store.empty(1, width),
        keys=state.keys.table,
    )
    for name, array in _fixed_arrays(state):
        _require(arrays[name].shape == array.shape)
        _require(np.can_cast(arrays[name].dtype, array.dtype, "equiv"))
        array[...] = arrays[name]
    for name, store in _stores(state):
        store.samples[_used(store)] = arrays[f"{name}.samples"]
    for name in _COUNTERS:
        setattr(state, name, int(saved[name]))
    state.times[:] = np.fromiter(saved["times"], object)
    state.alerts.extend(Alert(**fields) for fields in saved["alerts"])
    state.declined = arrays["declined"].reshape(-1, state.size)
    state.set_rules()
    _check_indices(state)
    return state


def _fixed_arrays(state: State) -> Iterator[tuple[str, np.ndarray]]:
    """The arrays whose shapes follow from the order and the number of clusters."""
    yield "progress", state.books.progress
    yield "strays", state.books.strays
    for group in ("clusters", "monitors", "shares", "store", "pool"):
        for field, array in getattr(state.books, group)._asdict().items():
            if field != "samples":
                yield f"{group}.{field}", array


def _stores(state: State) -> list[tuple[str, Store]]:
    return [("store", state.books.store), ("pool", state.books.pool)]


def _used(store: Store) -> np.ndarray:
    return np.arange(store.samples.shape[2]) < store.tags["length"][:, :, None]


def _check_indices(state: State) -> None:
    """Kernels do not check bounds, so nothing that they index by is taken on trust."""
    books, keys = state.books, len(state.keys.names)
    rows = books.shares.entries["row"]
    _require(rows.min() >= 0 and rows.max() < len(state.tallies))
    _require(books.shares.seen[0] >= 0 and books.monitors.seen.min() >= 0)
    _require(state.next_upkeep > state.now >= 0 and np.isfinite(books.clusters.live).all())
    for _, store in _stores(state):
        held = store.tags[store.tags["length"] != 0]
        _require((held["length"] > state.p).all())
        _require(((held["key"] >= NO_KEY) & (held["key"] < keys)).all())


def _require(condition: Any) -> None:
    if not condition:
        raise ValueError("its parts do not fit together")
