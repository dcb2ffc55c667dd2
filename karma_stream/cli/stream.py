"""One run of `demo`, `run` or `run --follow`: an intake and an engine between a source and sinks.

Where the input ends must change nothing that a later run does. So what is unfinished then, be it
a window, a detection or the warm-up, is saved unfinished.
"""

import math
from copy import deepcopy

from karma_stream.alerts import wording
from karma_stream.alerts.alert import INFO
from karma_stream.backtest.backtesting import Backtest
from karma_stream.cli.coverage import coverage
from karma_stream.cli.sinks import Sinks
from karma_stream.detect.detector import Coverage
from karma_stream.formats.hints import SetAside
from karma_stream.pipeline import dropped, intake_sections
from karma_stream.pipeline.intake import Intake
from karma_stream.pipeline.model_file import Model
from karma_stream.pipeline.step import Results, Step
from karma_stream.pipeline.windowing import Windowing
from karma_stream.windows.window import Key
from karma_stream.words.text import count


class Stream:
    """`intake` is None until the source turns out to give samples."""

    def __init__(self, model: Model, sinks: Sinks) -> None:
        self.model, self.sinks = model, sinks
        self.intake: Intake | None = None
        self.backtest: Backtest | None = None
        self.counters: dict[Key, None] = {}  # the keys that were clustered as rates
        self.to_come = 0  # about how many more windows there will be, if that is known
        self._assigned = model.reopen_warm_up()  # the windows that an earlier run has written
        self._has_chosen = model.engine.clusterer.clustering is not None
        self._repeats = False
        sinks.report.begin(model.engine)

    def open_intake(
        self, windowing: Windowing, timed: bool = True, input_end: float = -math.inf
    ) -> Intake:
        """`timed` says whether the input has times, and `input_end` is the last, if it is known."""
        self.intake = self.model.resumed_intake(windowing, input_end)
        if not timed:
            self.intake.restart()
        self.model.samples = ()  # frees the file's bytes
        self._before = self.intake.detector.coverage()
        return self.intake

    def take(self, step: Step) -> None:
        self.counters |= dict.fromkeys(step.counters)
        if self.backtest:
            self.backtest.note(step)
        self.sinks.set_aside(unused := SetAside.of(step.dropped))
        self._repeats |= any(each.reason == dropped.SEEN for each in unused)
        stride = self.sinks.report.stride(max(self.to_come, step.windows.size))
        self.to_come -= step.windows.size
        for results in self.model.engine.run(step, stride):
            self._write(results)

    def end_warm_up(self) -> None:
        """Cluster the windows at hand, if they were too few for a whole warm-up."""
        self.model.keep_warm_up()
        self._write(self.model.engine.results(Step(), self.model.engine.end_warmup()))

    def save_model(self) -> None:
        if self.intake:
            self.model.samples = intake_sections.save(self.intake)
        self.sinks.save_model(self.model)

    def save_report(self) -> None:
        self._note_watched()
        self.sinks.save_report(self.model, self._closing())

    def finish(self) -> None:
        """Save everything, and say how the run went. Nothing more can be taken."""
        self.save_model()
        self.check_rules()
        self._note_watched()
        closing, pages = self._closing(), self._unconfirmed()
        self.sinks.report.show_unconfirmed(pages)
        closing += [f"Unconfirmed, as the input ends too soon after it: {page}" for page in pages]
        self.sinks.finish(self.model, closing)

    def _note_watched(self) -> None:
        """The report sees only this run's samples, but a key's past may be from earlier runs."""
        detector = self.intake.detector if self.intake else self.model.engine.window_detector
        self.sinks.report.note_watched(detector.coverage().watched)

    def _write(self, results: Results) -> None:
        if not self._has_chosen:
            self.sinks.note(self.model.engine.clusterer.choice)
        assignments = results.outcome.assignments
        if assignments and assignments[0].index < self._assigned:
            del assignments[: self._assigned - assignments[0].index]
        self.sinks.write(results)
        if self.backtest:
            self.backtest.write(results)

    def check_rules(self) -> None:
        """Warn of rules that cannot apply to the input so far."""
        stage = self.intake or self.model.engine
        warnings = self.model.engine.rules.warnings(stage.keys(), stage.has_dates)
        self.sinks.note(*(f"Warning: {each}" for each in warnings))

    def _closing(self) -> list[str]:
        lines = [*self.sinks.summary.pages(), *coverage(self.model.engine, self._coverage())]
        if self.model.warm_up:
            lines.append(
                "A run that carries on will finish the warm-up, and may then find other clusters. "
                "Naming one keeps them as they are."
            )
        if waiting := self.intake and sum(self.intake.buffers.left_over().values()):
            lines.append(f"The model keeps {count(waiting, 'sample')} in unfinished windows.")
        if self._repeats:
            lines.append(
                "The input begins before the model's latest sample, and what it had seen was "
                "passed over. If these are other samples with the same times, give --time none."
            )
        return lines

    def _coverage(self) -> Coverage | None:
        if not self.intake:
            return None
        now, before = self.intake.detector.coverage(), self._before
        return now._replace(refused=now.refused - before.refused, late=now.late - before.late)

    def _unconfirmed(self) -> list[str]:
        """The pages that were a few samples from being raised. This changes the saved state."""
        engine = self.model.engine
        # The report reads its open alerts from the present pager, which the flush must not change.
        engine.pager = deepcopy(engine.pager)
        engine.take(self.intake.flush() if self.intake else Step())
        engine.take(Step.of(engine.window_detector.flush()))
        return [alert.message for alert in engine.pager.pop() if alert.severity != INFO]

    def rates_sentence(self) -> str:
        """Say which keys were clustered as rates, if any were."""
        names = self.counters and wording.names(list(self.counters))
        return f"Counters were clustered as rates: {names}. --no-rates keeps totals." * bool(names)
