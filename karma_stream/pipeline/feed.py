"""Turn samples into windows and reports, and hand a learner those in the order of their making."""

from collections.abc import Callable, Iterable, Iterator
from itertools import chain, groupby, pairwise
from typing import Any, NamedTuple

import numpy as np

from karma_stream.alerts.finding import Detection
from karma_stream.detect.table_detector import Samples, TableDetector
from karma_stream.pipeline.cuts import Cut, Run
from karma_stream.pipeline.grouping import by_code
from karma_stream.pipeline.learner import OnlineKARMA
from karma_stream.windows.window import Window

# Long enough to tell kinds of behaviour apart, and short enough that a key soon has a cluster.
AUTO_WINDOW = 128


class Reported(NamedTuple):
    """A report, and the time of the sample that made it, as that was given."""

    report: Detection
    time: Any


Item = Samples | Window | Run | Reported


def with_counts(readings: Samples, scanner: TableDetector) -> Samples:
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
    reports: list[tuple[int, Detection]],
    cuts: list[Cut],
    positions: list[int],
    times_at: Callable[[np.ndarray], list[Any]],
) -> list[Run | Reported]:
    """The reports, in order, with the runs of windows between them.

    Each has the position of the sample that made it, and takes that one's time as given.
    """
    if not (reports or cuts):
        return []
    made, closed = np.array([at for at, _ in reports], np.int64), np.array(positions, np.int64)
    order = closed.argsort(kind="stable")
    closed = closed[order]
    times = times_at(np.concatenate([made, closed]))
    run, stops = Run.of(cuts, order, times[len(reports) :]), closed.searchsorted(made).tolist()
    items: list[Run | Reported] = []
    for at, (start, stop) in enumerate(pairwise([0, *stops, len(closed)])):
        if start < stop:
            items.append(run.part(start, stop))
        if at < len(reports):
            items.append(Reported(reports[at][1], times[at]))
    return items


def feed(
    learner: OnlineKARMA,
    items: Iterable[Item],
    learn: Callable[[list[Window]], Any],
    watched: bool = True,
    see: Callable[[Samples], Any] = lambda readings: None,
) -> None:
    """`learn` gives the learner some windows. `watched`: their samples were scanned.

    Samples, which come ahead of what is made of them, go to `see`.
    """
    groups: Iterator[tuple[type, Iterator[Any]]] = groupby(items, type)
    for kind, group in groups:
        if kind is Samples:
            for readings in group:
                see(readings)
        elif kind is Reported:
            for report, time in group:
                learner._take_report(report, time)
        else:
            windows = chain.from_iterable(map(Run.windows, group)) if kind is Run else group
            with learner._fed_from(samples=watched):
                learn(list(windows))


def feed_quietly(learner: OnlineKARMA, items: Iterable[Item]) -> None:
    """`feed` for what `in_order` gave, where no window's result is wanted."""
    for item in items:
        if type(item) is Reported:
            learner._take_report(*item)
        elif type(item) is Run:
            with learner._fed_from(samples=True):
                learner._learn_usable(*item)
