"""Keep the windows of a maintenance from the clusters, which would learn them as usual."""

from collections.abc import Sequence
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
    refused, held = {each.position for each in unusable}, []
    channels = channels_of(clusterer.preprocessing_for(windows.rows))
    for at, (key, time, interval) in enumerate(windows.clocks()):
        periods = [period for own in rules.of_window(key, channels) for period in own.maintenance]
        if periods and at not in refused:
            end = seconds_or_nan(time, clusterer.settings.timezone)
            start = end - _duration(windows.rows[at], interval)
            overlapped = [each.rule for each in periods if each.start <= end and start <= each.end]
            held += [
                Rejection(at, MAINTENANCE, f"in maintenance by rule {rule}")
                for rule in overlapped[:1]
            ]
    if not held:
        return None
    refused.update(each.position for each in held)
    rows = [row for at, row in enumerate(windows.rows) if at not in refused]
    kept = Windows(rows, *windows.labels_without(list(refused)))
    return clusterer.screen(kept)[0], sorted(unusable + held)


def channels_of(preprocessing: object) -> Sequence[str]:
    """The names of a window's channels, if it has several."""
    names = getattr(preprocessing, "channels", ())
    return names if len(names) > 1 else ()


def _duration(row: Any, interval: float | None) -> float:
    """From a window's first sample to its last, or 0 if that is not known."""
    if not interval:
        return 0.0
    return interval * (np.shape(row.values if type(row) is Channels else row)[-1] - 1)
