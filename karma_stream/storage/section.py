"""One named, versioned part of a model file, which is checked as it is read."""

import reprlib
from collections.abc import Mapping
from typing import Any

import msgspec
import numpy as np

from karma_stream.errors import ModelFileError

# Far above any real figure, and low enough that sums and products of a few stay finite.
_LARGEST = {"f": 1e100, "i": 2**60, "b": 1}
_ROUNDING = 1e-3  # as a share of a matrix's largest entry, with a wide margin


class Section:
    """JSON values and plain arrays, by name. An array of records is stored as one for each field.

    Kernels check no bounds, so nothing that is read is taken on trust.
    """

    def __init__(self, name: str, version: int, content: Mapping[str, Any]) -> None:
        self.name, self.version = name, version
        self.content: dict[str, Any] = {}
        for label, value in content.items():
            self._add(label, value)

    def _add(self, label: str, value: Any) -> None:
        if isinstance(value, np.ndarray) and value.dtype.names:
            for field in value.dtype.names:
                self._add(f"{label}.{field}", value[field])
        else:
            self.content[label] = value

    def value(self, name: str, kind: Any) -> Any:
        """The value of this name, which must be an instance of `kind`."""
        self.require(name in self.content, name, "is missing")
        self.require(isinstance(self.content[name], kind), name, "has the wrong type")
        return self.content[name]

    def typed(self, name: str, kind: Any) -> Any:
        """A list, converted to a type that msgspec knows."""
        try:
            return msgspec.convert(self.value(name, list), kind)
        except msgspec.ValidationError:
            self.require(False, name, "has an item of the wrong type")

    def require_version(self, known: int) -> None:
        """Refuse what this release would have to drop, since a model opens whole or not at all."""
        if self.version > known:
            raise ModelFileError(
                f"its section {reprlib.repr(self.name)}, version {self.version}, was written by a "
                "newer release. Upgrade karma-stream"
            )

    def integer(self, name: str, least: int = 0, most: float = _LARGEST["i"]) -> int:
        """A whole number within limits."""
        return int(self.within(name, self.value(name, int), least, most))

    def list_of(self, name: str, kinds: tuple[type, ...]) -> list[Any]:
        """A list whose items are all of these types."""
        items = self.value(name, list)
        known = all(issubclass(kind, kinds) for kind in set(map(type, items)))
        self.require(known, name, "has an item of the wrong type")
        return items

    def length(self, name: str) -> int:
        """The number of rows of an array."""
        array = self.value(name, np.ndarray)
        self.require(array.ndim and (array.size or not len(array)), name, "has the wrong shape")
        return len(array)

    def fill(self, name: str, target: np.ndarray) -> np.ndarray:
        """Copy a saved array into `target`, whose shape and fields it must have, and return it."""
        for field in target.dtype.names or ():
            self.fill(f"{name}.{field}", target[field])
        if not target.dtype.names:
            saved, kind = self.value(name, np.ndarray), target.dtype.kind
            self.require(saved.shape == target.shape, name, "has the wrong shape")
            self.require(
                np.can_cast(saved.dtype, target.dtype, "equiv"), name, "has the wrong type"
            )
            self.require(np.isfinite(saved), name, "holds NaN or infinity")
            target[...] = self.within(name, saved, -_LARGEST[kind], _LARGEST[kind])
        return target

    def within(self, name: str, values: Any, least: float, most: float | None = None) -> Any:
        """Return `values` if all lie between two limits, which are included."""
        if (array := np.asarray(values)).size:
            low, high = np.asarray([array.min(), array.max()]).tolist()
            self.require(least <= low and (most is None or high <= most), name)
        return values

    def variances(self, name: str, matrices: np.ndarray) -> None:
        """Check that no matrix has a diagonal entry below 0, by more than rounding error."""
        least = -_ROUNDING * np.abs(matrices).max(axis=(1, 2))
        self.require(matrices.diagonal(axis1=1, axis2=2) >= least[:, None], name)

    def windows(self, name: str, records: np.ndarray, now: int, keys: int) -> None:
        """Check that each record's `index` is a past window, and its `key` a live one or -1."""
        self.within(f"{name}.index", records["index"], 0, now - 1)
        self.within(f"{name}.key", records["key"], -1, keys - 1)

    def require(self, condition: Any, name: str, fault: str = "is out of range") -> None:
        """Refuse the file unless the condition holds everywhere."""
        if not (condition is True or np.asarray(condition).all()):
            raise ModelFileError(f"damaged: {self.name}.{name} {fault}. Restore it from a copy")
