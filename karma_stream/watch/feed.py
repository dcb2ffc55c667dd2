"""Hand a learner windows and reports on samples, in the order in which they were made."""

from collections.abc import Callable, Iterable
from itertools import groupby
from typing import Any, NamedTuple

from karma_stream.alerts.finding import Report
from karma_stream.online.learner import OnlineKARMA
from karma_stream.windows.window import Window


class Reported(NamedTuple):
    """A report, and the time of the sample that made it, as that was given."""

    report: Report
    time: Any


def feed(
    learner: OnlineKARMA, items: Iterable[Window | Reported], learn: Callable[[list[Window]], Any]
) -> None:
    """`learn` gives the learner a run of windows, which were cut from the watched samples."""
    for kind, run in groupby(items, type):
        some: list[Any] = list(run)
        if kind is Reported:
            for report, time in some:
                learner._take_report(report, time)
        else:
            with learner._fed_from(samples=True):
                learn(some)
