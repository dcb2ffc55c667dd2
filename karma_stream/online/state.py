"""All that a ready learner knows, and the few ways in which its set of clusters changes."""

from collections import deque
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, TypeVar

import numpy as np

from karma_stream.alerts import wording
from karma_stream.alerts.alert import Alert
from karma_stream.alerts.kinds import KINDS
from karma_stream.arma import passes
from karma_stream.arma.fit import fit_groups
from karma_stream.arma.model import ARMA
from karma_stream.arma.order import Order
from karma_stream.online.clusters import Clusters, usual_excess
from karma_stream.online.keys import Keys
from karma_stream.online.monitor import Monitors
from karma_stream.online.settings import THRESHOLDS, Settings
from karma_stream.online.shares import Shares
from karma_stream.online.step import PROGRESS, RULES, Books
from karma_stream.online.store import WIDEST, Store
from karma_stream.windows.panel import Panel

Rows = TypeVar("Rows", Clusters, Monitors, Store)

# A cluster that is new, or has just moved, takes this many windows before its reference freezes.
SETTLING = 32
# The `run_correlation` above which windows count as arriving kind by kind.
IN_RUNS = 0.4
MOST_ALERTS = 10_000
# The times of the last half of these can be looked up; the rest is room for windows read ahead.
TIMES = 8192
RECENT = 3000


