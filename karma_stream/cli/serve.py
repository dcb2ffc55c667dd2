"""`karma-stream serve`: the service, on Prometheus, a pipe or Kafka."""

import logging
import re
from enum import StrEnum
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Context

from karma_stream.cli import kafka_options as kafka
from karma_stream.cli import options
from karma_stream.cli.options import option
from karma_stream.cli.prometheus_options import DEFAULT_SINCE, PrometheusOptions
from karma_stream.cli.terminal import plain
from karma_stream.errors import SettingError
from karma_stream.words.flags import flag

# The options that only one kind of source has a use for.
_OF_KAFKA = ("bootstrap_servers", "topic", "from_latest", "schema_registry", "series")
_OF_TABLES = tuple(vars(options.TableOptions()))


class Notify(StrEnum):
    PAGES = "pages"
    CLUSTERS = "clusters"
    ALL = "all"


def serve(
    *,
    context: Context,
    pipe: Annotated[
        str | None, Argument(metavar="[-]", help="Read standard input.", show_default=False)
    ] = None,
    state: kafka.State = None,
    polling: PrometheusOptions,
    delay: Annotated[
        str | None,
        option("Prometheus", "How long a scrape may take to land. Default: 30s.", metavar="TIME"),
    ] = None,
    bootstrap_servers: kafka.MaybeBootstrapServers = None,
    topic: kafka.MaybeTopic = None,
    group: kafka.MaybeGroup = None,
    access: kafka.AccessOptions,
    from_latest: Annotated[
        bool, option("Kafka", "Start a new group at the topic's end.", "--from-latest")
    ] = False,
    session_timeout: Annotated[
        float,
        option("Kafka", "When to replace a silent copy. Default: 10.", metavar="SECONDS", min=1),
    ] = 10.0,
    key: Annotated[
        list[str] | None,
        options.repeatable(
            "Messages", "The fields that name the series. Default: key.", "FIELD,..."
        ),
    ] = None,
    time: Annotated[
        str | None,
        option(
            "Messages",
            "The field of the time; 'none'; 'kafka', or for a pipe 'now'. Default: time.",
            metavar="FIELD",
        ),
    ] = None,
    value: Annotated[
        str | None, option("Messages", "The field of a sample. Default: value.", metavar="FIELD")
    ] = None,
    series: Annotated[
        str, option("Messages", "The field of a whole window. Default: series.", metavar="FIELD")
    ] = "series",
    source: Annotated[
        str | None,
        option(
            "Messages", "The field or tag of a key's host. Default: source, host.", metavar="FIELD"
        ),
    ] = None,
    table: options.TableOptions,
    include: options.Include = None,
    exclude: options.Exclude = None,
    schema_registry: Annotated[
        str | None, option("Messages", "Read Avro with this Schema Registry.", metavar="URL")
    ] = None,
    window: Annotated[
        int | None, option("Windows", "Samples in a window. Default: 200.", metavar="N")
    ] = None,
    step: options.Step = None,
    joint: options.Joint = None,
    rates: options.Rates = None,
    sample_rate: options.SampleRate = None,
    reorder: Annotated[
        int | None,
        option("Windows", "Keep a window open for N more samples. Default: 0.", metavar="N"),
    ] = None,
    max_gap: Annotated[
        float | None,
        option("Windows", "The longest gap in a window. Default: its length.", metavar="SECONDS"),
    ] = None,
    max_keys: Annotated[
        int | None, option("Windows", "Live keys in a partition. Default: 100000.", metavar="N")
    ] = None,
    model: Annotated[
        Path | None, option("Model", "Start a new group from this model.", metavar="FILE")
    ] = None,
    modelling: options.ModelOptions,
    learning: options.LearningOptions,
    alerting: options.AlertOptions,
    webhook: Annotated[
        str | None, option("Alerts", "Post alerts here, in a form that Slack takes.", metavar="URL")
    ] = None,
    alertmanager: Annotated[
        list[str] | None,
        options.repeatable("Alerts", "Every instance of an Alertmanager.", "URL,..."),
    ] = None,
    notify: Annotated[
        Notify | None,
        option(
            "Alerts",
            "Post pages (the default); clusters, for info on them too; or all.",
            metavar="WHICH",
        ),
    ] = None,
    http: Annotated[
        str | None,
        option(
            "Watching", "Report, metrics, health. Default: 127.0.0.1:9464.", metavar="HOST:PORT"
        ),
    ] = None,
    external_url: Annotated[
        str | None,
        option("Watching", "Where others reach this copy. Default: by --http.", metavar="URL"),
    ] = None,
    verbose: Annotated[
        bool, option("Watching", "Also show the Kafka client's log.", "--verbose")
    ] = False,
) -> None:
    """Watch and cluster live series from Prometheus, a pipe or Kafka, and send the alerts.

    Without Kafka: serve --prometheus URL --query Q --state DIR, or serve - --state DIR.

    On Kafka it writes GROUP.assignments, GROUP.alerts and GROUP.rejected. Start more copies with
    the same --group to share the work.

    Any option can also come from --config, or from a variable such as KARMA_STREAM_WEBHOOK.
    """
    _start_logging(verbose)
    polls = polling.check(delay=delay)
    _check_source(context, pipe, polls, state)

    from karma_stream.formats.selection import Selection

    windowing = {"window": window, "step": step, "reorder": reorder, "max_gap": max_gap}
    windowing |= {"max_keys": max_keys, "rates": rates, "joint": joint}
    common: dict[str, Any] = {
        "selection": Selection(include or (), exclude or ()),
        "windowing": {name: given for name, given in windowing.items() if given is not None},
        "learner": options.learner_settings(modelling, learning, alerting, sample_rate=sample_rate),
        "model": model,
        "http": http,
        "external_url": external_url,
        "webhook": webhook,
        "alertmanager": _urls(alertmanager or []),
        "notify": notify,
        "tls_ca": access.tls_ca,
    }
    if state and (pipe or polls):
        fields = {"key": key and ",".join(key).split(","), "time": time, "value": value and [value]}
        reading = vars(table) | fields | {"source": source, "include": include, "exclude": exclude}
        _serve_alone(state, group, polling, delay, access, reading, common)
        return
    kafka.require(bootstrap_servers=bootstrap_servers, topic=topic, group=group)

    from karma_stream.formats.messages.record_fields import Fields
    from karma_stream.kafka import runner
    from karma_stream.kafka.serve_options import ServeOptions

    named = Fields(
        ",".join(key or ["key"]), "time" if time is None else time, value, series, source
    )
    place = access.connection(str(bootstrap_servers)), str(topic), str(group)
    with options.naming_flags():
        runner.serve(
            ServeOptions(*place, named, from_latest, session_timeout, schema_registry, **common)
        )


