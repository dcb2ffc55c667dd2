"""`karma-stream export`: a service's live model to a file."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Context

from karma_stream.cli import kafka_options as kafka
from karma_stream.cli.terminal import say
from karma_stream.errors import SettingError
from karma_stream.words.text import count


def export(
    *,
    context: Context,
    model: Annotated[Path, Argument(help="The file to write.", show_default=False)],
    state: kafka.State = None,
    bootstrap_servers: kafka.MaybeBootstrapServers = None,
    group: kafka.MaybeGroup = None,
    access: kafka.AccessOptions,
) -> None:
    """Save the model of a service, running or not, for inspect, run or serve."""
    if state := kafka.state_folder(
        context, state, bootstrap_servers=bootstrap_servers, group=group
    ):
        from karma_stream.standalone import stored_service
        from karma_stream.standalone.state_database import FILE_NAME

        if model.resolve().parent == state.resolve() and model.name.startswith(FILE_NAME):
            raise SettingError(f"{model} is the service's own state; name another file")
        stored = stored_service.load(state).whole_model()
    else:
        from karma_stream.kafka import stored_group

        with stored_group.opened(access.connection(str(bootstrap_servers)), str(group)) as store:
            stored = stored_group.learning(store).model
    stored.save(model)
    clusterer = stored.engine.clusterer
    clusters = count(len(clusterer.models), "cluster")
    say(f"Saved {model}: {clusters} after {clusterer.count:,} windows.")
