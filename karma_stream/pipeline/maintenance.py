"""Keep the windows of a maintenance from the clusters, which would learn them as usual."""

from typing import Any

import numpy as np

from karma_stream.alerts.rules import Rules
from karma_stream.errors import Rejection
from karma_stream.online.clusterer import Clusterer, Screened
from karma_stream.times import seconds_or_nan
from karma_stream.windows.collection import Windows
from karma_stream.windows.window import Channels

MAINTENANCE = "maintenance"


def screen_out(
    clusterer: Clusterer, windows: Windows, unusable: list[Rejection], rules: Rules
) -> tuple[Screened, list[Rejection]] | None:
    """`Clusterer.screen` with those windows rejected too, or None if there are none."""
    timezone, refused = clusterer.settings.timezone, {each.position for each in unusable}
    held = [
        Rejection(at, MAINTENANCE, f"rule {rule} has the key in maintenance")
        for at, (key, time, interval) in enumerate(windows.clocks())
        if at not in refused
        and (rule := _rule(rules, windows.rows[at], key, seconds_or_nan(time, timezone), interval))
    ]
    if not held:
        return None
    refused.update(each.position for each in held)
    kept = [at for at in range(windows.size) if at not in refused]
    rows, keys, times = (
        part if part is None else [part[at] for at in kept] for part in windows[:3]
    )
    return clusterer.screen(Windows(rows or [], keys, times))[0], sorted(unusable + held)


def _rule(rules: Rules, row: Any, key: Any, end: float, interval: Any) -> int:
    """The number of a rule whose maintenance a window overlaps, or 0. Its time is its end."""
    joint = type(row) is Channels or getattr(row, "ndim", 1) > 1 or isinstance(row, dict)
    if not (periods := rules.of_window(key, joint).maintenance):
        return 0
    samples = np.shape(row.values if type(row) is Channels else row)[-1] if interval else 1
    start = end - (interval or 0) * (samples - 1)
    return next((each.rule for each in periods if each.start <= end and start <= each.end), 0)