def _check_source(context: Context, pipe: str | None, polls: bool, state: Path | None) -> None:
    if pipe not in (None, "-"):
        raise SettingError("serve reads a pipe, as in: tail -n +1 -f FILE | karma-stream serve -")
    if pipe and polls:
        raise SettingError("give - for a pipe or --prometheus, not both")
    if (pipe or polls) and not state:
        raise SettingError("without Kafka, serve needs --state DIR, a folder for what it learns")
    if state and not (pipe or polls or context.params["topic"]):
        raise SettingError("--state needs --prometheus URL --query Q, or - for a pipe")
    unused: tuple[str, ...]
    if pipe:
        source, unused = "a pipe", _OF_KAFKA
    elif polls:
        source, unused = "--prometheus", (*_OF_KAFKA, *_OF_TABLES, "key", "time", "value")
    else:
        source, unused = "Kafka", (*_OF_TABLES, "state")
    if typed := [name for name in unused if kafka.is_typed(context, name)]:
        raise SettingError(f"{flag(typed[0])} is not for {source}")


def _serve_alone(
    state: Path,
    group: str | None,
    asked: PrometheusOptions,
    delay: str | None,
    access: kafka.AccessOptions,
    reading: dict[str, Any],
    common: dict[str, Any],
) -> None:
    from karma_stream.formats.hints import Hints
    from karma_stream.standalone import standalone_service
    from karma_stream.standalone.standalone_options import PollingOptions, StandaloneOptions
    from karma_stream.tls import trusting, with_certificate

    polling = None
    if asked.query:
        certificate = access.tls_cert, access.tls_key, access.tls_key_password
        server = asked.access(with_certificate(trusting(access.tls_ca), *certificate))
        queries = tuple(dict.fromkeys(asked.query))
        polling = PollingOptions(server, queries, asked.since or DEFAULT_SINCE, asked.every, delay)
    with options.naming_flags():
        standalone_service.serve(
            StandaloneOptions(state, group, polling, Hints.pick(reading), **common)
        )


def _urls(given: list[str]) -> tuple[str, ...]:
    """A comma may also be part of a URL."""
    return tuple(url for each in given for url in re.split(r"[,\s]+(?=https?://)", each) if url)


class _PlainFormatter(logging.Formatter):
    """Keys come from the topic, and must not be able to forge a line or steer a terminal."""

    def formatMessage(self, record: logging.LogRecord) -> str:
        return plain(super().formatMessage(record))


def _start_logging(verbose: bool) -> None:
    handler = logging.StreamHandler()
    handler.setFormatter(_PlainFormatter("%(asctime)s %(levelname)s %(message)s"))
    # Never DEBUG: at that level the client logs its requests, logins among them.
    for name, shown in (("karma_stream", True), ("kafka", verbose)):
        logger = logging.getLogger(name)
        logger.setLevel(logging.INFO if shown else logging.WARNING)
        logger.addHandler(handler if shown else logging.NullHandler())
