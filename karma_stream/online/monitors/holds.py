"""After a cluster's drift, ask more of a further move for a while, so that a ramp is one event.

A third alert in close succession marks a cluster that wanders. From then on the hold applies in
every direction and lasts longer each time, so its alerts grow ever rarer.
"""

import numpy as np

# A change that took this many of the cluster's windows to show is likely to be still going on.
_GRADUAL = 90
# The cluster's windows over which a hold fades: after a sudden change, a gradual one, and at most.
_SUDDEN_PATIENCE, _GRADUAL_PATIENCE, _MOST_PATIENCE = 200, 2000, 20_000
# An alert comes soon if within this many times the patience, which it then multiplies.
_SOON, _PATIENCE_GROWTH = 3, 2.5
# The next effect must be this many times the last. The limits, in standard deviations of one
# window, leave room for a plainly larger move: after a single step, and in a run of changes.
_HOLD, _MOST_AFTER_A_STEP, _MOST_IN_A_RUN = 4, 1.2, 2.2
_WANDERING = 2  # repeats
_NEVER = -(2**40)

HOLD = np.dtype(
    [
        ("effect", "f8"),  # the least that can raise another alert; it fades
        ("patience", "f8"),  # the windows over which it fades
        ("alerted_at", "i8"),  # the cluster's count of windows at its last alert
        ("repeats", "i8"),  # the alerts in a row that came soon after the one before
    ]
)


def no_holds(rows: int) -> np.ndarray:
    """A record for each of some clusters that have never drifted."""
    holds = np.zeros(rows, HOLD)
    holds["patience"], holds["alerted_at"] = 1.0, _NEVER
    return holds


def renew(hold: np.void, windows: int, span: int, effect: float) -> None:
    """Note an alert at the cluster's count of `windows`, for a change over the last `span`."""
    soon = windows - hold["alerted_at"] < _SOON * max(hold["patience"], _SUDDEN_PATIENCE)
    gradual = span >= _GRADUAL
    hold["repeats"], hold["alerted_at"] = hold["repeats"] + 1 if soon else 0, windows
    grown = _PATIENCE_GROWTH * hold["patience"] if soon else 0
    hold["patience"] = np.clip(
        grown, _GRADUAL_PATIENCE if gradual else _SUDDEN_PATIENCE, _MOST_PATIENCE
    )
    hold["effect"] = min(_HOLD * effect, _MOST_IN_A_RUN if soon or gradual else _MOST_AFTER_A_STEP)


def wanders(hold: np.void) -> bool:
    """Whether the hold applies in every direction."""
    return bool(hold["repeats"] >= _WANDERING)
