"""Import a package that only some formats need."""

from importlib import import_module
from typing import Any

from karma_stream.errors import InputError


def need(module: str, extra: str) -> Any:
    try:
        return import_module(module)
    except ImportError:
        raise InputError(
            f"reading it needs {module}: pip install 'karma-stream[{extra}]'"
        ) from None
