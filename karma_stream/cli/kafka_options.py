"""Options of the commands that talk to Kafka, and the TOML file that can stand in for them."""

import tomllib
from dataclasses import dataclass, fields
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from karma_stream.cli.options import PREFIX, option
from karma_stream.errors import SettingError
from karma_stream.words.flags import flag

if TYPE_CHECKING:
    from karma_stream.kafka.connection import Connection


class MechanismName(StrEnum):
    PLAIN = "PLAIN"
    SCRAM_SHA_256 = "SCRAM-SHA-256"
    SCRAM_SHA_512 = "SCRAM-SHA-512"
    OAUTHBEARER = "OAUTHBEARER"
    AWS_MSK_IAM = "AWS_MSK_IAM"


def _kafka(name: str, text: str, **details: Any) -> Any:
    flag, variable = "--" + name.replace("_", "-"), f"{PREFIX}_{name.upper()}"
    return option("Kafka", text, flag, envvar=variable, show_envvar=False, **details)


def _use_config(context: typer.Context, path: Path | None) -> Path | None:
    """Make the file's values the defaults, below the environment and the flags.

    `serve` takes every option from there. The other commands take only their Kafka options, so
    that one file serves them all.
    """
    serving = context.info_name == "serve"
    if serving:
        context.auto_envvar_prefix = PREFIX
    if path is None:
        return None
    try:
        table = tomllib.loads(path.read_text(encoding="utf-8-sig"))
    except (OSError, ValueError) as error:
        raise SettingError(f"--config {path}: {getattr(error, 'strerror', error)}") from None
    if "rule" in table and "rules" in table:
        raise SettingError(f"--config {path}: give either rules or [[rule]] tables, not both")
    if table.pop("rule", None) is not None or isinstance(table.get("rules"), list | dict):
        table["rules"] = str(path)
    lists = {each.name for each in context.command.params if each.multiple}
    values = {name.replace("-", "_"): value for name, value in table.items()}
    values = {name: _as_option(value, name in lists) for name, value in values.items()}
    known = {each.name for each in context.command.params if serving or each.envvar} - {"config"}
    if serving and (unknown := sorted(values.keys() - known)):
        raise SettingError(f"--config {path}: serve has no option {', '.join(unknown)}")
    context.default_map = {name: value for name, value in values.items() if name in known}
    return path


def _as_option(value: Any, repeatable: bool) -> Any:
    if repeatable:
        return [str(each) for each in (value if isinstance(value, list) else [value])]
    if isinstance(value, dict):
        return ",".join(f"{name}={each}" for name, each in value.items())
    if isinstance(value, list):
        return ",".join(map(str, value))
    return value if isinstance(value, bool) else str(value)


_SERVERS = _kafka("bootstrap_servers", "Brokers, with commas between.", metavar="HOST:PORT")
_GROUP = _kafka("group", "The consumer group, which also names the outputs.", metavar="NAME")
_TOPIC = _kafka("topic", "The topic of samples or windows.", metavar="NAME")
BootstrapServers = Annotated[str, _SERVERS]
MaybeBootstrapServers = Annotated[str | None, _SERVERS]
Topic = Annotated[str, _TOPIC]
MaybeTopic = Annotated[str | None, _TOPIC]
MaybeGroup = Annotated[str | None, _GROUP]
State = Annotated[
    Path | None,
    option(
        "Without Kafka",
        "The folder that holds the service's state.",
        metavar="DIR",
        envvar=f"{PREFIX}_STATE",
        show_envvar=False,
    ),
]


def state_folder(context: typer.Context, state: Path | None, **kafka: str | None) -> Path | None:
    """The folder that a command is about, or None if it is about the group that `kafka` names.

    If both are given, options on the command line override the environment and --config.
    """
    typed = [name for name in kafka if is_typed(context, name)]
    if state and typed and is_typed(context, "state"):
        raise SettingError(f"give --state or {flag(typed[0])}, not both")
    if state and not typed:
        return state
    require(**kafka)
    return None


def require(**kafka: str | None) -> None:
    """Refuse a command on Kafka that lacks any of these options."""
    if absent := [flag(name) for name, value in kafka.items() if not value]:
        raise SettingError(f"give {' and '.join(absent)} for Kafka, or --state DIR without it")


def is_typed(context: typer.Context, name: str) -> bool:
    """Whether an option came from the command line."""
    source = context.get_parameter_source(name)
    return source is not None and source.name == "COMMANDLINE"


@dataclass(frozen=True)
class AccessOptions:
    """How to log in to the brokers, and the file that may give any option."""

    config: Annotated[
        Path | None,
        _kafka(
            "config", "A TOML file of options.", metavar="FILE", is_eager=True, callback=_use_config
        ),
    ] = None
    tls: Annotated[bool, _kafka("tls", "Use TLS. Any other --tls option implies it.")] = False
    tls_ca: Annotated[
        Path | None,
        _kafka("tls_ca", "Trust these certificates; for Kafka, only these.", metavar="FILE"),
    ] = None
    tls_cert: Annotated[
        Path | None, _kafka("tls_cert", "A client certificate.", metavar="FILE")
    ] = None
    tls_key: Annotated[Path | None, _kafka("tls_key", "Its private key.", metavar="FILE")] = None
    tls_key_password: Annotated[
        str | None, _kafka("tls_key_password", "The key's password.", metavar="SECRET")
    ] = None
    sasl_mechanism: Annotated[
        MechanismName | None,
        _kafka(
            "sasl_mechanism",
            "PLAIN (the default), SCRAM-SHA-256, SCRAM-SHA-512, OAUTHBEARER or AWS_MSK_IAM.",
            metavar="NAME",
            case_sensitive=False,
        ),
    ] = None
    sasl_username: Annotated[
        str | None, _kafka("sasl_username", "Log in with SASL.", metavar="NAME")
    ] = None
    sasl_password: Annotated[
        str | None,
        _kafka("sasl_password", f"Better given as {PREFIX}_SASL_PASSWORD.", metavar="SECRET"),
    ] = None
    sasl_token_url: Annotated[
        str | None,
        _kafka("sasl_token_url", "Get OAuth tokens here, as --sasl-username.", metavar="URL"),
    ] = None
    sasl_scope: Annotated[
        str | None, _kafka("sasl_scope", "The scope to ask it for.", metavar="TEXT")
    ] = None
    sasl_token_file: Annotated[
        Path | None,
        _kafka("sasl_token_file", "Or read the token here at each login.", metavar="FILE"),
    ] = None
    sasl_extensions: Annotated[
        str | None, _kafka("sasl_extensions", "Send these with a token.", metavar="NAME=X,...")
    ] = None

    def connection(self, bootstrap_servers: str) -> "Connection":
        """The way to these brokers."""
        from karma_stream.kafka.connection import Connection

        given: dict[str, Any] = vars(self) | {"bootstrap_servers": bootstrap_servers}
        return Connection(**{each.name: given[each.name] for each in fields(Connection)})
