"""Module paths that released pickles and docs name, and where their contents are now."""

import sys
from importlib import import_module
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

_PACKAGE = "karma_stream."
# An old package has no contents of its own.
_MOVED = {
    "arma.fit": "arma.estimation",
    "io": None,
    "io.simulate": "sources.simulate",
    "io.windower": "pipeline.windower",
    "online.learner": "pipeline.learner",
    "watch": None,
    "watch.watcher": "pipeline.watcher",
}


class _Importer:
    """Python asks this only for modules that are not on disk."""

    def find_spec(self, name: str, *_: Any) -> ModuleSpec | None:
        if not name.startswith(_PACKAGE) or (old := name.removeprefix(_PACKAGE)) not in _MOVED:
            return None
        loader: Any = self
        return ModuleSpec(name, loader, is_package=_MOVED[old] is None)

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        if home := _MOVED[module.__name__.removeprefix(_PACKAGE)]:
            sys.modules[module.__name__] = import_module(_PACKAGE + home)


def keep_old_paths() -> None:
    sys.meta_path.append(_Importer())
