"""The key of a kernel's cache: a checksum of all the source that it may compile in.

numba checks a cached kernel against its own file alone, not against those whose functions and
constants it uses.
"""

import re
import sys
import zlib
from functools import cache
from pathlib import Path

_ROOT = Path(__file__).parents[2]
# A kernel sees only the globals of its module, so imports within a function do not count.
_IMPORT = re.compile(r"^from (karma_stream[\w.]*) import (\([^)]*\)|.*)", re.MULTILINE)


@cache
def sources_digest(*modules: str) -> str:
    """A checksum of some modules and of all of this package that they import, at any depth."""
    found, waiting = set(), list(modules)
    while waiting:
        if (name := waiting.pop()) not in found:
            found.add(name)
            waiting += _read(name)[1]
    checksums = " ".join(_read(name)[0] for name in sorted(found))
    return f"{zlib.crc32(checksums.encode()):08x}"


@cache
def _read(module: str) -> tuple[str, list[str]]:
    """A module's checksum, and the modules that it imports."""
    path, imported = _path(module), []
    source = path.read_bytes() if path.is_file() else b""
    for parent, names in _IMPORT.findall(source.decode()):
        imported.append(parent)
        if _path(parent).name == "__init__.py":
            imported += [f"{parent}.{name}" for name in re.findall(r"\w+", names)]
    return str(zlib.crc32(source)), imported


def _path(module: str) -> Path:
    if not module.startswith("karma_stream"):  # such as that of a user's own monitor
        return Path(getattr(sys.modules.get(module), "__file__", None) or "")
    place = _ROOT.joinpath(*module.split("."))
    return place / "__init__.py" if place.is_dir() else place.with_suffix(".py")
