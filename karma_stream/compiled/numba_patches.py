"""Changes to numba that shorten the first run, and the start of every later one.

numba optimises each function and makes machine code of it, and then does both again inside every
function that calls it. Here a function that only kernels call leaves that work to them.

All of this uses private parts of numba, so `jit` imports it only on releases that were tested.
"""

import gc
from typing import Any

from numba.core import caching, codegen, compiler
from numba.core.runtime import rtsys


class _Unbuilt(codegen.JITCodeLibrary):
    """Code that can be linked into other code, and cannot be run."""

    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self._codegen._data_layout

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True

    def get_pointer_to_function(self, name: str) -> int:
        self._ensure_finalized()
        return 0

    @property
    def codegen(self) -> Any:
        """numba asks this only to give the machine code its Python environment."""
        return self

    def set_env(self, name: str, environment: Any) -> None:
        pass


class _InnerCompiler(compiler.Compiler):
    def define_pipelines(self) -> Any:
        state = self.state
        state.library = _Unbuilt(state.targetctx.codegen(), state.func_id.func_qualname)
        return super().define_pipelines()


class _KernelCompiler(compiler.Compiler):
    def compile_extra(self, function: Any) -> Any:
        """Compiling makes millions of objects, and the collector would search them repeatedly."""
        was_enabled = gc.isenabled()
        gc.disable()
        try:
            return super().compile_extra(function)
        finally:
            if was_enabled:
                gc.enable()


class _Cache(caching.FunctionCache):
    def load_overload(self, signature: Any, context: Any) -> Any:
        """numba would first spend a third of a second importing what it needs to compile."""
        rtsys.initialize(context)
        with self._guard_against_spurious_io_errors():
            return self._load_overload(signature, context)


def enable_caching(kernel: Any) -> None:
    """Keep a kernel's code on disk. Raises RuntimeError if there is nowhere to write."""
    kernel._cache = _Cache(kernel.py_func)


def private_options(called_from_python: bool, allocates: bool) -> dict[str, Any]:
    """Leave out the wrappers and the counting of references that a function has no use for."""
    return {
        "_nrt": allocates,
        "no_cpython_wrapper": not called_from_python,
        "no_cfunc_wrapper": True,
        "pipeline_class": _KernelCompiler if called_from_python else _InnerCompiler,
    }
