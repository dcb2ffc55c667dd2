"""Look into a monitor that has crossed its threshold, and move a cluster that has drifted."""

from typing import Any

import numpy as np
from scipy.special import chdtri, ndtr

from karma_stream.alerts import wording
from karma_stream.arma import passes
from karma_stream.online import dependence
from karma_stream.online.monitor import BASELINE, LJUNG_BOX, SCORE, SPANS
from karma_stream.online.state import State
from karma_stream.online.step import LAGS
from karma_stream.online.store import Held
from karma_stream.online.tails import long_tail

TRIGGERS = {SCORE: "score", LJUNG_BOX: "ljung_box"}
# A change that took this many of the cluster's windows to show is likely to be still going on.
_GRADUAL = 90
# A shift of the score that no change of window length accounts for.
_BEYOND_LENGTH = 1.3


def confirmed(state: State, row: int) -> int | None:
    """The signal that stands above its threshold once dependence is allowed for, if one does."""
    monitors = state.books.monitors
    for signal, name in TRIGGERS.items():
        reading = monitors.readings[row, signal]
        if reading["statistic"] <= state.threshold(name):
            continue
        if state.settings.calibration == "chi2":
            return signal
        _discount(state, row, signal)
        if reading["statistic"] <= state.threshold(name):
            continue
        plain = signal == SCORE and reading["effect"] > _BEYOND_LENGTH
        if plain or not _lengths_changed(monitors.history(row)[1]["length"], int(reading["span"])):
            return signal
        state.settle_again(row)
    return None


def _lengths_changed(lengths: np.ndarray, span: int) -> bool:
    """The bias of a window's own fit depends on its length, so new lengths need a new baseline."""
    logs = np.log(lengths)
    before, since = logs[: min(len(logs) - span, BASELINE // 2)], logs[-span:]
    chance = 4 * before.std() * np.sqrt(1 / span + 1 / len(before))
    return bool(abs(since.mean() - before.mean()) > 0.15 + chance)


def _discount(state: State, row: int, signal: int) -> None:
    """Mark a reading down for dependence between windows, and for a long tail in its direction."""
    monitors = state.books.monitors
    (signals, marks), reading = monitors.history(row), monitors.readings[row, signal]
    span, columns = int(reading["span"]), slice(0, -1) if signal == SCORE else slice(-1, None)
    held, reference = watched(state, row, 0), state.books.clusters.reference[row]
    recent = held.indices >= marks["index"][-min(span, max(held.size // 2, 1))]
    shared = dependence.shared_noise(
        held.samples, held.tags["length"], state.arma(reference), recent
    )
    factor = dependence.inflation(signals, marks["key"], span, columns, shared)
    known, place = monitors.inflation[row, signal], SPANS.index(span)
    reading["statistic"] *= known[place] / factor / long_tail(signals[:, columns], span)
    known[place] = factor


def watched(state: State, row: int, since: int) -> Held:
    """The stored windows that a cluster's monitor has seen, whichever ring they are in."""
    indices = state.books.monitors.history(row)[1]["index"]
    return state.books.store.held(among=indices[indices >= since])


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
    gains = state.preference(panel, before, after)
    what = wording.change(state.arma(before), state.arma(after))
    if evidence["trigger"] == "ljung_box":
        what, gains = _new_pattern(state, row, windows, onset)
    keys = state.keys.most_involved(windows.tags["key"], gains)
    state.raise_alert(
        "drift",
        state.id(row),
        f"Cluster {state.id(row)} has changed since about {state.when(onset)}: "
        f"it shows {what}. {wording.check(keys)}",
        **evidence,
        before=before,
        after=after,
        onset=onset,
        windows=windows.size,
        keys=keys,
    )
    _hold_back(state, row, evidence, onset)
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


def _hold_back(state: State, row: int, evidence: dict[str, Any], onset: int) -> None:
    """For a while, ask more of a further move the same way, so that a ramp is one event.

    A third alert in close succession marks a cluster that wanders. From then on the hold applies
    in every direction and lasts longer each time, so its alerts grow ever rarer.
    """
    tally, monitors = state.tallies[row], state.books.monitors
    signals, marks = monitors.history(row)
    recent = marks["index"] >= onset
    soon = tally["windows"] - tally["alerted_at"] < 3 * max(tally["patience"], 200)
    tally["repeats"], tally["alerted_at"] = (tally["repeats"] + 1) * soon, tally["windows"]
    gradual = recent.sum() >= _GRADUAL
    tally["patience"] = min(max(2.5 * tally["patience"] * soon, 2000 if gradual else 200), 20_000)
    tally["hold"] = min(4 * evidence.get("effect", 0.0), 2.2 if soon or gradual else 1.2)
    monitors.heading[row] = 0.0
    if evidence["trigger"] == "score" and tally["repeats"] < 2 and 0 < recent.sum() < len(recent):
        monitors.heading[row] = (signals[recent].mean(axis=0) - signals[~recent].mean(axis=0))[:-1]
