"""What the service is told: how to reach Kafka, and what to do there."""

from __future__ import annotations

import ssl
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

from karma_stream.errors import SettingError
from karma_stream.io.messages.fields import Fields
from karma_stream.io.selection import Selection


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

    def check(self) -> None:
        """Raise `SettingError` now for an option that no client could use."""
        _ = self.config

    @cached_property
    def config(self) -> dict[str, Any]:
        """The arguments that every kafka-python client takes."""
        tls = bool(self.tls or self.tls_ca or self.tls_cert or self.tls_key)
        sasl = bool(self.sasl_mechanism or self.sasl_username or self.sasl_password)
        config: dict[str, Any] = {
            "bootstrap_servers": self._servers(),
            "security_protocol": ("SASL_" if sasl else "") + ("SSL" if tls else "PLAINTEXT"),
            "client_id": "karma-stream",
            "bootstrap_timeout_ms": 5_000,
            "reconnect_backoff_max_ms": 2_000,
        }
        if tls:
            config["ssl_context"] = self._tls_context()
        if sasl:
            if not (self.sasl_username and self.sasl_password):
                raise SettingError("a SASL login needs --sasl-username and --sasl-password")
            config["sasl_mechanism"] = self.sasl_mechanism or "PLAIN"
            config["sasl_plain_username"] = self.sasl_username
            config["sasl_plain_password"] = self.sasl_password
        return config

    def _servers(self) -> list[str]:
        servers = [server.strip() for server in self.bootstrap_servers.split(",")]
        for server in servers:
            host, colon, port = server.rpartition(":")
            bad_port = colon and not (host and port.isdecimal() and 0 < int(port) < 65536)
            if not server or bad_port or "/" in server or "@" in server:
                raise SettingError("--bootstrap-servers must be HOST:PORT, or several with commas")
        return servers

    def _tls_context(self) -> ssl.SSLContext:
        if self.tls_key and not self.tls_cert:
            raise SettingError("--tls-key needs --tls-cert")
        try:
            context = ssl.create_default_context(cafile=self.tls_ca)
        except OSError as error:
            raise SettingError(f"--tls-ca {self.tls_ca}: {error.strerror or error}") from None
        try:
            if self.tls_cert:
                # An empty password stops OpenSSL from asking for one on the terminal.
                context.load_cert_chain(self.tls_cert, self.tls_key, self.tls_key_password or "")
        except OSError as error:
            raise SettingError(
                f"--tls-cert {self.tls_cert} and its key cannot be used: {error.strerror or error}"
            ) from None
        return context


@dataclass(frozen=True)
class Settings:
    """One copy's options.

    `windowing` and `learner` hold only the arguments that the user gave, of `Windower` (with
    `window` for its size) and of `OnlineKARMA`. The rest come from the group's stored settings.
    """

    connection: Connection
    topic: str
    group: str
    fields: Fields = field(default_factory=Fields)
    selection: Selection = field(default_factory=Selection)
    windowing: dict[str, Any] = field(default_factory=dict)
    learner: dict[str, Any] = field(default_factory=dict)
    model: Path | None = None
    from_latest: bool = False
    session_timeout: float = 10.0
    http: str | None = None
    schema_registry: str | None = field(default=None, repr=False)
    webhook: str | None = field(default=None, repr=False)
    alertmanager: str | None = field(default=None, repr=False)
