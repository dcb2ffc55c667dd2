"""Windows moving between clusters: a key that switches, and shares that shift."""

import numpy as np

from karma_stream.alerts import wording
from karma_stream.online.dependence import inflation
from karma_stream.online.keys import NO_KEY
from karma_stream.online.shares import SPANS
from karma_stream.online.state import IN_RUNS, State

# Keys on the same move that are this far toward the threshold are named in the same alert.
_ALONG, _ALONG_WITH_A_CROWD = 0.7, 0.25
_MOST_NAMED = 1000
# A shift that this few keys account for is theirs to report, as a switch.
_FEW_KEYS = 10


def look_at_keys(state: State) -> None:
    """Rehome the keys that have moved, with one alert for each pair of clusters."""
    table, threshold = state.keys.table, state.threshold("switch")
    state.progress["switching"] = 0
    odds = state.keys.odds()
    over = table[odds > threshold]
    for home, rival in sorted(set(zip(over["home"].tolist(), over["rival"].tolist(), strict=True))):
        same_move = (table["home"] == home) & (table["rival"] == rival)
        slots = np.flatnonzero(same_move & (odds > _ALONG * threshold))
        if len(slots) > _FEW_KEYS:
            slots = np.flatnonzero(same_move & (odds > _ALONG_WITH_A_CROWD * threshold))
        odds[slots] = 0
        _announce(state, slots, home, rival)
        table["home"][slots], table["windows"][slots] = rival, table["lead"][slots]
        table["last_home"][slots] = state.now
        for name in ("away", "evidence", "streak"):
            table[name][slots] = 0


def _announce(state: State, slots: np.ndarray, home: int, rival: int) -> None:
    rows = [np.flatnonzero(state.tallies["id"] == cluster) for cluster in (home, rival)]
    if not all(len(row) for row in rows):
        return
    keys = state.keys.table[slots]
    told = keys["settled"] == 0
    # A key that left just as a cluster was born or moved under its feet is part of that alert.
    for changed in state.tallies["changed"][np.concatenate(rows)]:
        told |= (keys["last_home"] < changed) & (changed <= keys["onset"])
    slots = slots[~told]
    keys = state.keys.table[slots]
    if not (keys["evidence"] > state.threshold("switch")).any():
        return
    names, onset = (
        [state.keys.names[slot] for slot in slots[:_MOST_NAMED]],
        int(keys["onset"].min()),
    )
    verb, pronoun = ("behaves", "it") if len(slots) == 1 else ("behave", "they")
    state.raise_alert(
        "switch",
        rival,
        f"{wording.names(names, len(slots))} now {verb} like cluster {rival}; "
        f"until about {state.when(onset)} {pronoun} behaved like cluster {home}.",
        trigger="switch",
        statistic=keys["evidence"].max(),
        threshold=state.threshold("switch"),
        before=state.books.clusters.live[rows[0][0]],
        after=state.books.clusters.live[rows[1][0]],
        onset=onset,
        windows=keys["strayed"].sum(),
        keys=names,
        from_cluster=home,
        to_cluster=rival,
    )


def look_at_shares(state: State) -> None:
    """Raise `mix_shift` if the shares' move is real and nothing else explains it."""
    progress, shares = state.progress, state.books.shares
    span, entries = int(progress["mix_span"]), shares.history()
    signals = np.eye(len(state.tallies))[entries["row"]]
    known, place = shares.inflation, SPANS.index(span)
    factor = inflation(signals, entries["key"], span, slice(None))
    factor = max(factor, _run_length(state, span)) * _part_round(entries["key"], span)
    statistic = progress["mix_statistic"] * known[place] / factor
    known[place] = factor
    progress["mix_statistic"] = 0.0
    if statistic <= state.threshold("mix_shift"):
        return
    recent, (before, after) = entries[-span:], shares.compare(span)
    onset, moved = int(recent["index"][0]), np.abs(after - before).sum() / 2
    if state.now - onset - span > 0.6 * moved * span + _usual_outliers(state) * span:
        progress["mix_wait_until"] = state.now + 2 * state.settings.batch_size
        return  # the missing windows are in the pool, and may yet prove a drift
    if not _switches_explain(state, entries, span, moved):
        _announce_shift(state, statistic, recent, before, after)
        _hold_back(state, moved)
    state.restart_shares()


def _run_length(state: State, span: int) -> float:
    """The inflation that follows from windows arriving kind by kind, as in a sorted fleet.

    This rests on the whole stream, since the monitor's own history may lie within one run.
    """
    alike = state.run_correlation()
    if alike < IN_RUNS:
        return 1.0
    keys = (state.keys.table["last_seen"] > 0).sum()
    if span < 1.5 * keys or state.books.shares.seen[0] - span < 2 * keys:
        return 1e4  # less than a round of such a fleet says nothing of its shares
    return float((1 + alike) / max(1 - alike, 1e-3))


def _part_round(slots: np.ndarray, span: int) -> float:
    """Part of one round of the keys shows only a moment, which may pass, so it counts for less."""
    keys = len(np.unique(slots))
    return max(1.5 * keys / span, 1.0) if 4 * keys < len(slots) else 1.0


def _usual_outliers(state: State) -> float:
    return float(state.tallies["outliers"].sum() / max(state.tallies["windows"].sum(), 1))


def _switches_explain(state: State, entries: np.ndarray, span: int, moved: float) -> bool:
    """Whether a few keys that left a steady home account for most of the shift."""
    slots, keys = np.unique(entries["key"], return_inverse=True)
    counts = np.zeros((len(slots), len(state.tallies)))
    np.add.at(counts, (keys[:-span], entries["row"][:-span]), 1)
    steady = (counts.max(axis=1) >= np.maximum(5, 0.9 * counts.sum(axis=1))) & (slots != NO_KEY)
    recent, homes = keys[-span:], counts.argmax(axis=1)
    strays = recent[steady[recent] & (entries["row"][-span:] != homes[recent])]
    return bool(np.sort(np.bincount(strays))[-_FEW_KEYS:].sum() >= 0.5 * moved * span)


def _announce_shift(
    state: State, statistic: float, recent: np.ndarray, before: np.ndarray, after: np.ndarray
) -> None:
    ids, onset = [str(cluster) for cluster in state.tallies["id"]], int(recent["index"][0])
    up, down = int((after - before).argmax()), int((after - before).argmin())
    most = int(np.abs(after - before).argmax())
    state.raise_alert(
        "mix_shift",
        state.id(most),
        f"The mix has changed since about {state.when(onset)}: cluster {ids[up]} went from "
        f"{before[up]:.0%} to {after[up]:.0%} of windows, and cluster {ids[down]} from "
        f"{before[down]:.0%} to {after[down]:.0%}. Check for sources that started, stopped or "
        "changed mode.",
        trigger="mix_shift",
        statistic=statistic,
        threshold=state.threshold("mix_shift"),
        shares_before=dict(zip(ids, before.tolist(), strict=True)),
        shares_after=dict(zip(ids, after.tolist(), strict=True)),
        onset=onset,
        windows=len(recent),
        keys=state.keys.most_involved(recent["key"][recent["row"] == up]),
    )


def _hold_back(state: State, moved: float) -> None:
    """As for drift: ask more of the next alert, and for longer each time one follows closely."""
    progress = state.progress
    soon = state.now - progress["mix_alerted_at"] < 4 * progress["mix_patience"]
    progress["mix_patience"] = min(max(3 * progress["mix_patience"] * soon, 600), 60_000)
    progress["mix_hold"] = 4 * moved if soon else min(2 * moved, 0.3)
    progress["mix_alerted_at"] = state.now
