"""The decorators that compile kernels and keep them on disk."""

from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from types import FunctionType
from typing import Any, TypeVar

import numba
from numba.extending import overload, register_jitable

from karma_stream.compiled.digest import sources_digest

Function = TypeVar("Function", bound=Callable[..., Any])

# Only on these releases are numba's private parts used. Any other compiles in its own, slower way.
_TESTED = ((0, 68),)
_PATCHES = "karma_stream.compiled.numba_patches"

if numba.version_info.short in _TESTED:
    from karma_stream.compiled.numba_patches import enable_caching, private_options
else:

    def enable_caching(kernel: Any) -> None:
        kernel.enable_caching()

    def private_options(called_from_python: bool, allocates: bool) -> dict[str, Any]:
        return {}


_cached: list[Any] = []
_implementers: set[str] = set()  # the modules that implement a `dispatched` function


def kernel(function: Function, allocates: bool = False, also: tuple[str, ...] = ()) -> Function:
    """Compile a function that Python calls, with a cache wherever one can be written.

    Unless it allocates, it counts no references to its arrays. Each count is an atomic
    instruction, which a loop would pay at every turn. `also` names modules that it compiles in
    without importing them.
    """
    digest = sources_digest(function.__module__, _PATCHES, *also)
    function.__qualname__ += f"_{digest}"  # names the cache files
    options = private_options(called_from_python=True, allocates=allocates)
    compiled: Any = numba.njit(nogil=True, error_model="numpy", **options)(function)
    with suppress(RuntimeError):  # neither the install nor the user's cache folder is writable
        enable_caching(compiled)
    _cached.append(compiled)
    return compiled


def allocating_kernel(function: Function) -> Function:
    """A kernel that makes arrays of its own."""
    return kernel(function, allocates=True)


def dispatching_kernel(function: Any) -> Any:
    """An allocating kernel that calls `dispatched` functions, as they are implemented by now."""
    twin = FunctionType(function.__code__, function.__globals__)
    return kernel(twin, allocates=True, also=tuple(sorted(_implementers)))


def without_dispatch(function: Any, *arguments: Any) -> Any:
    """A kernel's code for arguments of these types, which nothing checks when it is called."""
    return function.compile(tuple(map(numba.typeof, arguments)))


def inner_options(allocates: bool = False, **options: Any) -> Any:
    """The options of a function that only kernels call."""
    private = private_options(called_from_python=False, allocates=allocates)
    return {"error_model": "numpy"} | private | options


def inner_with(**options: Any) -> Callable[[Function], Function]:
    """A decorator for functions that only kernels call."""
    decorator: Any = numba.njit(**inner_options(**options))
    return decorator


# The usual kind cannot allocate, which spares it the counting of references to its arrays.
inner = inner_with()
# For what runs once a window, where passing the arrays would cost more than the work.
inlined = inner_with(forceinline=True)
# For a function that returns a view of an array. It counts no references, so it must be inlined.
viewing = inner_with(inline="always")
# For a loop that adds up: free order of addition lets it use vectors.
summing = inner_with(fastmath={"reassoc"})
# Like `inlined`, for a function that Python calls too, which then runs as plain Python.
shared: Any = register_jitable(**inner_options(forceinline=True))


def dispatched(**options: Any) -> Callable[[Callable[..., Any]], Any]:
    """Declare a function whose body depends on the class of its first argument, a named tuple.

    Only kernels call it, and the choice is made while they compile. `@declared.register(cls)`
    gives the body for one class, which is compiled with these options.
    """

    def declare(declared: Any) -> Any:
        bodies: dict[type, Callable[..., Any]] = {}

        def register(cls: type) -> Callable[[Function], Function]:
            def note(body: Function) -> Function:
                bodies[cls] = body
                _implementers.add(body.__module__)
                return body

            return note

        choose = overload(declared, jit_options=inner_options(**options), strict=False)
        choose(lambda *types: bodies[types[0].instance_class])
        declared.register = register
        return declared

    return declare


def cache_folder() -> str | None:
    """A folder that holds compiled kernels, and so belongs to this install and can be written."""
    return next(filter(None, (each.stats.cache_path for each in _cached)), None)


def is_cached(function: Any) -> bool:
    """Whether an earlier run left compiled code for a kernel."""
    folder, pattern = function.stats.cache_path, f"*.{function.py_func.__qualname__}-*.nbi"
    return bool(folder) and any(Path(folder).glob(pattern))
