"""`karma-stream segment`."""

from typing import Annotated

from karma_stream.cli import options
from karma_stream.cli.terminal import importing

States = Annotated[
    int | None, options.option("Model", "How many states. Default: auto.", metavar="N", min=1)
]
MinDuration = Annotated[
    str | None,
    options.option(
        "Model",
        "The shortest visit to a state: samples, or a time such as 90s. Default: auto.",
        metavar="LENGTH",
    ),
]


def segment(
    *,
    files: options.Files,
    out: options.Out,
    states: States = None,
    min_duration: MinDuration = None,
    sample_rate: options.SampleRate = None,
    reading: options.InputOptions,
    source: options.Source = None,
    alerting: options.AlertOptions,
) -> None:
    """Find a machine's states, and when it was in each. Alert options are saved for run --model."""
    settings = options.learner_settings(alerting, sample_rate=sample_rate)

    with importing():
        from karma_stream.cli.output_folder import OutputFolder
        from karma_stream.cli.segmenting import MinLength, segment_files
        from karma_stream.cli.sinks import say_where
        from karma_stream.formats.hints import Hints

    # A bad setting must not wait for the input to be read.
    options.new_model(settings)
    shortest = MinLength.parse(min_duration)
    hints = Hints.pick(vars(reading) | {"source": source, "timezone": alerting.timezone})
    with OutputFolder(out) as folder:
        segment_files(files, hints, folder, states, shortest, settings)
    say_where(folder)
