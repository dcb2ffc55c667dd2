"""Each cluster's figures, for tables, reports and metrics."""

from karma_stream.online.monitor import LJUNG_BOX, SCORE
from karma_stream.online.records import ClusterStatus
from karma_stream.online.state import State


def cluster_status(state: State) -> list[ClusterStatus]:
    monitors, total = state.books.monitors, max(state.tallies["share"].sum(), 1e-300)
    return [
        ClusterStatus(
            state.id(row),
            state.arma(state.books.clusters.live[row]),
            int(tally["windows"]),
            int(tally["outliers"]),
            float(tally["share"] / total),
            *monitors.grouped_ljung_box(row),
            ljung_box_shift=float(monitors.readings["statistic"][row, LJUNG_BOX]),
            ljung_box_threshold=state.threshold("ljung_box"),
            score_shift=float(monitors.readings["statistic"][row, SCORE]),
            score_threshold=state.threshold("score"),
        )
        for row, tally in enumerate(state.tallies)
    ]
