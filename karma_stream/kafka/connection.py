"""How to reach Kafka and log in."""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

from karma_stream.errors import SettingError
from karma_stream.kafka.tokens import FileTokens, ServerTokens, Tokens
from karma_stream.tls import trusting, with_certificate

_OAUTH, _AWS = "OAUTHBEARER", "AWS_MSK_IAM"


@dataclass(frozen=True)
class Connection:
    """How to reach Kafka. The fields are the command's options."""

    bootstrap_servers: str
    tls: bool = False
    tls_ca: Path | None = None
    tls_cert: Path | None = None
    tls_key: Path | None = None
    tls_key_password: str | None = field(default=None, repr=False)
    sasl_mechanism: str | None = None
    sasl_username: str | None = None
    sasl_password: str | None = field(default=None, repr=False)
    sasl_token_url: str | None = field(default=None, repr=False)
    sasl_token_file: Path | None = None
    sasl_scope: str | None = None
    sasl_extensions: str | None = None

    def check(self) -> None:
        """Raise `SettingError` now for an option that no client could use."""
        _ = self.config

    @cached_property
    def config(self) -> dict[str, Any]:
        """The arguments that every kafka-python client takes."""
        sasl = self._login()
        tls = any((self.tls, self.tls_ca, self.tls_cert, self.tls_key, self.sasl_mechanism == _AWS))
        config: dict[str, Any] = {
            "bootstrap_servers": self._servers(),
            "security_protocol": ("SASL_" if sasl else "") + ("SSL" if tls else "PLAINTEXT"),
            "client_id": "karma-stream",
            "bootstrap_timeout_ms": 5_000,
            "reconnect_backoff_max_ms": 2_000,
        }
        if tls:
            certificate = self.tls_cert, self.tls_key, self.tls_key_password
            config["ssl_context"] = with_certificate(trusting(self.tls_ca, only=True), *certificate)
        return config | sasl

    def _login(self) -> dict[str, Any]:
        mechanism, user, password = self.sasl_mechanism, self.sasl_username, self.sasl_password
        oauth = (self.sasl_token_url, self.sasl_token_file, self.sasl_scope, self.sasl_extensions)
        if mechanism == _OAUTH or any(oauth):
            return {"sasl_mechanism": _OAUTH, "sasl_oauth_token_provider": self._tokens()}
        if mechanism == _AWS:
            _check_aws()
            return {"sasl_mechanism": _AWS}
        if not (mechanism or user or password):
            return {}
        if not (user and password):
            raise SettingError("a SASL login needs --sasl-username and --sasl-password")
        plain = {"sasl_plain_username": user, "sasl_plain_password": password}
        return {"sasl_mechanism": mechanism or "PLAIN"} | plain

    def _tokens(self) -> Tokens:
        url, client, secret = self.sasl_token_url, self.sasl_username, self.sasl_password
        if self.sasl_mechanism not in (None, _OAUTH):
            raise SettingError(f"a token is for {_OAUTH}, not {self.sasl_mechanism}")
        if self.sasl_token_file and not url:
            return FileTokens(self.sasl_token_file, self.sasl_extensions)
        if url and client and secret and not self.sasl_token_file:
            details = self.sasl_scope, self.sasl_extensions, trusting(self.tls_ca)
            return ServerTokens(url, client, secret, *details)
        raise SettingError(
            f"{_OAUTH} needs either --sasl-token-file, or --sasl-token-url with the client's id "
            "and secret as --sasl-username and --sasl-password"
        )

    def _servers(self) -> list[str]:
        servers = [server.strip() for server in self.bootstrap_servers.split(",")]
        for server in servers:
            host, colon, port = server.rpartition(":")
            bad_port = colon and not (host and port.isdecimal() and 0 < int(port) < 65536)
            if not server or bad_port or "/" in server or "@" in server:
                raise SettingError("--bootstrap-servers must be HOST:PORT, or several with commas")
        return servers


def _check_aws() -> None:
    """The client would find these faults only within a connection, and try again for ever."""
    try:
        from botocore.exceptions import BotoCoreError
        from botocore.session import Session
    except ImportError:
        raise SettingError(f"{_AWS} needs the aws extra: pip install botocore") from None
    try:
        session = Session()
        if not session.get_config_variable("region"):
            raise SettingError(f"{_AWS} needs a region: set AWS_DEFAULT_REGION")
        if session.get_credentials() is None:
            raise SettingError(f"{_AWS} found no AWS credentials: no keys, profile or role")
    except BotoCoreError as error:
        raise SettingError(f"{_AWS}: {error}") from None
