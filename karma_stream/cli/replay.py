"""`karma-stream replay`: files, or a simulated fleet, to a Kafka topic."""

import time as clock
from collections.abc import Iterator
from contextlib import ExitStack
from pathlib import Path
from typing import Annotated, Any

from typer import Argument

from karma_stream.cli import kafka_options as kafka
from karma_stream.cli import options
from karma_stream.cli.options import option
from karma_stream.cli.terminal import say
from karma_stream.errors import SettingError


def replay(
    *,
    bootstrap_servers: kafka.BootstrapServers,
    topic: kafka.Topic,
    files: Annotated[
        list[Path] | None,
        Argument(
            metavar="[FILE]...",
            help="Any files that run reads. Without any, the demo's fleet is sent.",
            show_default=False,
        ),
    ] = None,
    access: kafka.AccessOptions,
    rate: Annotated[
        float | None, option("Sending", "Messages a second. Default: no limit.", metavar="N")
    ] = None,
    forever: Annotated[
        bool, option("Sending", "Keep the simulated fleet running.", "--forever")
    ] = False,
    seed: Annotated[
        int, option("Sending", "The fleet's random seed. Default: 0.", metavar="N", min=0)
    ] = 0,
    window: Annotated[
        int | None, option("Windows", "Send windows of N samples, not samples.", metavar="N")
    ] = None,
    step: options.Step = None,
    reading: options.InputOptions,
    timezone: options.Timezone = None,
) -> None:
    """Send files, or a simulated fleet, to a Kafka topic, in time order."""
    if rate is not None and not rate > 0:
        raise SettingError("--rate must be above 0")
    if forever and files:
        raise SettingError("--forever is for the simulated fleet; give no file")
    if step is not None and not (files and window):
        raise SettingError("--step needs a file and --window")
    options.check_timezone(timezone)

    from karma_stream.kafka.sender import send

    with ExitStack() as stack:
        records = (
            _read(stack, files, vars(reading) | {"timezone": timezone}, window, step)
            if files
            else _fleet(forever, window or 200, seed)
        )
        count = send(access.connection(bootstrap_servers), topic, records, rate)
    say(f"Sent {count:,} messages to {topic}.")


def _fleet(forever: bool, length: int, seed: int) -> Iterator[Any]:
    from karma_stream.sources.simulate import ROUNDS, fleet

    if length < 2:
        raise SettingError("--window must be at least 2")
    return fleet(None if forever else ROUNDS, length, seed, start=float(int(clock.time())))


def _read(
    stack: ExitStack,
    files: list[Path],
    reading: dict[str, Any],
    window: int | None,
    step: int | None,
) -> Iterator[Any]:
    from karma_stream.formats.hints import Hints
    from karma_stream.sources.files import Reader

    reader = stack.enter_context(Reader(files, Hints.pick(reading)))
    for line in reader.descriptions:
        say(line)
    stack.callback(_say_set_aside, reader)
    if window is None:
        return reader.records()
    return (each for batch in reader.windows(window, step) for each in batch)


def _say_set_aside(reader: Any) -> None:
    for each in reader.set_aside:
        say(f"Set aside {each.count:,} {each.unit}(s): {each.reason}")
