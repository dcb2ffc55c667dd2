"""`karma-stream demo`."""

from pathlib import Path

from karma_stream.cli import options
from karma_stream.cli.terminal import say


def demo(
    out: options.Out = Path("karma-demo"),
    window: options.WindowSize = None,
    order: options.Order = None,
    clusters: options.Clusters = None,
    seed: options.Seed = None,
) -> None:
    """Watch a simulated plant, in which pumps drift, fans appear and three sources have faults."""
    settings = options.learner_settings(options.ModelOptions(order, clusters, seed))
    options.check_windowing(window, None)
    length = window or 200

    from karma_stream.alerts.wording import moment
    from karma_stream.cli.compiling import compile_if_new
    from karma_stream.cli.job import Job, say_where
    from karma_stream.cli.output_folder import OutputFolder
    from karma_stream.cli.watching import Watching
    from karma_stream.detect.sample_detector import SampleDetector
    from karma_stream.pipeline.model_file import scanner_sections
    from karma_stream.sources import simulate

    learner = options.new_learner(settings)
    learner.metadata.update(window=length, step=length)
    windows = simulate.with_incidents(simulate.fleet(length=length, seed=seed or 0), length)
    scanner = SampleDetector(learner.max_keys)
    rounds = simulate.DRIFT_ROUND, simulate.NEWCOMER_ROUND
    drift, newcomer = (moment(simulate.START + turn * length) for turn in rounds)
    with OutputFolder(out) as results:
        job = Job(results, dated=True)
        job.note(
            f"Simulated pumps, tanks and valves, in windows of {length} samples.",
            f"First {simulate.OVERFILLED} overfills for a while. The pumps drift at {drift}, and "
            f"fans come on line at {newcomer}. At the end {simulate.LOUDER} grows louder, and the "
            f"sensor of {simulate.STUCK} sticks. None of this is announced.",
        )
        job.watching = Watching(scanner, simulate.samples_of(windows), timed=True)
        compile_if_new(scans=True)
        say()
        batches = (windows[start : start + 200] for start in range(0, len(windows), 200))
        job.stream(learner, batches, lambda: learner.n_windows / len(windows))
        job.finish(learner, "A simulated plant", scanner_sections(scanner))
    say_where(results)
