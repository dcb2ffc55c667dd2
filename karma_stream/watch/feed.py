"""Turn samples into windows and reports, and hand a learner those in the order of their making."""

from collections.abc import Callable, Iterable
from itertools import groupby
from typing import Any, NamedTuple

from karma_stream.alerts.finding import Report
from karma_stream.online.learner import OnlineKARMA
from karma_stream.windows.window import Window

# Long enough to tell kinds of behaviour apart, and short enough that a key soon has a cluster.
AUTO_WINDOW = 128


class Reported(NamedTuple):
    """A report, and the time of the sample that made it, as that was given."""

    report: Report
    time: Any


def takes_rates(learner: OnlineKARMA) -> bool:
    """Whether a learner should get counters as rates, if the user does not say.

    One that has been used goes on as it was. One that takes logarithms or differences was set up
    for values that grow.
    """
    for_growth = learner.log or (learner.order != "auto" and learner.order[1])
    is_new = not (learner.n_windows or "window" in learner.metadata)
    return bool(learner.metadata.get("rates", is_new and not for_growth))


def in_order(
    reports: list[tuple[int, Report]],
    windows: list[tuple[int, Window]],
    time_at: Callable[[int], Any],
) -> list[Window | Reported]:
    """Each comes with the position of the sample that made it, whose time it takes."""
    items: list[tuple[int, Window | Reported]] = [
        *((at, Reported(report, time_at(at))) for at, report in reports),
        *((at, Window(each.series, each.key, time_at(at))) for at, each in windows),
    ]
    return [item for _, item in sorted(items, key=lambda item: item[0])]


def feed(
    learner: OnlineKARMA,
    items: Iterable[Window | Reported],
    learn: Callable[[list[Window]], Any],
    watched: bool = True,
) -> None:
    """`learn` gives the learner a run of windows. `watched`: their samples were scanned."""
    for kind, run in groupby(items, type):
        some: list[Any] = list(run)
        if kind is Reported:
            for report, time in some:
                learner._take_report(report, time)
        else:
            with learner._fed_from(samples=watched):
                learn(some)
