"""`karma-stream demo`."""

from pathlib import Path

from karma_stream.cli import options
from karma_stream.cli.terminal import progress, say


def demo(
    out: options.Out = Path("karma-demo"),
    window: options.WindowSize = None,
    order: options.Order = None,
    clusters: options.Clusters = None,
    seed: options.Seed = None,
    sensitivity: options.Sensitivity = None,
    timezone: options.Timezone = None,
) -> None:
    """Watch a simulated plant, in which pumps drift, fans appear and three sources have faults."""
    alerting = options.AlertOptions(sensitivity=sensitivity, timezone=timezone)
    settings = options.learner_settings(options.ModelOptions(order, clusters, seed), alerting)
    options.check_windowing(window, None)
    length = window or 200

    from karma_stream.alerts.wording import moment
    from karma_stream.cli.compiling import compile_if_new
    from karma_stream.cli.output_folder import OutputFolder
    from karma_stream.cli.sinks import Sinks, say_where
    from karma_stream.cli.stream import Stream
    from karma_stream.sources import simulate

    model = options.new_model(settings)
    model.metadata.update(window=length, step=length)
    windows = simulate.with_incidents(simulate.fleet(length=length, seed=seed or 0), length)
    rounds = simulate.DRIFT_ROUND, simulate.NEWCOMER_ROUND
    timezone = model.engine.settings.timezone
    drift, newcomer = (moment(simulate.START + turn * length, timezone) for turn in rounds)
    with OutputFolder(out) as folder:
        stream = Stream(model, Sinks(folder, "A simulated plant", dated=True, timezone=timezone))
        stream.sinks.note(
            f"Simulated pumps, tanks and valves, in windows of {length} samples.",
            f"First {simulate.OVERFILLED} overfills for a while. The pumps drift at {drift}, and "
            f"fans come on line at {newcomer}. At the end {simulate.LOUDER} grows louder, and the "
            f"sensor of {simulate.STUCK} sticks. None of this is announced.",
        )
        compile_if_new(scans=True)
        say()
        intake = stream.open_intake(model.windowing())
        with progress("Learning") as show:
            for samples in simulate.samples_of(windows):
                stream.take(intake.take(samples))
                show(model.engine.clusterer.count / len(windows))
        stream.finish()
    say_where(folder)
