"""The monitors, each of which watches the stream for one kind of change."""

from pkgutil import resolve_name

from karma_stream.online.core.monitor import Monitor

# They are checked in this order, the most specific explanation first.
_CLASSES = [
    "present_state:StateMonitor",
    "new_kinds:NewKindMonitor",
    "drift:DriftMonitor",
    "switch:SwitchMonitor",
    "mix:MixMonitor",
    "misfit:MisfitMonitor",
    "surge:SurgeMonitor",
]
MONITORS: list[type[Monitor]] = [resolve_name(f"{__name__}.{name}") for name in _CLASSES]


def threshold_names() -> list[str]:
    """The names that the `thresholds` setting may have."""
    return [*(name for monitor in MONITORS for name in monitor.thresholds), "outlier"]
