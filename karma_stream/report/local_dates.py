"""Results keep their times as they were given. The report needs those without a zone as seconds."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any

import msgspec

from karma_stream.alerts.alert import Alert
from karma_stream.online.records import Outcome
from karma_stream.times import lacks_zone, plain_time, seconds_or_nan
from karma_stream.windows.window import Window


def with_seconds(
    windows: Sequence[Window], outcome: Outcome | None, alerts: Iterable[Alert], timezone: str
) -> tuple[list[Window], Outcome | None, list[Alert]]:
    def seconds(time: Any) -> Any:
        number = seconds_or_nan(time, timezone) if lacks_zone(plain_time(time)) else None
        return number if number is not None and number == number else time

    def timed(each: Any) -> Any:
        time = seconds(each.time)
        return each if time is each.time else msgspec.structs.replace(each, time=time)

    def timed_alert(alert: Alert) -> Alert:
        onset = {name: seconds(at) for name, at in alert.evidence.items() if name == "onset_time"}
        return replace(alert, time=seconds(alert.time), evidence=alert.evidence | onset)

    if outcome is not None:
        outcome = outcome._replace(assignments=list(map(timed, outcome.assignments)))
    return list(map(timed, windows)), outcome, list(map(timed_alert, alerts))