class State:
    """The arrays of the hot loop, with what only Python needs beside them."""

    def __init__(self, settings: Settings, order: Order) -> None:
        self.settings, self.order = settings, order
        self.p, _, self.q = order
        self.size = self.p + self.q
        self.preprocessing = settings.preprocessing(order)
        self.keys = Keys()
        self.books = Books(
            np.zeros(1, RULES),
            np.zeros(1, PROGRESS),
            Clusters.empty(0, self.size),
            Monitors.empty(0, self.size),
            Shares.empty(0),
            Store.empty(0, 1),
            Store.empty(1, 1),
            self.keys.table,
            self.keys.strays,
        )
        self.progress["mix_patience"] = 1.0
        self.progress["look_at_outliers"] = settings.min_cluster_size
        self.set_rules()
        self.times = np.full(TIMES, None)
        self.alerts: deque[Alert] = deque(maxlen=MOST_ALERTS)
        self.changes = 0  # alerts of drift, new_cluster and mix_shift
        self.next_id = 0
        self.next_upkeep = self.next_review = self.last_refit = 0
        self.review_gap = 0
        # Models that were announced but given no cluster, so that they are announced once.
        self.declined = np.empty((0, self.size))

    @property
    def progress(self) -> Any:
        return self.books.progress[0]

    @property
    def now(self) -> int:
        """The number of windows learned, which is the index of the next."""
        return int(self.books.progress["index"][0])

    @property
    def tallies(self) -> np.ndarray:
        return self.books.clusters.tallies

    def id(self, row: int) -> int:
        return int(self.tallies["id"][row])

    def set_rules(self) -> None:
        """Work out what the hot loop needs of the settings; one threshold depends on the count."""
        rules, settings = self.books.rules[0], self.settings
        rules["p"], rules["batch_size"] = self.p, settings.batch_size
        rules["memory"], rules["absolute"] = settings.memory, settings.loss == "lad"
        rules["min_cluster_size"] = settings.min_cluster_size
        rules["textbook"] = settings.calibration == "chi2"
        df = {"score": self.size, "mix_shift": len(self.tallies) - 1}
        for name in THRESHOLDS:
            rules[name] = settings.threshold(name, df.get(name, 1))

    def threshold(self, name: str) -> float:
        return float(self.books.rules[name][0])

    def arma(self, model: np.ndarray) -> ARMA:
        return ARMA(model[: self.p], model[self.p :], self.order[1], self.settings.center)

    def fit(self, panel: Panel, start: np.ndarray) -> np.ndarray:
        """One model for some windows."""
        labels = np.zeros(panel.size, np.int64)
        return fit_groups(panel, labels, 1, self.p, self.q, start=start[None], steps=12)[0]

    def log_losses(self, panel: Panel, models: Any) -> np.ndarray:
        """n * log(CSS) for each window and model: a difference is a likelihood-ratio statistic."""
        return (panel.lengths - self.p)[:, None] * np.log(passes.losses(panel, models, self.p))

    def preference(self, panel: Panel, old: np.ndarray, new: np.ndarray) -> np.ndarray:
        """The log loss that each window saves under the new model."""
        return self.log_losses(panel, [old, new]) @ [1, -1]

    def excess(self, panel: Panel, model: np.ndarray) -> np.ndarray:
        return passes.excess_losses(panel, np.zeros(panel.size, np.int64), model[None], self.p)

    def excess_at(self, row: int, score: float) -> float:
        """The excess loss at which a window of a cluster gets this score."""
        mean, spread = vars(usual_excess)["py_func"](self.tallies[row], self.size, False)
        return float(mean + score * spread) ** 3

    def add_cluster(self, model: np.ndarray, members: Panel) -> int:
        """Give a model the next id and a row of its own; return the row."""
        books = self.books
        self.books = books._replace(
            clusters=_stacked(books.clusters, Clusters.empty(1, self.size)),
            monitors=_stacked(books.monitors, Monitors.empty(1, self.size)),
            store=_stacked(books.store, Store.empty(1, books.store.samples.shape[2])),
        )
        row = len(self.tallies) - 1
        tally = self.tallies[row]
        tally["id"], tally["last_seen"], tally["patience"] = self.next_id, self.now, 1.0
        tally["length"], tally["alerted_at"] = members.typical_length or WIDEST, -(2**40)
        self.next_id += 1
        self.anchor(row, model, members)
        self.learn_usual(row, members)
        return row

    def remove_cluster(self, row: int) -> None:
        books = self.books
        self.books = books._replace(
            clusters=_without(books.clusters, row),
            monitors=_without(books.monitors, row),
            store=_without(books.store, row),
        )
        self.declined = self.declined[:0]
        self.restart_shares()

    def anchor(self, row: int, model: np.ndarray, members: Panel) -> None:
        """Start a cluster afresh from a model and the windows that it was fitted to."""
        clusters, tally = self.books.clusters, self.tallies[row]
        clusters.live[row] = clusters.reference[row] = model
        labels, weights = np.zeros(members.size, np.int64), np.ones(members.size)
        equations = passes.normal_equations(members, labels, model[None], self.p, weights, True)
        clusters.information[row] = equations[2][0]
        tally["changed"] = self.now
        self.settle_again(row)

    def settle_again(self, row: int) -> None:
        """Pause a cluster's monitor until it has a new reference and baseline."""
        self.tallies["settles_at"][row] = self.tallies["windows"][row] + SETTLING
        self.books.monitors.restart(row)

    def learn_usual(self, row: int, members: Panel) -> None:
        """Set a cluster's usual excess loss from figures that its odd members cannot move."""
        if members.size:
            roots = np.cbrt(self.excess(members, self.books.clusters.live[row]))
            tally, middle = self.tallies[row], np.median(roots)
            tally["usual_mean"], tally["usual_weight"] = middle, min(members.size, 100)
            tally["usual_variance"] = (1.4826 * np.median(np.abs(roots - middle))) ** 2

    def restart_shares(self) -> None:
        fresh = Shares.empty(len(self.tallies))._replace(inflation=self.books.shares.inflation)
        self.books = self.books._replace(shares=fresh)
        self.progress["mix_statistic"] = 0.0
        self.set_rules()

    @contextmanager
    def regrouping(self, onset: int) -> Iterator[None]:
        """Around a change of references: restart each monitor whose windows it changes.

        A neighbour that gains or loses windows would otherwise report the same event again.
        """
        held = self.books.store.held(since=self.now - RECENT)
        panel = held.panel()
        before = self.nearest_ids(panel, self.books.clusters.reference)
        yield
        after = self.nearest_ids(panel, self.books.clusters.reference)
        for row, cluster in enumerate(self.tallies["id"]):
            moved = (before == cluster) != (after == cluster)
            lately = moved[held.indices >= onset].sum()
            if moved.sum() > 0.03 * (before == cluster).sum() or lately > 1:
                self.books.monitors.restart(row)
        if (before != after).sum() > 0.02 * held.size:
            self.restart_shares()

    def nearest_ids(self, panel: Panel, models: np.ndarray) -> np.ndarray:
        """The cluster of least loss for each window, by the live models or by the references."""
        return self.tallies["id"][
            passes.nearest(panel, models, self.p, self.settings.loss == "lad")
        ]

    def run_correlation(self) -> float:
        """How much a window's cluster follows the last one's: 0 if well mixed, 1 in long runs."""
        shares = self.tallies["windows"] / max(self.tallies["windows"].sum(), 1)
        chance = shares @ shares
        return float((self.progress["repeats"] / self.now - chance) / max(1 - chance, 0.01))

    def time_of(self, index: int) -> Any:
        return self.times[index % TIMES] if self.now - index <= TIMES // 2 else None

    def when(self, index: int) -> str:
        """A window's place in the stream, in words."""
        return f"window {index:,}{wording.moment(self.time_of(index))}"

    def raise_alert(self, kind: str, cluster: int, message: str, **evidence: Any) -> None:
        """Queue an alert for the latest window. Models among the evidence become coefficients."""
        index = self.now - 1
        for name in evidence.keys() & {"before", "after"}:
            model = evidence[name].tolist()
            evidence[name] = {"phi": model[: self.p], "theta": model[self.p :]}
        if "onset" in evidence:
            onset = self.time_of(evidence["onset"])
            plain = onset is None or isinstance(onset, int | float | str)
            evidence["onset_time"] = onset if plain else onset.isoformat()
        evidence = {n: v.item() if isinstance(v, np.generic) else v for n, v in evidence.items()}
        source = f"-{evidence['from_cluster']}" if "from_cluster" in evidence else ""
        name = f"{index}-{kind}{source}-{cluster}"
        self.alerts.append(
            Alert(name, kind, cluster, index, self.time_of(index), message, evidence)
        )
        if KINDS[kind].is_change:
            self.changes += 1


def _stacked(top: Rows, bottom: Rows) -> Rows:
    return type(top)(*(np.concatenate(pair) for pair in zip(top, bottom, strict=True)))


def _without(rows: Rows, row: int) -> Rows:
    return type(rows)(*(np.delete(field, row, axis=0) for field in rows))
