"""Take a reported key's new state as its base, and note what will tell that it is back."""

import numpy as np

from karma_stream.alerts.finding import Finding
from karma_stream.alerts.kinds import OUTAGES
from karma_stream.detect import diagnosis, recovery
from karma_stream.detect.signals import CREEP, ERROR, JUMP, LOUD, LOUD_LONG, SEASON, STEP
from karma_stream.detect.tables import OPEN


def open_episode(key: np.void, finding: Finding) -> None:
    if key["phase"] != OPEN:
        key["shift"], key["tracked"], key["hold"] = 0.0, ERROR, recovery.hold(key)
        key["low"] = key["high"] = key["latest"]
    key["phase"] = OPEN
    if finding.kind in OUTAGES:
        key["lead"] = ERROR
        return
    _track(key, finding)
    values = diagnosis.recent(key)[-diagnosis.LEVEL_BEFORE :]
    key["low"], key["high"] = min(key["low"], *values), max(key["high"], *values)
    # Its means begin again, so that the same tests find a further change.
    key["now"]["count"], key["predictor"]["changes"] = 0.0, 0.0


def _track(key: np.void, finding: Finding) -> None:
    """Note which signal will tell that the key is back, and the move that it must undo."""
    if key["lead"] >= SEASON:
        key["tracked"], key["shift"] = key["lead"], 0.0
    elif finding.kind == "level" and not key["shift"] and _is_off_band(key):
        key["tracked"] = SEASON
    elif finding.kind == "level":
        # After a second change of level, the one to come back to is still that before the first.
        if not (key["shift"] and key["tracked"] >= JUMP):
            key["base"] = finding.before - key["origin"]
        key["shift"] = finding.after - key["origin"] - key["base"]
        key["tracked"] = STEP if key["lead"] in (STEP, CREEP) else JUMP
    elif (finding.kind == "amplitude" or key["lead"] == LOUD_LONG) and not key["shift"]:
        key["base"], key["shift"] = finding.before, finding.after - finding.before
        key["tracked"] = LOUD_LONG if key["lead"] == LOUD_LONG else LOUD


def _is_off_band(key: np.void) -> bool:
    """Whether a key has left the band for its hour, which is a better guide than where it was."""
    level, band, usual = key["latest"], key["bands"], key["usual"]
    outside = level - min(max(level, band["floor"]), band["ceiling"])
    return bool(max(outside * usual["up"][SEASON], -outside * usual["down"][SEASON]) > 1)
