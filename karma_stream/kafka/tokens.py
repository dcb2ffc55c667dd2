"""Bearer tokens for SASL/OAUTHBEARER, from a file or from an OAuth server."""

from __future__ import annotations

import json
import ssl
import threading
import time
from pathlib import Path
from urllib.parse import quote_plus

from kafka import errors
from kafka.net.sasl.oauth import AbstractTokenProvider

from karma_stream.endpoint import Endpoint, RequestError
from karma_stream.errors import SettingError

# The client asks for a token on the thread that also sends its heartbeats.
_TIMEOUT = 5
# A broker wants a new login near the end of a token's life, so one is replaced well before that.
_RENEW_AT = 0.5
# For a server that does not say how long its token lasts.
_ASSUMED_LIFE = 120.0


class Tokens(AbstractTokenProvider):
    """`extensions` is `name=value,...`, by which some brokers are told the cluster or pool."""

    def __init__(self, extensions: str | None) -> None:
        pairs = [part.strip().partition("=") for part in (extensions or "").split(",") if part]
        if not all(name.isascii() and name.isalpha() and value for name, _, value in pairs):
            raise SettingError("--sasl-extensions must be like logicalCluster=lkc-1,name=value")
        self._extensions = {name: value for name, _, value in pairs}

    def extensions(self) -> dict[str, str]:
        return self._extensions


class FileTokens(Tokens):
    """Reads the file for each login, since another program keeps it fresh."""

    def __init__(self, path: Path, extensions: str | None) -> None:
        super().__init__(extensions)
        self._path = path
        try:
            self.token()
        except errors.KafkaError as error:
            raise SettingError(error.args[0]) from None

    def token(self) -> str:
        try:
            token = self._path.read_text(encoding="utf-8-sig", errors="replace").strip()
            problem = None if token else "the file is empty"
        except OSError as error:
            problem = error.strerror
        if problem:
            raise errors.KafkaConnectionError(f"--sasl-token-file {self._path}: {problem}")
        return token


class ServerTokens(Tokens):
    """OAuth's client credentials grant. One token serves every connection."""

    def __init__(
        self,
        url: str,
        client: str,
        secret: str,
        scope: str | None,
        extensions: str | None,
        tls: ssl.SSLContext,
    ) -> None:
        super().__init__(extensions)
        self._endpoint = Endpoint(url, "--sasl-token-url", _TIMEOUT, tls)
        self._endpoint.log_in(quote_plus(client), quote_plus(secret))
        self._form = {"grant_type": "client_credentials"} | ({"scope": scope} if scope else {})
        self._token, self._renew_at, self._expires_at = "", 0.0, 0.0
        self._lock = threading.Lock()

    def token(self) -> str:
        """While the server is down, the last token serves for as long as it lasts."""
        with self._lock:
            try:
                if time.time() >= self._renew_at:
                    self._renew()
            except RequestError as error:
                if time.time() >= self._expires_at:
                    refused = error.denied or error.status in (400, 404, 405)
                    kind = errors.KafkaConnectionError
                    kind = errors.SaslAuthenticationFailedError if refused else kind
                    raise kind(f"the token server {error}") from None
            return self._token

    def _renew(self) -> None:
        asked = time.time()
        try:
            answer = json.loads(self._endpoint.post_form(**self._form))
            self._token = str(answer["access_token"])
            life = float(answer.get("expires_in") or _ASSUMED_LIFE)
        except (ValueError, KeyError, TypeError):
            raise RequestError(f"{self._endpoint.host} did not answer with a token") from None
        self._renew_at, self._expires_at = asked + _RENEW_AT * life, asked + life
