"""Group live time series by how they behave, and say when that behaviour changes."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from karma_stream.moved import keep_old_paths

__version__ = "0.1.0"

keep_old_paths()

if TYPE_CHECKING:
    from karma_stream.alerts.alert import Alert
    from karma_stream.arma.estimation import fit_arma
    from karma_stream.arma.model import ARMA
    from karma_stream.arma.portmanteau import grouped_ljung_box
    from karma_stream.batch.estimator import KARMA
    from karma_stream.batch.kmodels import KModels
    from karma_stream.batch.similarity import similarity
    from karma_stream.errors import (
        InputError,
        InvalidWindowError,
        KarmaError,
        ModelFileError,
        SettingError,
    )
    from karma_stream.pipeline.learner import OnlineKARMA
    from karma_stream.pipeline.watcher import Watcher
    from karma_stream.pipeline.windower import Windower
    from karma_stream.states.segmenter import Segmenter
    from karma_stream.windows.window import Window

# Names load on first use, so that `--help` does not wait for numba and scikit-learn.
_HOMES = {
    "ARMA": "arma.model",
    "KARMA": "batch.estimator",
    "Alert": "alerts.alert",
    "InputError": "errors",
    "InvalidWindowError": "errors",
    "KModels": "batch.kmodels",
    "KarmaError": "errors",
    "ModelFileError": "errors",
    "OnlineKARMA": "pipeline.learner",
    "Segmenter": "states.segmenter",
    "SettingError": "errors",
    "Watcher": "pipeline.watcher",
    "Window": "windows.window",
    "Windower": "pipeline.windower",
    "fit_arma": "arma.estimation",
    "grouped_ljung_box": "arma.portmanteau",
    "similarity": "batch.similarity",
}

__all__ = [
    "ARMA",
    "KARMA",
    "Alert",
    "InputError",
    "InvalidWindowError",
    "KModels",
    "KarmaError",
    "ModelFileError",
    "OnlineKARMA",
    "Segmenter",
    "SettingError",
    "Watcher",
    "Window",
    "Windower",
    "fit_arma",
    "grouped_ljung_box",
    "similarity",
]


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    value = globals()[name] = getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)
    return value


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
