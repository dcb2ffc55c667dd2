"""Avro whose schemas are kept in a Schema Registry."""

from __future__ import annotations

import io
import json
import ssl
import uuid
from collections.abc import Sequence
from functools import lru_cache
from typing import Any
from urllib.parse import quote

from karma_stream.endpoint import Endpoint, RequestError
from karma_stream.errors import SettingError
from karma_stream.formats.messages.message import UnusableMessageError

Headers = Sequence[tuple[str, bytes | None]]

KEY_HEADER = "__key_schema_id"
VALUE_HEADER = "__value_schema_id"
_JSON_SCHEMA = object()
# These answers are about one id, which any message can make up, if the registry otherwise works.
_ABOUT_THE_ID = (400, 403, 404, 422)


def schema_id(data: bytes, headers: Headers, header: str) -> tuple[bytes, bytes] | None:
    """Split a message into its schema's id and its payload, or return None if it has no id."""
    for name, value in headers:
        if name == header and value:
            return value, data
    return (data[:5], data[5:]) if len(data) > 4 and data[0] == 0 else None


class Registry:
    """Reads Avro, fetching each schema once.

    A registry that is down or refuses the login raises `RequestError`, as the message is sound.
    """

    def __init__(self, url: str, tls: ssl.SSLContext | None = None) -> None:
        try:
            import fastavro
        except ImportError:
            raise SettingError(
                "--schema-registry needs the avro extra: pip install fastavro"
            ) from None
        self._fastavro: Any = fastavro
        self._endpoint = Endpoint(url, "--schema-registry", tls=tls)
        self._schema = lru_cache(maxsize=1024)(self._fetch)

    def read(self, identity: bytes, payload: bytes) -> Any:
        """Return the record in `payload`."""
        schema = self._schema(identity)
        if isinstance(schema, UnusableMessageError):
            raise UnusableMessageError(schema.reason, str(schema))
        try:
            if schema is _JSON_SCHEMA:
                return json.loads(payload)
            return self._fastavro.schemaless_reader(io.BytesIO(payload), schema, None)["value"]
        except Exception as error:  # damaged bytes raise nearly anything
            raise UnusableMessageError(
                "unreadable message", f"the payload does not fit its schema: {error!r:.100}"
            ) from None

    def _fetch(self, identity: bytes) -> Any:
        """Return a schema, or the error that it deserves, so that both are cached."""
        if len(identity) == 17:
            path = f"/schemas/guids/{uuid.UUID(bytes=identity[1:])}"
        else:
            path = f"/schemas/ids/{int.from_bytes(identity[1:5])}"
        asked: list[str] = []
        try:
            return self._parse(path, {}, asked)
        except RequestError as error:
            if error.status not in _ABOUT_THE_ID or not self._works(error.status):
                error.args = (f"Schema Registry {error.args[0]}",)
                raise
            problem = f"the registry answered {error.status} for {asked[-1]}"
        except Exception as error:  # fastavro refuses a schema with many kinds of error
            problem = f"{path} cannot be used: {error!s:.200}"
        return UnusableMessageError("unknown schema", problem)

    def _works(self, status: int | None) -> bool:
        """A wrong URL or login gives one status to all, and must not get a whole topic rejected."""
        try:
            self._endpoint.request("/subjects")
        except RequestError as error:
            return error.status == 403 != status  # it may read schemas, but not list them
        return True

    def _parse(self, path: str, named: dict[str, Any], asked: list[str]) -> Any:
        asked.append(path)
        try:
            entry = json.loads(self._endpoint.request(path))
            text = entry["schema"]
        except (ValueError, KeyError, TypeError):
            raise RequestError(f"{self._endpoint.host} did not answer with a schema") from None
        if (kind := entry.get("schemaType", "AVRO")) == "JSON":
            return _JSON_SCHEMA
        if kind != "AVRO":
            raise ValueError(f"it is {kind}, not Avro or JSON")
        for reference in entry.get("references") or []:
            subject = quote(reference["subject"], safe="")
            other = f"/subjects/{subject}/versions/{reference['version']}"
            if reference["name"] not in named and other not in asked:
                self._parse(other, named, asked)
        # fastavro keeps the named types only on a record. One of a single field has the same bytes.
        field = {"name": "value", "type": json.loads(text)}
        wrapper = {"type": "record", "name": f"_Karma{len(named)}", "fields": [field]}
        return self._fastavro.parse_schema(wrapper, named)
