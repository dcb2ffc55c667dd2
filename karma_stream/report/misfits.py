"""What the report says about the windows that fit worst."""

from __future__ import annotations

from typing import NamedTuple

from karma_stream.online.records import Assignment
from karma_stream.report import curves
from karma_stream.report.chart import Chart
from karma_stream.report.record import Record
from karma_stream.report.time_axis import TimeAxis
from karma_stream.words.text import key_name


class Misfit(NamedTuple):
    """One window. The chart's title is its key."""

    assignment: Assignment
    when: str
    chart: Chart


def misfits(record: Record, clock: TimeAxis) -> list[Misfit]:
    """Return the worst-fitting windows, the worst first."""
    found = []
    for sample in record.samples.worst:
        assignment = sample.assignment
        interval = record.interval(assignment.cluster)
        if chart := curves.window(sample, key_name(assignment.key), interval):
            found.append(Misfit(assignment, clock.moment(assignment.time, assignment.index), chart))
    return found
