"""Compile kernels, keep them on disk, and spread large calls over the cores."""

import os
import re
import zlib
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from functools import cache, partial
from pathlib import Path
from typing import Any, TypeVar

import numba
from numba.extending import register_jitable

from karma_stream.compiled import numba_patches

Function = TypeVar("Function", bound=Callable[..., Any])
Item = TypeVar("Item")
Result = TypeVar("Result")

# A slice holds about this many samples. Slices depend on the data alone, never on the number of
# cores, so sums add up in the same order everywhere.
_SLICE_SAMPLES = 250_000
_COMPILED = re.compile(
    rb"^@(\w*kernel|inner|inlined|intrinsic|observer|shared|summing)", re.MULTILINE
)
_cached: list[Any] = []
_njit: Any = partial(numba.njit, error_model="numpy")


@cache
def sources_digest(root: Path = Path(__file__).parent) -> str:
    """A checksum of this file and of every subpackage that holds compiled code, at any depth.

    numba checks a cached kernel against its own file alone, not against those whose functions and
    constants it compiles in.
    """
    checksum = zlib.crc32(Path(__file__).read_bytes())
    for package in sorted(path.parent for path in root.glob("*/__init__.py")):
        sources = b"".join(path.read_bytes() for path in sorted(package.rglob("*.py")))
        if _COMPILED.search(sources):
            checksum = zlib.crc32(sources, checksum)
    return f"{checksum:08x}"


def kernel(function: Function, allocates: bool = False) -> Function:
    """Compile a function that Python calls, with a cache wherever one can be written.

    Unless it allocates, it counts no references to its arrays. Each count is an atomic
    instruction, which a loop would pay at every turn.
    """
    function.__qualname__ += f"_{sources_digest()}"  # names the cache files
    options = {"nogil": True, "no_cfunc_wrapper": True, "pipeline_class": numba_patches.KERNEL}
    compiled = _njit(_nrt=allocates, **options)(function)
    with suppress(RuntimeError):  # neither the install nor the user's cache folder is writable
        numba_patches.enable_caching(compiled)
    _cached.append(compiled)
    return compiled


def allocating_kernel(function: Function) -> Function:
    """A kernel that makes arrays of its own."""
    return kernel(function, allocates=True)


def without_dispatch(function: Any, *arguments: Any) -> Any:
    """A kernel's code for arguments of these types, which nothing checks when it is called."""
    return function.compile(tuple(map(numba.typeof, arguments)))


# The options of a function that only kernels call.
LINKED: Any = {
    "no_cpython_wrapper": True,
    "no_cfunc_wrapper": True,
    "pipeline_class": numba_patches.INNER,
}


def inner_with(**options: Any) -> Callable[[Function], Function]:
    """A decorator for functions that only kernels call."""
    return _njit(**LINKED, **options)


# The usual kind cannot allocate, which spares it the counting of references to its arrays.
inner = inner_with(_nrt=False)
# For what runs once a window, where passing the arrays would cost more than the work.
inlined = inner_with(_nrt=False, forceinline=True)
# For a loop that adds up: free order of addition lets it use vectors.
summing = inner_with(_nrt=False, fastmath={"reassoc"})
# Like `inlined`, for a function that Python calls too, which then runs as plain Python.
shared: Any = register_jitable(_nrt=False, forceinline=True, error_model="numpy", **LINKED)


def cache_folder() -> str | None:
    """A folder that holds compiled kernels, and so belongs to this install and can be written."""
    return next(filter(None, (each.stats.cache_path for each in _cached)), None)


def is_cached(function: Any) -> bool:
    """Whether an earlier run left compiled code for a kernel."""
    folder, pattern = function.stats.cache_path, f"*.{function.py_func.__qualname__}-*.nbi"
    return bool(folder) and any(Path(folder).glob(pattern))


def cores() -> int:
    """The threads that a large call may use: this process's cores, or a limit set for numba."""
    limit = os.environ.get("OMP_NUM_THREADS", "")
    available: int = vars(numba.config)["NUMBA_NUM_THREADS"]
    return min(available, int(limit)) if limit.isdigit() and int(limit) else available


def in_slices(work: Callable[[slice], Result], count: int, length: int) -> list[Result]:
    """Run `work` on slices of `count` series of about `length` samples; return results in order."""
    size = max(1, _SLICE_SAMPLES // (16 * max(length, 1))) * 16
    if count <= size:
        return [work(slice(0, count))]
    slices = [slice(start, min(start + size, count)) for start in range(0, count, size)]
    threads = min(cores(), len(slices) // 2)
    if threads < 2:
        return [work(part) for part in slices]
    with ThreadPoolExecutor(threads) as pool:
        return list(pool.map(work, slices))


def map_ahead(work: Callable[[Item], Result], items: Iterable[Item]) -> Iterator[Result]:
    """`map`. Given a second core, each result is made while the one before is in use.

    The items are drawn on the caller's thread, one early, however many cores there are.
    """
    with ThreadPoolExecutor(1) as pool:
        coming: list[Callable[[], Result]] = []
        for item in items:
            coming.append(pool.submit(work, item).result if cores() > 1 else partial(work, item))
            if len(coming) > 1:
                yield coming.pop(0)()
        for last in coming:
            yield last()
