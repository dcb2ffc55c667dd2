"""`karma-stream export`: a Kafka group's live model to a file."""

from pathlib import Path
from typing import Annotated

from typer import Argument

from karma_stream.cli import kafka_options as kafka
from karma_stream.cli.terminal import say


def export(
    *,
    model: Annotated[Path, Argument(help="The file to write.", show_default=False)],
    bootstrap_servers: kafka.BootstrapServers,
    group: kafka.Group,
    access: kafka.AccessOptions,
) -> None:
    """Save the model of a Kafka group, running or not, for inspect, run or serve."""
    connection = access.connection(bootstrap_servers)

    from karma_stream.kafka import stored_group

    with stored_group.opened(connection, group) as store:
        stored = stored_group.learning(store).model
    stored.save(model)
    clusterer = stored.engine.clusterer
    say(f"Saved {model}: {len(clusterer.models)} clusters after {clusterer.count:,} windows.")
