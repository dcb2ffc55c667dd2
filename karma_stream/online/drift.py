"""Look into a monitor that has crossed its threshold, and move a cluster that has drifted."""

from typing import Any

import numpy as np
from scipy.special import chdtri, ndtr

from karma_stream.arma import passes
from karma_stream.online import wording
from karma_stream.online.dependence import inflation
from karma_stream.online.monitor import LJUNG_BOX, SCORE, SPANS
from karma_stream.online.state import State
from karma_stream.online.step import LAGS
from karma_stream.online.store import Held

TRIGGERS = {SCORE: "score", LJUNG_BOX: "ljung_box"}
# A change that took this many of the cluster's windows to show is likely to be still going on.
_GRADUAL = 90


def confirmed(state: State, row: int) -> int | None:
    """The signal that stands above its threshold once dependence is allowed for, if one does."""
    monitors = state.books.monitors
    for signal, name in TRIGGERS.items():
        reading = monitors.readings[row, signal]
        if reading["statistic"] <= state.threshold(name):
            continue
        if state.settings.calibration == "chi2":
            return signal
        signals, marks = monitors.history(row)
        columns = slice(0, -1) if signal == SCORE else slice(-1, None)
        factor = inflation(signals, marks["key"], int(reading["span"]), columns)
        known = monitors.inflation[row, signal, SPANS.index(reading["span"]) :]
        reading["statistic"] *= min(known[0] / factor, 1.0)
        np.maximum(known, factor, out=known)
        if reading["statistic"] > state.threshold(name):
            return signal
    return None


def onset_of(state: State, row: int, signal: int) -> int:
    """The index of the first window of the span that departs most."""
    span = state.books.monitors.readings[row, signal]["span"]
    return int(state.books.monitors.history(row)[1]["index"][-span])


def monitor_evidence(state: State, row: int, signal: int) -> dict[str, Any]:
    """What a monitor's reading says, for an alert."""
    monitors, name = state.books.monitors, TRIGGERS[signal]
    reading, threshold = monitors.readings[row, signal], state.threshold(name)
    grouped, df = monitors.grouped_ljung_box(row, int(reading["span"]))
    evidence = {"trigger": name, "statistic": reading["statistic"], "threshold": threshold}
    if state.settings.calibration == "chi2":
        evidence |= {"statistic": grouped, "threshold": chdtri(df, ndtr(-np.sqrt(threshold)))}
    else:
        evidence |= {"effect": reading["effect"]}
    return evidence | {"ljung_box": grouped, "ljung_box_df": df}


def move(state: State, row: int, windows: Held, onset: int, evidence: dict[str, Any]) -> None:
    """Announce that a cluster now behaves as `windows` do, and anchor it to them."""
    before, panel = state.books.clusters.reference[row].copy(), windows.panel()
    after = state.fit(panel, before)
    gains = state.log_losses(panel, [before, after]) @ [1, -1]
    what = wording.difference(state.arma(before), state.arma(after))
    if evidence["trigger"] == "ljung_box":
        what, gains = _new_pattern(state, row, windows, onset)
    keys = state.keys.most_involved(windows.tags["key"], gains)
    state.raise_alert(
        "drift",
        state.id(row),
        f"Cluster {state.id(row)} has changed since about window {onset:,}: "
        f"it shows {what}. {wording.check(keys)}",
        **evidence,
        before=before,
        after=after,
        onset=onset,
        windows=windows.size,
        keys=keys,
    )
    _hold_back(state.tallies[row], evidence.get("effect", 0.0), windows.size >= _GRADUAL)
    with state.regrouping(onset):
        state.anchor(row, after, panel)
        state.books.store.replace(row, windows)
        state.books.pool.forget(windows.indices)
    tally = state.tallies[row]
    tally["last_seen"], tally["usual_weight"] = state.now, min(tally["usual_weight"], 20)
    state.restart_shares()


def _new_pattern(state: State, row: int, windows: Held, onset: int) -> tuple[str, np.ndarray]:
    """Name the lag at which the residuals changed most, and say how much each window shows it."""
    model, held = state.books.clusters.reference[row, None], state.books.store.held(row)
    earlier, later = (
        passes.autocorrelations(some.panel(), np.zeros(some.size), model, state.p, LAGS)
        for some in (held.take(held.indices < onset), windows)
    )
    usual = earlier.mean(axis=0) if len(earlier) else np.zeros(LAGS)
    change = later.mean(axis=0) - usual
    lag = int(np.abs(change).argmax())
    if abs(change[lag]) < 3.5 * later[:, lag].std() / np.sqrt(len(later)):
        return "a change in patterns that its model leaves out", np.square(later).sum(axis=1)
    strength = "stronger" if abs(later[:, lag].mean()) > abs(usual[lag]) else "weaker"
    shown = (later[:, lag] - usual[lag]) * np.sign(change[lag])
    return f"a {strength} echo between samples {lag + 1} apart", shown


def _hold_back(tally: np.void, effect: float, gradual: bool) -> None:
    """Ask more of the next alert for a while, and for longer each time one follows closely.

    A ramp is then one event and not a string of them, and a cluster that is always wandering
    raises alerts ever more rarely.
    """
    soon = tally["windows"] - tally["alerted_at"] < 4 * max(tally["patience"], 150)
    tally["patience"] = min(max(3 * tally["patience"] * soon, 1000 if gradual else 200), 20_000)
    tally["hold"] = min(3 * effect, 2.0 if soon or gradual else 1.2)
    tally["alerted_at"] = tally["windows"]
