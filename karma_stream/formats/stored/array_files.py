"""Load WAV, NumPy and MATLAB files, and choose the arrays in them that are the table."""

from __future__ import annotations

import io
import warnings
from collections.abc import Iterator
from typing import IO, Any

import numpy as np

from karma_stream.errors import InputError
from karma_stream.formats.hints import SHORTEST_SERIES, Account
from karma_stream.formats.stored.array_columns import ArrayColumns
from karma_stream.formats.stored.matlab_sizes import check_sizes
from karma_stream.formats.unpacking import check_archive_size

_LEAST_SHARE = 0.1  # of the largest array's size; anything smaller describes the data


def wav_columns(content: bytes, account: Account) -> ArrayColumns:
    """A column of seconds and one for each channel. Full scale is 1, whatever the bit depth."""
    from scipy.io import wavfile

    rate, data = _loaded("WAV", wavfile.read, content)
    account.note(f"WAV at {rate:,} Hz")
    account.sample_rate = rate if account.sample_rate in (None, rate) else 0  # 0: files disagree
    data = data.reshape(len(data), -1) if len(data) else np.zeros((0, 1))
    if data.dtype.kind in "iu":
        half = 2.0 ** (8 * data.dtype.itemsize - 1)
        data = data / half - (data.dtype.kind == "u")
    channels = {f"channel {at + 1}": data[:, at] for at in range(data.shape[1])}
    return _named_columns({"time (s)": np.arange(len(data)) / max(rate, 1)} | channels)


def numpy_columns(content: bytes, size: int, wanted: str | None, account: Account) -> ArrayColumns:
    """An .npy or .npz file. One that holds pickled objects is refused."""

    def load(file: IO[bytes]) -> dict[str, Any]:
        if content.startswith(b"PK"):
            check_archive_size(file, size)
        loaded = np.load(file, allow_pickle=False)
        return {"": loaded} if isinstance(loaded, np.ndarray) else dict(loaded)

    account.note("NumPy")
    return _chosen_columns(_loaded("NumPy", load, content), wanted, account)


def matlab_columns(content: bytes, size: int, wanted: str | None, account: Account) -> ArrayColumns:
    """A .mat file up to version 7. Fields of structures get dotted names."""
    from scipy.io import loadmat

    def load(file: IO[bytes]) -> dict[str, Any]:
        if content.startswith(b"MATLAB"):
            check_sizes(content, size)
        return loadmat(file, simplify_cells=True)

    if content.startswith(b"MATLAB 7.3"):
        raise InputError("MATLAB 7.3 files are not read; save it with -v7")
    account.note("MATLAB")
    variables = _loaded("MATLAB", load, content)
    return _chosen_columns(dict(_leaves(variables, "")), wanted, account)


def _loaded(kind: str, load: Any, content: bytes) -> Any:
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about chunks and variables that are not read
            return load(io.BytesIO(content))
    except InputError:
        raise
    except Exception as error:  # damaged bytes raise nearly anything
        cause = "it holds pickled objects" if "pickle" in str(error) else error
        raise InputError(f"the {kind} file cannot be read ({cause})") from None


def _leaves(node: Any, name: str) -> Iterator[tuple[str, Any]]:
    if isinstance(node, np.ndarray) and node.dtype != object:
        yield name, node
    elif isinstance(node, dict | list | np.ndarray):
        for part, child in (
            node.items() if isinstance(node, dict) else enumerate(node.__iter__(), 1)
        ):
            if not str(part).startswith("__"):
                yield from _leaves(child, f"{name}.{part}".lstrip("."))


def _chosen_columns(arrays: dict[str, Any], wanted: str | None, account: Account) -> ArrayColumns:
    """Long vectors are columns. Beside a matrix, vectors label its rows or its columns."""
    usable = {
        name: array.squeeze()
        for name, array in arrays.items()
        if array.size > 1 and (array.dtype.names or array.dtype.kind in "biufM")
    }
    listed = ", ".join(f"{name!r} {array.shape}" for name, array in list(usable.items())[:12])
    if wanted is not None and wanted not in usable:
        raise InputError(f"there is no array {wanted!r}; the arrays are {listed}")
    usable = usable if wanted is None else {wanted: usable[wanted]}
    if not usable:
        raise InputError("there is no array of real numbers in it")
    largest = max(usable, key=lambda name: usable[name].size)
    tables = [name for name, each in usable.items() if each.ndim > 1 or each.dtype.names]
    long = [name for name in usable if usable[name].size > _LEAST_SHARE * usable[largest].size]
    if largest not in tables:
        taken = [name for name in long if name not in tables]
    elif len(set(long) & set(tables)) > 1:
        raise InputError(f"several arrays hold data; choose one of {listed} with --sheet")
    else:
        taken = [largest]
    if left_out := [name for name in usable if name not in taken]:
        account.note(f"left out {', '.join(map(repr, left_out[:6]))} (see --sheet)")
    if largest in tables:
        return _table_columns(usable[largest])
    return _named_columns({name or "value": usable[name] for name in taken})


def _table_columns(array: np.ndarray) -> ArrayColumns:
    if array.dtype.names and array.ndim == 1:
        return _named_columns({name: array[name] for name in array.dtype.names})
    if array.ndim > 2 or array.dtype.kind not in "biuf":
        raise InputError(f"an array of shape {array.shape} is no table; save one channel at a time")
    # A few long rows would pass the limit on columns, and can only be channels.
    vectors = array if len(array) < SHORTEST_SERIES <= array.shape[1] else array.T
    return ArrayColumns(list(vectors.astype(float) if array.dtype.kind == "b" else vectors))


def _named_columns(vectors: dict[str, np.ndarray]) -> ArrayColumns:
    if any(vector.ndim > 1 for vector in vectors.values()):
        raise InputError("a field of the array holds arrays; save it by itself")
    columns = list(vectors.values())
    if all(column.dtype.kind in "biuf" for column in columns):
        # Among numbers alone, flags are values, and a key is spelled 1.0 whatever its type.
        columns = [each if each.dtype.kind == "f" else each.astype(float) for each in columns]
    return ArrayColumns(columns, list(vectors))
