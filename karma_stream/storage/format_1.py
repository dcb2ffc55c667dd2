"""Read format 1, which was the learner's memory layout, as version 1 of each section.

This module is frozen. It imports no constant or layout from the learner, so that those can change.
"""

import io
from tokenize import TokenError
from typing import Any

import numpy as np

from karma_stream.storage.section import Section

_Arrays = dict[str, np.ndarray]
_TIMES_KNOWN = 4096
_STATS = "id changed last_seen windows outliers settles_at share length"
_USUAL = "usual_weight usual_mean usual_variance"
_STRAYING = "last_home away strayed streak rival lead onset evidence settled"


def sections(header: dict[str, Any], data: memoryview) -> list[Section]:
    """From the file's JSON and the bytes after it, which are arrays in NumPy's `.npy` layout."""
    body = io.BytesIO(data)
    try:
        arrays = {n: np.lib.format.read_array(body, allow_pickle=False) for n in header["arrays"]}
    except (SyntaxError, TokenError) as error:
        raise ValueError(error) from None
    contents = _before_warmup(header, arrays)
    if state := header["state"]:
        contents |= _clustering(state, arrays) | _monitors(arrays)
    return [Section(name, 1, content) for name, content in contents.items()]


def _before_warmup(header: dict[str, Any], arrays: _Arrays) -> dict[str, dict[str, Any]]:
    changes = header["state"]["changes"] if header["state"] else 0
    return {
        "settings": header["settings"],
        "learner": {
            "choice": header["choice"],
            "metadata": header["metadata"],
            "drift_detected": changes > header["call_began"],
        },
        "waiting": {
            "samples": arrays["waiting.values"],
            "lengths": arrays["waiting.lengths"],
            "keys": [key for key, _ in header["waiting"]],
            "times": [time for _, time in header["waiting"]],
        },
    }


def _clustering(state: dict[str, Any], arrays: _Arrays) -> dict[str, dict[str, Any]]:
    progress, keys, times = arrays["progress"], arrays["keys"], state["times"]
    now = int(progress["index"][0])
    copied = ("next_id", "next_upkeep", "next_review", "review_gap", "last_refit")
    return {
        "family": {"order": state["order"], "by_squares": True},
        "progress": {name: state[name] for name in copied}
        | _fields("counters", progress, "last_cluster repeats", windows="index"),
        "clusters": _fields("stats", arrays["clusters.tallies"], f"{_STATS} {_USUAL}")
        | {name: arrays[f"clusters.{name}"] for name in ("live", "reference", "information")}
        | {"declined": arrays["declined"]},
        "keys": {"names": state["keys"]}
        | _fields("table", keys, "last_seen home windows", outlier_run="odd"),
        "store": _store(arrays, "store"),
        "pool": _store(arrays, "pool"),
        "alerts": {
            "waiting": state["alerts"],
            "times": [times[i % len(times)] for i in range(max(now - _TIMES_KNOWN, 0), now)],
        },
    }


def _store(arrays: _Arrays, name: str) -> dict[str, Any]:
    tags, added, samples = (arrays[f"{name}.{part}"] for part in ("tags", "added", "samples"))
    ends = tags["length"].cumsum().reshape(tags.shape)
    if ends[-1, -1] != len(samples):
        raise ValueError(f"{name}.samples has the wrong length")
    tags, ends = _unrolled(tags, added), _unrolled(ends, added)
    pieces = [samples[end - n : end] for end, n in zip(ends, tags["length"], strict=True)]
    return {"added": added, "tags": tags, "samples": np.concatenate([samples[:0], *pieces])}


def _monitors(arrays: _Arrays) -> dict[str, dict[str, Any]]:
    progress, seen = arrays["progress"], arrays["shares.seen"]
    test = {
        name: f"mix_{name}"
        for name in ("statistic", "span", "hold", "patience", "alerted_at", "wait_until")
    }
    continued, ended = arrays["strays"][:, None]
    return {
        "new_kinds": {
            "searches.wait": progress["look_at_outliers"] - progress["outliers"],
            "searches.crowded": np.zeros(1, np.int64),
            "searches.cluster_at": np.zeros(1, np.int64),
        },
        "drift": _drift(arrays),
        "switch": _fields("keys", arrays["keys"], _STRAYING)
        | {
            "stream.continued": continued,
            "stream.ended": ended,
            "stream.due": progress["switching"],
        },
        "mix": _fields("test", progress, "", **test)
        | {name: arrays[f"shares.{name}"] for name in ("baseline", "inflation")}
        | {"seen": int(seen[0]), "entries": _unrolled(arrays["shares.entries"][None], seen)},
    }


def _drift(arrays: _Arrays) -> dict[str, Any]:
    """Format 1 kept the score's columns, then the deviate's, then Ljung-Box and its df."""
    old = {name.removeprefix("monitors."): array for name, array in arrays.items()}
    size, sums = old["heading"].shape[1], _unrolled(old["sums"], old["seen"] + 1)
    deviate, ljung_box, df = sums[:, size:].T
    return {
        **{name: old[name] for name in ("seen", "inflation", "heading", "readings")},
        **_fields(
            "holds", arrays["clusters.tallies"], "patience alerted_at repeats", effect="hold"
        ),
        "marks": _unrolled(old["marks"], old["seen"] + 1),
        "marks.deviate_total": deviate,
        "marks.ljung_box_total": ljung_box,
        "marks.df_total": df,
        "score_totals": sums[:, :size],
        "score_baseline": old["baseline"][:, :size],
        "score_mean": old["mean"][:, :size],
        "score_covariance": old["covariance"][:, :size, :size],
        "score_factor": old["factor"],
        "deviate.baseline": old["baseline"][:, size],
        "deviate.mean": old["mean"][:, size],
        "deviate.variance": old["covariance"][:, size, size],
    }


def _fields(prefix: str, records: np.ndarray, same: str, **renamed: str) -> _Arrays:
    """An array for each field that keeps its name, and for each given as new="old"."""
    names = {name: name for name in same.split()} | renamed
    return {f"{prefix}.{new}": records[old] for new, old in names.items()}


def _unrolled(rings: np.ndarray, added: np.ndarray) -> np.ndarray:
    """The places in use, oldest first, one ring after another."""
    capacity = rings.shape[1]
    return np.concatenate(
        [
            ring[np.arange(max(count - capacity, 0), count) % capacity]
            for ring, count in zip(rings, added.tolist(), strict=True)
        ]
    )
