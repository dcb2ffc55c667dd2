"""Prepare windows while it is not yet known how many channels they have."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from karma_stream.errors import InvalidWindowError, Rejection
from karma_stream.windows.aspects import By, aspects_for, is_arma
from karma_stream.windows.channel_preprocessing import ChannelPreprocessing
from karma_stream.windows.channels import several_channels
from karma_stream.windows.inputs import as_rows
from karma_stream.windows.panel import Panel
from karma_stream.windows.preprocessing import Preprocessing
from karma_stream.windows.window import numbered

Settled = Preprocessing | ChannelPreprocessing


@dataclass(frozen=True)
class OpenPreprocessing:
    """The first usable window decides. `single` has the options, and serves the ARMA family."""

    single: Preprocessing
    by: By

    def for_window(self, window: Any) -> Settled:
        several = several_channels(window)
        names = several.labels if several else numbered(1)
        if is_arma(self.by, len(names)):
            return self.single
        by, single = aspects_for(self.by, len(names)), self.single
        return ChannelPreprocessing(names, by, single.d, single.log, single.smooth, single.shortest)

    def for_collection(self, rows: np.ndarray | list[Any]) -> Settled:
        if isinstance(rows, list):
            for row in rows:
                try:
                    (found := self.for_window(row)).clean(row)
                except InvalidWindowError:
                    continue
                return found
        return self.for_window(rows[0] if len(rows) else np.zeros(0))

    def clean(self, window: Any) -> Any:
        return self.for_window(window).clean(window)

    def panel(self, collection: Any) -> Panel:
        return self.for_collection(rows := as_rows(collection)).panel(rows)

    def panel_of_clean(self, windows: Any) -> Panel:
        return self.for_window(windows[0]).panel_of_clean(windows)

    def screen(self, collection: Any) -> tuple[Panel, list[Rejection]]:
        return self.for_collection(rows := as_rows(collection)).screen(rows)
