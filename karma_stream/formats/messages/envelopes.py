"""Take a JSON document out of what producers wrap it in."""

from __future__ import annotations

import base64
import json
from typing import Any

import msgspec

from karma_stream.formats.messages.message import UnusableMessageError

NOT_JSON: Any = object()
_DECIMAL = "org.apache.kafka.connect.data.Decimal"
_decode = msgspec.json.Decoder().decode


def strict_json(data: bytes) -> Any:
    """The document, or `NOT_JSON`."""
    try:
        return _decode(data)
    except (msgspec.MsgspecError, UnicodeDecodeError):
        return NOT_JSON


def lenient_json(text: str) -> Any:
    """Read what strict JSON refuses: NaN as Python writes it, and several documents in a row."""
    decoder, documents, at = json.JSONDecoder(), [], 0
    try:
        while at < len(text):
            document, at = decoder.raw_decode(text, at)
            documents.append(document)
            while at < len(text) and text[at].isspace():
                at += 1
    except ValueError as error:
        raise UnusableMessageError("unreadable message", f"bad JSON: {error}") from None
    return documents[0] if len(documents) == 1 else documents


def framed_json(payload: bytes) -> Any:
    """What follows a schema's id, if it is JSON that Avro is not taken for; or else `NOT_JSON`."""
    return strict_json(payload) if payload[:1] in (b"{", b"[", b'"') else NOT_JSON


def is_connect(document: Any) -> bool:
    """Whether this is the envelope of Kafka Connect's JSON converter."""
    return isinstance(document, dict) and document.keys() == {"schema", "payload"}


def connect_payload(envelope: dict[str, Any]) -> Any:
    """The payload, with its decimals as numbers. Connect writes those as bytes in base 64."""
    return _with_decimals(envelope["payload"], envelope["schema"])


def connect_key(key: bytes | None) -> bytes | None:
    """A message's key without Connect's envelope. A record's fields are joined, as for Avro."""
    if key is None or not is_connect(envelope := strict_json(key)):
        return key
    payload = envelope["payload"]
    parts = payload.values() if isinstance(payload, dict) else [payload]
    return None if payload is None else ",".join(map(str, parts)).encode()


def _with_decimals(value: Any, schema: Any) -> Any:
    if not isinstance(schema, dict):
        return value
    if schema.get("name") == _DECIMAL and isinstance(value, str):
        unscaled = int.from_bytes(base64.b64decode(value), signed=True)
        return unscaled / 10.0 ** int(schema["parameters"]["scale"])
    if not isinstance(value, dict):
        return value
    fields = {field.get("field"): field for field in schema.get("fields") or ()}
    return {name: _with_decimals(each, fields.get(name)) for name, each in value.items()}
