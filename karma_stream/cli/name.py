"""`karma-stream name`."""

from contextlib import nullcontext
from pathlib import Path
from typing import Annotated

from typer import Argument, Context, Option

from karma_stream.cli import kafka_options as kafka
from karma_stream.cli.terminal import say
from karma_stream.errors import SettingError


def name(
    *,
    context: Context,
    cluster: Annotated[int, Argument(metavar="ID", help="The cluster's number.")],
    text: Annotated[str, Argument(metavar="NAME", help='What to call it; "" takes its name away.')],
    model: Annotated[
        Path | None,
        Option(
            metavar="FILE", help="A model file, or the folder that holds one.", show_default=False
        ),
    ] = None,
    state: kafka.State = None,
    bootstrap_servers: kafka.MaybeBootstrapServers = None,
    group: kafka.MaybeGroup = None,
    access: kafka.AccessOptions,
) -> None:
    """Name a cluster or state, in a model file or in a service, running or not."""
    # A service from the environment or from --config gives way to --model.
    for other in ("group", "state"):
        if model and kafka.is_typed(context, other):
            raise SettingError(f"give --model or --{other}, not both")
    if model:
        names = _in_file(model, cluster, text)
    elif state and kafka.state_folder(
        context, state, bootstrap_servers=bootstrap_servers, group=group
    ):
        from karma_stream.standalone import stored_service

        names = stored_service.name_cluster(state, cluster, text)
    elif not group:
        raise SettingError(
            "say where the cluster is, with --state DIR, --model FILE or --group NAME"
        )
    elif not bootstrap_servers:
        raise SettingError("--group needs --bootstrap-servers")
    else:
        from karma_stream.kafka import naming, stored_group

        with stored_group.opened(access.connection(bootstrap_servers), group) as store:
            names = naming.name_cluster(store, group, cluster, text)
    say(
        f"Cluster {cluster} "
        + (f"is now '{names[cluster]}'." if cluster in names else "has no name.")
    )


def _in_file(given: Path, cluster: int, text: str) -> dict[int, str]:
    from karma_stream.cli.output_folder import model_file
    from karma_stream.cli.segment_files import show_names
    from karma_stream.pipeline.model_file import Model
    from karma_stream.storage.locking import locked
    from karma_stream.storage.result_files import MODEL

    path = model_file(given)
    real, remedy = path.resolve(), "it would overwrite the name, so stop it or let it end first"
    with locked(real.parent, remedy) if real.name == MODEL and real.exists() else nullcontext():
        model = Model.load(path)
        model.engine.clusterer.rename(cluster, text)
        model.save(path)
        if real.name == MODEL:
            show_names(real.parent, model.engine.clusterer.names)
    return model.engine.clusterer.names
