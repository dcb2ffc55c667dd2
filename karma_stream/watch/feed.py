"""Turn samples into windows and reports, and hand a learner those in the order of their making."""

from collections.abc import Callable, Iterable, Iterator
from itertools import groupby
from typing import Any, NamedTuple

import numpy as np

from karma_stream.alerts.finding import Report
from karma_stream.detect.scanner import Readings, Scanner
from karma_stream.io.grouping import by_code
from karma_stream.online.learner import OnlineKARMA
from karma_stream.windows.window import Window

# Long enough to tell kinds of behaviour apart, and short enough that a key soon has a cluster.
AUTO_WINDOW = 128


class Reported(NamedTuple):
    """A report, and the time of the sample that made it, as that was given."""

    report: Report
    time: Any


Item = Readings | Window | Reported


def with_counts(readings: Readings, scanner: Scanner) -> Readings:
    """The samples, with the counts that a scanner is about to give those that have no time."""
    if not len(untimed := np.flatnonzero(np.isnan(readings.times))):
        return readings
    times = readings.times.copy()
    for code, places, _, values in by_code(*(column[untimed] for column in readings[1:4])):
        slot, at = scanner.roster.slots.get(readings.keys[code]), untimed[places]
        latest = 0.0 if slot is None else scanner.fleet.keys["time"][slot]
        times[at] = latest + np.isfinite(values).cumsum()
    return readings._replace(times=times)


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
    windows: list[Window],
    positions: list[int],
    times_at: Callable[[np.ndarray], list[Any]],
) -> list[Window | Reported]:
    """Each has the position of the sample that made it, and takes that one's time as given."""
    places = np.array([at for at, _ in reports] + positions, np.int64)
    times = times_at(places)
    for window, time in zip(windows, times[len(reports) :], strict=True):
        window.time = time
    items = [*map(Reported, (report for _, report in reports), times), *windows]
    return [items[at] for at in places.argsort(kind="stable").tolist()]


def feed(
    learner: OnlineKARMA,
    items: Iterable[Item],
    learn: Callable[[list[Window]], Any],
    watched: bool = True,
    see: Callable[[Readings], Any] = lambda readings: None,
) -> None:
    """`learn` gives the learner a run of windows. `watched`: their samples were scanned.

    Samples, which come ahead of what is made of them, go to `see`.
    """
    runs: Iterator[tuple[type, Iterator[Any]]] = groupby(items, type)
    for kind, run in runs:
        if kind is Readings:
            for readings in run:
                see(readings)
        elif kind is Reported:
            for report, time in run:
                learner._take_report(report, time)
        else:
            windows = list(run)
            with learner._fed_from(samples=watched):
                learn(windows)
