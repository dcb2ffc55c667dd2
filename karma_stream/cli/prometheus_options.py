"""Options of the commands that ask Prometheus."""

from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from karma_stream.cli.options import PREFIX, option, repeatable
from karma_stream.errors import SettingError
from karma_stream.words.flags import flag

if TYPE_CHECKING:
    from ssl import SSLContext

    from karma_stream.sources.query_api import PrometheusAccess

DEFAULT_SINCE = "14d"
_TOKEN_VARIABLE = f"{PREFIX}_BEARER_TOKEN"


@dataclass(frozen=True)
class PrometheusOptions:
    """What to ask for, and how to log in."""

    prometheus: Annotated[
        str | None, option("Prometheus", "Read from this server.", metavar="URL")
    ] = None
    query: Annotated[
        list[str] | None, repeatable("Prometheus", "What to read. Repeat for more.", "PROMQL")
    ] = None
    since: Annotated[
        str | None, option("Prometheus", "How far back, or a date. Default: 14d.", metavar="WHEN")
    ] = None
    every: Annotated[
        str | None, option("Prometheus", "The time between samples. Default: 1m.", metavar="STEP")
    ] = None
    bearer_token: Annotated[
        str | None,
        option(
            "Prometheus",
            f"Better given as {_TOKEN_VARIABLE}.",
            metavar="SECRET",
            envvar=_TOKEN_VARIABLE,
            show_envvar=False,
        ),
    ] = None
    bearer_token_file: Annotated[
        Path | None, option("Prometheus", "Or read the token here each time.", metavar="FILE")
    ] = None
    header: Annotated[
        list[str] | None, repeatable("Prometheus", "Send this header too.", "'NAME: VALUE'")
    ] = None

    def check(self, **more: object) -> bool:
        """Return whether Prometheus is to be read. `more` has other options that need it."""
        # A token in the environment may be meant for another command.
        given = vars(self) | more | {"bearer_token": None}
        asked = [flag(name) for name, value in given.items() if value]
        if asked and not (self.prometheus and self.query):
            raise SettingError(
                f"{asked[0]} needs {'--query' if self.prometheus else '--prometheus'}"
            )
        if not all(query.strip() for query in self.query or ()):
            raise SettingError("a --query is blank")
        return bool(asked)

    def access(self, tls: "SSLContext") -> "PrometheusAccess":
        from karma_stream.sources.query_api import PrometheusAccess

        login = self.bearer_token, self.bearer_token_file, tuple(self.header or ())
        return PrometheusAccess(self.prometheus or "", *login, tls)
