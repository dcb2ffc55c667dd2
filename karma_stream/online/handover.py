"""Carry a batch fit on as an online learner."""

from dataclasses import replace
from typing import Any

import numpy as np

from karma_stream.arma import passes
from karma_stream.arma.recipe import Order
from karma_stream.errors import InputError, SettingError
from karma_stream.online.feed import Feed
from karma_stream.online.intake import Intake


def batch_settings(karma: Any, params: dict[str, Any]) -> dict[str, Any]:
    """`params`, with the settings that the batch fit has decided."""
    if not hasattr(karma, "models_"):
        raise SettingError("the KARMA estimator has not been fitted")
    k = len(karma.models_)
    decided = {name: getattr(karma, name) for name in ("loss", "center", "log", "smooth")}
    room = {
        name: max(params.get(name, n), k) for name, n in (("max_clusters", 32), ("warmup", 200))
    }
    return params | decided | room | {"n_clusters": k, "order": _common_order(karma)}


def _common_order(karma: Any) -> Order:
    p, d, q = np.max([model.order for model in karma.models_], axis=0).tolist()
    return p, d, q


def begin_from_batch(feed: Feed, karma: Any, windows: Intake) -> None:
    if not len(windows.rows):
        raise InputError("there are no windows to take a baseline from")
    order = p, _, q = _common_order(karma)
    models = np.zeros((len(karma.models_), p + q))
    for row, model in zip(models, karma.models_, strict=True):
        row[: len(model.phi)], row[p : p + len(model.theta)] = model.phi, model.theta
    panel = replace(feed.recipe, shortest=p + 2).panel(windows.rows)
    feed.begin(order, models, passes.nearest(panel, models, p, karma.loss == "lad"), windows)
    feed.choice = getattr(karma, "choice_", "")
    if feed.state:  # a collection's order and make-up say nothing of a stream's shares
        feed.state.restart_shares()
