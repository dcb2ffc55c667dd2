"""`karma-stream serve`: the Kafka service."""

import logging
import re
from enum import StrEnum
from pathlib import Path
from typing import Annotated

from karma_stream.cli import kafka_options as kafka
from karma_stream.cli import options
from karma_stream.cli.options import option
from karma_stream.cli.terminal import plain


class Notify(StrEnum):
    PAGES = "pages"
    CLUSTERS = "clusters"
    ALL = "all"


def serve(
    *,
    bootstrap_servers: kafka.BootstrapServers,
    topic: kafka.Topic,
    group: kafka.Group,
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
        str,
        option(
            "Messages", "The field of the time, 'kafka' or 'none'. Default: time.", metavar="FIELD"
        ),
    ] = "time",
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
    """Watch and cluster a Kafka topic, writing GROUP.assignments, GROUP.alerts and GROUP.rejected.

    Start more copies with the same --group to share the work.

    Any option can also come from --config, or from a variable such as KARMA_STREAM_WEBHOOK.
    """
    _start_logging(verbose)

    from karma_stream.formats.messages.record_fields import Fields
    from karma_stream.formats.selection import Selection
    from karma_stream.kafka import runner
    from karma_stream.kafka.serve_options import ServeOptions

    windowing = {
        "window": window,
        "step": step,
        "reorder": reorder,
        "max_gap": max_gap,
        "max_keys": max_keys,
        "rates": rates,
        "joint": joint,
    }
    settings = ServeOptions(
        connection=access.connection(bootstrap_servers),
        topic=topic,
        group=group,
        fields=Fields(",".join(key or ["key"]), time, value, series, source),
        selection=Selection(include or (), exclude or ()),
        windowing={name: given for name, given in windowing.items() if given is not None},
        learner=options.learner_settings(modelling, learning, alerting, sample_rate=sample_rate),
        model=model,
        from_latest=from_latest,
        session_timeout=session_timeout,
        http=http,
        schema_registry=schema_registry,
        webhook=webhook,
        alertmanager=_urls(alertmanager or []),
        notify=notify,
        external_url=external_url,
    )
    with options.naming_flags():
        runner.serve(settings)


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
