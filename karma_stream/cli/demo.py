"""`karma-stream demo`."""

from pathlib import Path

from karma_stream.cli import options
from karma_stream.cli.terminal import mention_compiling, say


def demo(
    out: options.Out = Path("karma-demo"),
    window: options.WindowSize = None,
    order: options.Order = None,
    clusters: options.Clusters = None,
    seed: options.Seed = None,
) -> None:
    """Watch a simulated plant, in which pumps drift and a new kind of source appears."""
    settings = options.learner_settings(options.ModelOptions(order, clusters, seed))
    options.check_windowing(window, None)
    length = window or 200

    from karma_stream.cli.job import Job, say_where
    from karma_stream.io import simulate
    from karma_stream.io.results import Results

    learner = options.new_learner(settings)
    learner.metadata.update(window=length, step=length)
    windows = list(simulate.fleet(length=length, seed=seed or 0))
    drift, newcomer = map(simulate.fleet_size, (simulate.DRIFT_ROUND, simulate.NEWCOMER_ROUND))
    with Results(out) as results:
        job = Job(results, dated=True)
        job.note(
            f"Simulated pumps, tanks and valves, in windows of {length} samples.",
            f"The pumps drift at window {drift}, and fans come on line at window {newcomer}. "
            "The learner is told neither.",
        )
        mention_compiling()
        say()
        batches = (windows[start : start + 200] for start in range(0, len(windows), 200))
        job.stream(learner, batches, lambda: learner.n_windows / len(windows))
        job.finish(learner, "A simulated plant")
    say_where(results)
