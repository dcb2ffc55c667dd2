"""The monitors, each of which watches the stream for one kind of change."""

from karma_stream.online.core.monitor import Monitor
from karma_stream.online.monitors import drift, mix, new_kinds, switch

# They are checked in this order, the most specific explanation first.
MONITORS: list[type[Monitor]] = [
    new_kinds.NewKindMonitor,
    drift.DriftMonitor,
    switch.SwitchMonitor,
    mix.MixMonitor,
]


def threshold_names() -> list[str]:
    """The names that the `thresholds` setting may have."""
    return [*(name for monitor in MONITORS for name in monitor.thresholds), "outlier"]
