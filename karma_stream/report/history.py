"""`History`: the report's sink, for a program that has its own learner or watcher."""

from collections.abc import Iterable, Sequence
from typing import Any

from karma_stream.alerts.alert import Alert
from karma_stream.online.records import ClusterStatus, Outcome
from karma_stream.pipeline import sample_input
from karma_stream.pipeline.learner import OnlineKARMA, model_of
from karma_stream.pipeline.step import Results, Step
from karma_stream.pipeline.watcher import Watcher, clock_of, take_samples, watched_keys
from karma_stream.report.record import Record
from karma_stream.report.sink import ReportSink
from karma_stream.windows.window import Window


class History:
    """What a learner has done so far: the input of `render`, `write_report` and `plot`.

    Memory is bounded however long the stream. One thread may record while others render.
    It may start at any point of a learner's life, and may stay empty.

    Pass `batch=True` for the result of a batch fit, where nothing was watched for change.
    """

    def __init__(self, *, batch: bool = False) -> None:
        self._sink = ReportSink(batch)
        self._has_begun = False

    def process(self, learner: OnlineKARMA | Watcher, windows: Any) -> tuple[Outcome, list[Alert]]:
        """Call `learner.process` and `learner.pop_alerts`, record, and return both results.

        The results are those of one call. The windows go in a few at a time while the stream is
        short, so that the timeline has readings of each cluster's statistics between alerts.

        Given a `Watcher`, it takes samples in place of windows, as that one's `learn_many` does.
        """
        self._begin(learner)
        if isinstance(learner, Watcher):
            samples = sample_input.many(windows, clock_of(learner))
            return self._write(take_samples(learner, samples, self._sink.stride))
        stride = self._sink.stride(len(windows))
        parts = (windows[start : start + stride] for start in range(0, len(windows), stride))
        return self._write(_results(learner, part, learner.process(part)) for part in parts)

    def flush(self, learner: OnlineKARMA | Watcher) -> tuple[Outcome, list[Alert]]:
        """At the end of the input, call `learner.flush`, record, and return as `process` does."""
        if isinstance(learner, Watcher):
            learner.flush()
            learner = learner.learner
        return self._write([_results(learner, [], Outcome(learner.flush(), []))])

    def record(
        self,
        windows: Sequence[Window] = (),
        outcome: Outcome | None = None,
        alerts: Iterable[Alert] = (),
        status: Sequence[ClusterStatus] | None = None,
    ) -> None:
        """Record one call of `process` or `assess` that the caller made itself.

        `windows` went in and `outcome` came out, rejections included; `alerts` and `status` were
        read just after. Windows held for warm-up are matched to their assignments when those come.
        Any argument may be left out: `record(status=learner.status())` shows a restored learner's
        clusters before its first window, and without `windows` none is drawn.
        """
        self._sink.record(windows, outcome, alerts, status)

    def set_aside(
        self, reason: str, count: int = 1, *, unit: str = "window", example: str = ""
    ) -> None:
        """Count input that never reached the learner. `record` counts the learner's rejections.

        `reason` is a fixed phrase, such as "repeated timestamp"; `unit` is a singular noun, such
        as "sample", "row" or "message"; `example` says where one was. Counts add up over calls.
        """
        self._sink.set_aside(reason, count, unit, example)

    def _begin(self, given: OnlineKARMA | Watcher) -> None:
        """A learner that has been used has states and open alerts, which no change will tell."""
        engine = model_of(given.learner if isinstance(given, Watcher) else given).engine
        self._sink.show_in(engine.settings.timezone)
        if not self._has_begun:
            self._has_begun = True
            self._sink.begin(engine)
            self._sink.note_watched(watched_keys(given) if isinstance(given, Watcher) else ())

    def _write(self, parts: Iterable[Results]) -> tuple[Outcome, list[Alert]]:
        whole, alerts, start = Outcome([], []), [], 0
        for part in parts:
            self._sink.write(part)
            assignments, rejections = part.outcome
            whole.assignments.extend(assignments)
            whole.rejections.extend(r._replace(position=start + r.position) for r in rejections)
            alerts += part.alerts
            start += len(part.windows)
        return whole, alerts


def snapshot_of(history: History | ReportSink) -> Record:
    sink = history._sink if isinstance(history, History) else history  # noqa: SLF001
    return sink.snapshot()


def _results(learner: OnlineKARMA, windows: list[Window], outcome: Outcome) -> Results:
    """Through the learner's own methods, which a subclass may have changed."""
    alerts, status = learner.pop_alerts(), learner.status()
    # Without an outcome, the engine does not work out the status a second time.
    results = model_of(learner).engine.results(Step(), Outcome([], []))
    return results._replace(windows=windows, outcome=outcome, alerts=alerts, status=status)
