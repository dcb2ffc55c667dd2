"""The settings of a batch fit, checked."""

from dataclasses import dataclass
from numbers import Integral
from typing import Any

import numpy as np

from karma_stream.arma.model import ARMA
from karma_stream.arma.order import Order, check_order, least_length
from karma_stream.batch.objective import Objective
from karma_stream.batch.restarts import Search
from karma_stream.batch.starts import STARTS
from karma_stream.errors import Rejection, SettingError
from karma_stream.windows.aspects import By, check_by
from karma_stream.windows.open_preprocessing import OpenPreprocessing
from karma_stream.windows.preprocessing import Preprocessing


@dataclass(frozen=True)
class Settings:
    """`KARMA`'s parameters. `start` holds the user's own first models, if any."""

    n_clusters: int | str
    order: Order | str
    loss: str
    scale: str
    center: bool
    log: bool
    smooth: int
    weights: str | None
    mixed_orders: bool
    max_clusters: int
    search: Search
    start: tuple[ARMA, ...]
    seed: int
    by: By = "auto"

    def preprocessing(self, order: Order) -> Preprocessing:
        """How series are prepared for this order."""
        p, d, q = order
        return Preprocessing(d, self.center, self.log, self.smooth, least_length(p, q))

    def first_preprocessing(self) -> Preprocessing:
        """The preprocessing of the order given, or of the smallest if it is yet to be chosen."""
        return self.preprocessing((1, 0, 0) if isinstance(self.order, str) else self.order)

    def open_preprocessing(self) -> OpenPreprocessing:
        """`first_preprocessing`, for windows of any number of channels."""
        return OpenPreprocessing(self.first_preprocessing(), self.by)

    def objective(self, order: Order) -> Objective:
        """What is minimised at this order."""
        return Objective(order[0], order[2], self.loss == "lad", self.scale == "series")


def check_settings(given: dict[str, Any]) -> Settings:
    """Settings from `KARMA`'s parameters, or an error that names the one at fault."""
    n_clusters, order, init = given["n_clusters"], given["order"], given["init"]
    if not _is_auto(n_clusters):
        n_clusters = whole("n_clusters", n_clusters, ' or "auto"')
    order = order if _is_auto(order) else check_order(order)
    start: tuple[ARMA, ...] = ()
    if isinstance(init, list | tuple) and init and all(isinstance(m, ARMA) for m in init):
        start, init = tuple(init), "prototype"
        n_clusters, order = _agree_with_start(start, n_clusters, order)
    return Settings(
        n_clusters=n_clusters,
        order=order,
        loss=one_of("loss", given["loss"], "css", "lad"),
        scale=one_of("scale", given["scale"], "series", "shared"),
        center=_flag("center", given["center"]),
        log=_flag("log", given["log"]),
        smooth=whole("smooth", given["smooth"]),
        weights=one_of("weights", given["weights"], None, "length"),
        mixed_orders=_flag("mixed_orders", given["mixed_orders"]),
        max_clusters=whole("max_clusters", given["max_clusters"]),
        search=check_search(init, given["n_init"], given["empty_clusters"], given["max_iter"]),
        start=start,
        seed=check_seed(given["random_state"]),
        by=check_by(given["by"]),
    )


def check_search(init: Any, n_init: Any, empty_clusters: Any, max_iter: Any) -> Search:
    """The parameters that `KARMA` and `KModels` share."""
    return Search(
        one_of("init", init, *STARTS),
        whole("n_init", n_init),
        one_of("empty_clusters", empty_clusters, "reseed", "vanish"),
        whole("max_iter", max_iter),
    )


def check_seed(state: Any) -> int:
    """One integer from any of the things that scikit-learn takes as `random_state`."""
    if isinstance(state, Integral) and int(state) >= 0:
        return int(state)
    if state is None or isinstance(state, np.random.Generator):
        return int(np.random.default_rng(state).integers(2**31))
    if isinstance(state, np.random.RandomState):
        return int(state.randint(2**31 - 1))
    raise SettingError(
        f"random_state must be None, a whole number of at least 0 or a generator, not {state!r}"
    )


def check_weights(sample_weight: Any, count: int) -> np.ndarray:
    """A weight for each of `count` series."""
    if sample_weight is None:
        return np.ones(count)
    try:
        weights = np.asarray(sample_weight).astype(float)
    except (TypeError, ValueError):
        raise SettingError("sample_weight must hold numbers") from None
    if weights.shape != (count,):
        raise SettingError(f"sample_weight has shape {weights.shape}, but there are {count} series")
    if not (np.isfinite(weights).all() and (weights >= 0).all() and weights.any()):
        raise SettingError("sample_weight must be finite, not negative and not all zero")
    return weights


def check_count(n_clusters: int | str, count: int) -> None:
    """Refuse more clusters than there are things to put in them."""
    if not isinstance(n_clusters, str) and n_clusters > count:
        raise SettingError(f"{n_clusters} clusters cannot be made from n_samples={count}")


def whole(name: str, value: Any, otherwise: str = "") -> int:
    """A whole number of at least 1."""
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < 1:
        raise SettingError(f"{name} must be a whole number of at least 1{otherwise}, not {value!r}")
    return int(value)


def one_of(name: str, value: Any, *options: str | None) -> Any:
    """One of a few words."""
    if not isinstance(value, str | None) or value not in options:
        raise SettingError(f"{name} must be one of {', '.join(map(repr, options))}, not {value!r}")
    return value


def _flag(name: str, value: Any) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise SettingError(f"{name} must be True or False, not {value!r}")
    return bool(value)


def _is_auto(value: Any) -> bool:
    return isinstance(value, str) and value == "auto"


def _agree_with_start(
    start: tuple[ARMA, ...], n_clusters: int | str, order: Order | str
) -> tuple[int, Order]:
    if n_clusters not in ("auto", len(start)):
        raise SettingError(f"init has {len(start)} models, but n_clusters is {n_clusters}")
    p, d, q = check_order(np.max([m.order for m in start], axis=0) if _is_auto(order) else order)
    if any(len(m.phi) > p or m.d != d or len(m.theta) > q for m in start):
        raise SettingError(f"every model in init must have d={d}, and p and q within {(p, d, q)}")
    return len(start), (p, d, q)


def unusable_windows(
    collection: Any, order: Any = "auto", log: bool = False, smooth: int = 1, by: Any = "auto"
) -> list[Rejection]:
    """The windows that a batch fit of this order would refuse."""
    p, d, q = (1, 0, 0) if isinstance(order, str) else check_order(order)
    single = Preprocessing(d, True, log, smooth, least_length(p, q))
    return OpenPreprocessing(single, check_by(by)).screen(collection)[1]
