"""Carry a batch fit on as an online learner."""

from dataclasses import replace
from typing import Any

import numpy as np

from karma_stream.arma import passes
from karma_stream.batch.fitting import to_rows
from karma_stream.errors import InputError, SettingError
from karma_stream.online.feed import Feed
from karma_stream.online.intake import Intake
from karma_stream.online.monitor import BASELINE
from karma_stream.windows.inputs import as_series

_PIECE = 256


def batch_settings(karma: Any, params: dict[str, Any]) -> dict[str, Any]:
    """`params`, with the settings that the batch fit has decided."""
    if not hasattr(karma, "models_"):
        raise SettingError("the KARMA estimator has not been fitted")
    k = len(karma.models_)
    decided = {name: getattr(karma, name) for name in ("loss", "center", "log", "smooth")}
    room = {
        name: max(params.get(name, n), k) for name, n in (("max_clusters", 32), ("warmup", 200))
    }
    return params | decided | room | {"n_clusters": k, "order": karma.order_}


def begin_from_batch(feed: Feed, karma: Any, windows: Intake) -> None:
    if not len(windows.rows):
        raise InputError("there are no windows to take a baseline from")
    order, p = karma.order_, karma.order_[0]
    models = to_rows(karma.models_, order)
    windows = _in_pieces(windows, feed, len(models))
    panel = replace(feed.preprocessing, shortest=p + 2).panel(windows.rows)
    feed.begin(order, models, passes.nearest(panel, models, p, karma.loss == "lad"), windows)
    feed.choice = karma.choice_
    if feed.state:  # a collection's order and make-up say nothing of a stream's shares
        feed.state.restart_shares()


def _in_pieces(windows: Intake, feed: Feed, clusters: int) -> Intake:
    """Cut the ends of a few long series into windows, as the monitors need many for a baseline."""
    wanted = BASELINE * clusters // len(windows.rows)
    if wanted < 4:
        return windows
    series = [as_series(row) for row in windows.rows]
    if np.median([len(x) for x in series]) < 2 * _PIECE:
        return windows
    turns = [
        (row, len(x) - back * _PIECE)
        for back in range(min(wanted, max(map(len, series)) // _PIECE), 0, -1)
        for row, x in enumerate(series)
        if len(x) >= back * _PIECE
    ]
    rows = [series[row][start : start + _PIECE] for row, start in turns]
    pieces = Intake(rows, windows.keys and [windows.keys[row] for row, _ in turns], None)
    pieces = pieces.without([refusal.position for refusal in feed.preprocessing.screen(rows)[1]])
    return pieces if len(pieces.rows) > len(series) else windows
