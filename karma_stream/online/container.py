"""The bytes of a model file: JSON and plain arrays behind a version, sealed with a checksum."""

import hashlib
import io
import json
import os
import secrets
import shutil
import struct
from datetime import date, datetime
from pathlib import Path
from typing import Any

import numpy as np

from karma_stream.errors import ModelFileError

VERSION = 1
MAGIC = b"\x89KARMA\r\n"
_PREFIX = struct.Struct("<8sIQ")  # magic, version, length of the JSON
_CHECKSUM = hashlib.sha256().digest_size
_MOMENT = "\0moment"


def pack(header: dict[str, Any], arrays: dict[str, np.ndarray]) -> bytes:
    text = json.dumps({**header, "arrays": list(arrays)}, default=_to_json).encode()
    out = io.BytesIO()
    out.write(_PREFIX.pack(MAGIC, VERSION, len(text)) + text)
    for array in arrays.values():
        np.lib.format.write_array(out, array, allow_pickle=False)
    out.write(hashlib.sha256(out.getvalue()).digest())
    return out.getvalue()


def unpack(data: bytes) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
    if not data or not MAGIC.startswith(data[: len(MAGIC)]):
        raise ModelFileError("not a karma-stream model")
    if len(data) < _PREFIX.size + _CHECKSUM:
        raise ModelFileError("damaged: it is cut short")
    _, version, length = _PREFIX.unpack_from(data)
    if version > VERSION:
        raise ModelFileError(
            f"written in format {version} by a newer release, or damaged; "
            f"this release reads up to format {VERSION}. Upgrade karma-stream"
        )
    if hashlib.sha256(memoryview(data)[:-_CHECKSUM]).digest() != data[-_CHECKSUM:]:
        raise ModelFileError("damaged: its checksum does not match. Restore it from a copy")
    body = io.BytesIO(data)
    body.seek(_PREFIX.size)
    header = json.loads(body.read(length), object_hook=_from_json)
    return header, {n: np.lib.format.read_array(body, allow_pickle=False) for n in header["arrays"]}


def write_atomically(path: Path, data: bytes) -> None:
    """A crash or a full disk leaves the old file whole."""
    path = path.resolve()
    partial = path.with_name(f".{path.name[:100]}.{secrets.token_hex(4)}")
    try:
        with partial.open("xb") as file:
            file.write(data)
            file.flush()
            os.fsync(file.fileno())
        if path.exists():
            shutil.copymode(path, partial)
        partial.replace(path)
    except OSError as error:
        raise type(error)(error.errno, error.strerror, str(path)) from None
    finally:
        if partial.exists():
            partial.unlink()


def _to_json(value: Any) -> Any:
    if isinstance(value, date):
        return {_MOMENT: value.isoformat()}
    if isinstance(value, np.generic):
        return value.item()
    raise ModelFileError(f"metadata must hold JSON values, not {type(value).__name__}")


def _from_json(fields: dict[str, Any]) -> Any:
    if (text := fields.get(_MOMENT)) is None:
        return fields
    return datetime.fromisoformat(text) if "T" in text else date.fromisoformat(text)
