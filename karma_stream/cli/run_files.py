"""`karma-stream run` on input that is read to its end before any of it is learned."""

from collections.abc import Iterator
from itertools import count
from pathlib import Path
from typing import Any

from karma_stream.backtest.backtest_wording import BacktestWording
from karma_stream.backtest.backtesting import MOST_REPLAYS, Backtest
from karma_stream.cli import resuming
from karma_stream.cli.compiling import compile_if_new
from karma_stream.cli.output_folder import OutputFolder
from karma_stream.cli.run_backtest import BacktestOutput
from karma_stream.cli.sinks import Sinks
from karma_stream.cli.stream import Stream
from karma_stream.cli.terminal import progress
from karma_stream.cli.window_plan import WindowPlan, choose_windowing
from karma_stream.compiled.threads import map_ahead
from karma_stream.formats.hints import Hints
from karma_stream.formats.input_rows import PendingInput
from karma_stream.formats.known_incidents import read_incidents
from karma_stream.pipeline.intake import Intake
from karma_stream.pipeline.model_file import Model
from karma_stream.pipeline.step import Step
from karma_stream.sources.files import Reader
from karma_stream.sources.sample_store import refuse_clashes
from karma_stream.sources.series_names import MAX_KEYS
from karma_stream.windows.collection import NO_WINDOWS, Windows


def run_files(
    inputs: list[Path] | PendingInput,
    title: str,
    model: Model,
    folder: OutputFolder,
    hints: Hints,
    windowing: dict[str, Any],
    incidents: Path | None,
) -> None:
    # A later run may fall within an outage. But patterns that leave nothing are likely mistyped.
    may_be_blank = bool(model.samples) and hints.selection.takes_all
    with progress("Reading") as show:
        reader = Reader(inputs, hints, show, may_be_blank=may_be_blank, joint=model.is_joint)
    with reader:
        known, listing = read_incidents(incidents, hints, reader.dated) if incidents else ([], "")
        named = bool(model.engine.clusterer.names)
        sinks = Sinks(folder, title, reader.dated, named=named, timezone=hints.timezone)
        sinks.note(*reader.descriptions, listing, resuming.sentence(model))
        stream = Stream(model, sinks)
        plan = _prepare(stream, reader, windowing)
        compile_if_new(scans=bool(stream.intake and stream.intake.watches))
        if known:
            unit = "time" if reader.timed else "sample"
            stream.backtest = Backtest(known, model.engine, stream.intake, unit)
        with progress("Learning") as show:
            for step in _steps(reader, stream.intake, plan):
                stream.take(step)
                show(reader.done)
            stream.end_warm_up()
        sinks.note(stream.rates_sentence())
        sinks.set_aside(reader.set_aside)
        if _was_useless(stream):
            raise sinks.nothing_usable()
        scored = stream.backtest and _scored(stream.backtest, reader, plan, hints.timezone)
    if scored:
        scored.write(folder, sinks.report)
    stream.finish()
    if scored:
        scored.show(folder)


def _scored(backtest: Backtest, reader: Reader, plan: WindowPlan, timezone: str) -> BacktestOutput:
    replays = count()
    with progress("Trying other settings") as show:

        def steps(intake: Intake | None) -> Iterator[Step]:
            show(next(replays) / MOST_REPLAYS)
            return _steps(reader, intake, plan)

        result = backtest.finish(steps)
    return BacktestOutput(result, backtest.extents, BacktestWording(reader.dated, timezone))


def _prepare(stream: Stream, reader: Reader, given: dict[str, Any]) -> WindowPlan:
    """Settle how the input is cut, and note that in the model."""
    model, has_samples = stream.model, not reader.holds_windows
    size, step, continues = given["window"], given["step"], bool(model.samples)
    plan = choose_windowing(
        reader, size, step, model.metadata, False, has_samples, continues, is_new=not model.path
    )
    stream.sinks.note(plan.sentence)
    stream.to_come = plan.count(reader.lengths)
    if has_samples:
        # A file's keys are known to be finite, so all are clustered.
        cut: Any = given | {"window": plan.size, "step": plan.step, "max_keys": MAX_KEYS}
        windowing = model.windowing(**cut)
        stream.open_intake(windowing, reader.timed, reader.latest_time)
        model.metadata["rates"] = windowing.rates and bool(plan.size)
    if plan.size or not model.path:
        model.metadata.update(plan.metadata())
    resuming.remember(model, reader.precedents, reader.holds_recordings)
    if reader.sample_rate and not model.engine.settings.sample_rate:
        model.engine.adjust(sample_rate=reader.sample_rate)
    return plan


def _steps(reader: Reader, intake: Intake | None, plan: WindowPlan) -> Iterator[Step]:
    """Given a second core, the intake works there, a step ahead of the engine."""
    if intake:
        overlap = intake.windowing.window / intake.windowing.step
        for step in map_ahead(intake.take, reader.samples(overlap)):
            refuse_clashes(step.dropped)
            yield step if plan.size else _only_watched(step)
        if plan.size:
            return
        intake.buffers.live.clear()  # each series is a window by itself, so none is unfinished
    for batch in reader.windows(plan.size, plan.step):
        yield Step(Windows.of(batch), watched=intake is not None)


def _only_watched(step: Step) -> Step:
    found = [each._replace(after=0) for each in step.detections]
    return Step(NO_WINDOWS, found, samples=step.samples)


def _was_useless(stream: Stream) -> bool:
    """Whether every window was refused and no key could be watched, and more will not follow."""
    summary, intake = stream.sinks.summary, stream.intake
    if summary.windows or (intake and (stream.model.path or intake.detector.coverage().varied)):
        return False
    return summary.rejected > 0 or not intake
