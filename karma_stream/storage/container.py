"""The bytes of a model file: sections of JSON and plain arrays, with a version and a checksum."""

import glob
import hashlib
import json
import math
import os
import secrets
import shutil
import struct
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from datetime import date, datetime
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from karma_stream.errors import ModelFileError
from karma_stream.storage import format_1
from karma_stream.storage.section import Section

Restored = TypeVar("Restored")

VERSION = 2
MAGIC = b"\x89KARMA\r\n"
_PREFIX = struct.Struct("<8sIQ")  # magic, version, length of the JSON
_CHECKSUM = hashlib.sha256().digest_size
_MOMENT = "\0moment"
_TYPES = {
    name: np.dtype(name).newbyteorder("<")
    for name in ("bool", "int8", "int64", "float32", "float64")
}
# Leaves room for a suffix within the 255 bytes that file systems allow a name.
_LONGEST_NAME = 50
# A partial file's name ends in this many random bytes, in hex, so that two writers' names differ.
_TOKEN_BYTES = 4
_TOKEN_PATTERN = "[0-9a-f]" * (2 * _TOKEN_BYTES)


def pack(sections: Iterable[Section]) -> bytes:
    """A file of the present format."""
    header, blocks = {}, []
    for section in sections:
        values, arrays = {}, {}
        for name, value in section.content.items():
            if isinstance(value, np.ndarray):
                arrays[name] = {"type": value.dtype.name, "shape": value.shape}
                blocks.append(value.astype(_TYPES[value.dtype.name], copy=False).tobytes())
            else:
                values[name] = value
        header[section.name] = {"version": section.version, "values": values, "arrays": arrays}
    try:
        text = json.dumps(header, default=_to_json).encode()
    except (TypeError, ValueError, RecursionError) as error:
        raise ModelFileError(f"metadata must hold JSON values: {error}") from None
    body = b"".join([_PREFIX.pack(MAGIC, VERSION, len(text)), text, *blocks])
    return body + hashlib.sha256(body).digest()


def unpack(data: bytes) -> dict[str, Section]:
    """The sections of a file of any format so far, by name."""
    version, text, rest = _verified_parts(data)
    try:
        header = json.loads(text, object_hook=_from_json)
        sections = format_1.sections(header, rest) if version == 1 else _sections(header, rest)
    except RecursionError:
        raise ModelFileError("damaged: its header is nested too deeply") from None
    except (
        ValueError,
        LookupError,
        TypeError,
        AttributeError,
        ArithmeticError,
        MemoryError,
    ) as error:
        raise ModelFileError(f"damaged: its contents cannot be read ({error})") from None
    return {section.name: section for section in sections}


def as_items(sections: Iterable[Section]) -> Iterator[bytes]:
    """Each section as a file of its own, so that no second copy of them all is needed."""
    return (pack([section]) for section in sections)


def as_sections(items: Iterable[bytes]) -> Iterator[Section]:
    return (section for item in items for section in unpack(item).values())


def _verified_parts(data: bytes) -> tuple[int, bytes, memoryview]:
    """The version, the JSON, and the bytes of the arrays."""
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
    body, end = memoryview(data)[:-_CHECKSUM], _PREFIX.size + length
    if hashlib.sha256(body).digest() != data[-_CHECKSUM:]:
        raise ModelFileError("damaged: its checksum does not match. Restore it from a copy")
    return version, bytes(body[_PREFIX.size : end]), body[end:]


def _sections(header: dict[str, Any], data: memoryview) -> list[Section]:
    sections, offset = [], 0
    for name, fields in header.items():
        content = dict(fields["values"])
        for label, array in fields["arrays"].items():
            flat = np.frombuffer(data, _TYPES[array["type"]], math.prod(array["shape"]), offset)
            content[label], offset = flat.reshape(array["shape"]), offset + flat.nbytes
        sections.append(Section(name, int(fields["version"]), content))
    return sections


def load(path: Path, restore: Callable[[dict[str, Section]], Restored]) -> Restored:
    """Give a file's sections to `restore`. An error names the file."""
    with naming(path):
        return restore(unpack(_read(path)))


@contextmanager
def naming(path: Path | None) -> Iterator[None]:
    """Let an error in a model say which file it is in."""
    try:
        yield
    except ModelFileError as error:
        raise ModelFileError(f"{path}: {error}" if path else str(error)) from None


def _read(path: Path) -> bytes:
    """A model file's bytes. Of any other file, which may be huge, only the first few."""
    with path.open("rb") as file:
        start = file.read(len(MAGIC))
        return start + file.read() if start == MAGIC else start


def write_atomically(path: Path, data: bytes) -> None:
    """A crash or a full disk leaves the old file whole."""
    path = path.resolve()
    partial = path.with_name(_partial_prefix(path) + secrets.token_hex(_TOKEN_BYTES))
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


def remove_partial_files(path: Path) -> None:
    """Delete the hidden files that `write_atomically` leaves beside `path` if it is killed.

    No other process may be writing `path`: its partial file would be deleted too.
    """
    for partial in path.parent.glob(glob.escape(_partial_prefix(path)) + _TOKEN_PATTERN):
        partial.unlink(missing_ok=True)


def _partial_prefix(path: Path) -> str:
    return f".{path.name[:_LONGEST_NAME]}."


def _to_json(value: Any) -> Any:
    if isinstance(value, date):
        return {_MOMENT: value.isoformat()}
    if isinstance(value, np.generic):
        return value.item()
    raise TypeError(f"it has one of type {type(value).__name__}")


def _from_json(fields: dict[str, Any]) -> Any:
    if (text := fields.get(_MOMENT)) is None:
        return fields
    return datetime.fromisoformat(text) if "T" in text else date.fromisoformat(text)
