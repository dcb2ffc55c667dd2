"""Vector autoregressions of one order, with a level and an amplitude for each channel."""

from dataclasses import replace
from typing import Any, Self

import numpy as np

from karma_stream.arma.model import added_loss
from karma_stream.arma.order import check_order
from karma_stream.batch.alternation import settle
from karma_stream.batch.channel_fitting import (
    find_channel_kinds,
    fit_channels,
    settled_preprocessing,
)
from karma_stream.batch.channel_problem import ChannelProblem
from karma_stream.batch.choose import Choice
from karma_stream.batch.restarts import Search
from karma_stream.batch.starts import plus_plus
from karma_stream.online.core.family import Family
from karma_stream.online.families import var_kernels  # noqa: F401 (it registers the kernels)
from karma_stream.online.learner_settings import LearnerSettings
from karma_stream.storage.section import Section
from karma_stream.var import diagnostics, dimensions, panel_passes
from karma_stream.var.panel_passes import Summaries
from karma_stream.var.summaries import NOISE_FLOOR
from karma_stream.var.var_model import VAR, ChannelFigures, shape_of, to_var
from karma_stream.windows.aspects import AMPLITUDE, DYNAMICS, LEVEL, aspects_for
from karma_stream.windows.channel_preprocessing import ChannelPreprocessing
from karma_stream.windows.channels import MOST_CHANNELS
from karma_stream.windows.panel import Panel, read_only
from karma_stream.words.channel_phrases import changed_channels

# Clusterings of stored windows are repeated at every review. After this many rounds it is plain
# whether a gap divides them.
_ROUNDS = 5
_NOT_ZERO = 1e-300


class VarFamily(Family):
    """A model is the flat form of the matrix that `var.dimensions` describes."""

    name, widens = "var", True
    preprocessing: ChannelPreprocessing

    def __init__(self, settings: LearnerSettings, preprocessing: ChannelPreprocessing, lags: int):
        settings.check_for_channels()
        shortest = settings.preprocessing((lags, preprocessing.d, 0)).shortest
        self.preprocessing = replace(preprocessing, shortest=shortest)
        shape = self.parameters = shape_of(preprocessing, lags)
        self.size, self.presample = int(np.prod(dimensions.model_shape(shape))), lags
        self.signals, self.freedom = diagnostics.score_size(shape), panel_passes.freedom(shape)
        self.information_shape = dimensions.sums_shape(shape)
        self.narrowest, self.widest = (shape.channels * (n + lags + 2) for n in (1, shape.longest))
        self._seed = settings.seed or 0

    @classmethod
    def chosen(
        cls, settings: LearnerSettings, preprocessing: ChannelPreprocessing, rows: Any
    ) -> tuple[Self, Choice]:
        """The family that suits a warm-up's windows, and their first models."""
        how = settings.n_clusters, settings.order, settings.max_clusters, Search()
        models, run, reason = fit_channels(rows, preprocessing, *how, settings.seed or 0)
        family = cls(settings, models.preprocessing, models.shape.lags)
        return family, Choice(models.order, run.models, run.labels, reason)

    @classmethod
    def suited_to(
        cls, settings: LearnerSettings, preprocessing: ChannelPreprocessing, rows: Any
    ) -> Self:
        return cls(settings, *settled_preprocessing(rows, preprocessing, settings.order)[:2])

    @classmethod
    def restored(cls, settings: LearnerSettings, section: Section) -> Self:
        channels = tuple(section.list_of("channels", (str,)))
        section.require(0 < len(set(channels)) == len(channels) <= MOST_CHANNELS, "channels")
        origins, units = (section.typed(name, tuple[float, ...]) for name in ("origins", "units"))
        section.require(len(origins) == len(units) == len(channels), "units")
        section.require(np.isfinite(origins + units).all() and min(units) > 0, "units")
        lags, d, _ = check_order((section.integer("lags"), section.integer("d"), 0))
        how = aspects_for(settings.by, len(channels)), d
        preprocessing = ChannelPreprocessing(
            channels, *how, settings.log, settings.smooth, origins=origins, units=units
        )
        return cls(settings, preprocessing, lags)

    def saved(self) -> dict[str, Any]:
        fields = ("channels", "d", "origins", "units")
        return {name: getattr(self.preprocessing, name) for name in fields} | {
            "lags": self.presample
        }

    def fit(self, panel: Panel, start: np.ndarray) -> np.ndarray:
        return self._windows(panel, keep=True).fit(start[None], np.zeros(panel.size))[0]

    def fit_each(self, panel: Panel, starts: np.ndarray) -> np.ndarray:
        return self._windows(panel).fit(starts, np.arange(panel.size), rounds=1)

    def cluster(self, panel: Panel, k: int) -> tuple[np.ndarray, np.ndarray]:
        problem = ChannelProblem(self._windows(panel, keep=True))
        start = plus_plus(problem, min(k, panel.size), np.random.default_rng(self._seed))
        return settle(problem, start, max_iter=_ROUNDS, rough=True)[:2]

    def refit(self, panel: Panel, models: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        problem = ChannelProblem(self._windows(panel, keep=True))
        return settle(problem, models, "stay", _ROUNDS, rough=True)[:2]

    def find_kinds(self, panel: Panel, most: int) -> np.ndarray:
        rng = np.random.default_rng(self._seed)
        return find_channel_kinds(self.parameters, panel, most, rng)[0]

    def losses(self, panel: Panel, models: Any) -> np.ndarray:
        return self._windows(panel).losses(models)

    def held_out_losses(self, panel: Panel, models: np.ndarray, labels: np.ndarray) -> np.ndarray:
        return self._windows(panel, keep=True).held_out_losses(models, labels)

    def excess(self, panel: Panel, models: np.ndarray, labels: Any = None) -> np.ndarray:
        labels = np.zeros(panel.size) if labels is None else labels
        return self._windows(panel).excess(np.atleast_2d(models), labels)

    def information(self, panel: Panel, model: np.ndarray) -> np.ndarray:
        return self._windows(panel).totals(model[None], np.zeros(panel.size))[0]

    def samples(self, lengths: np.ndarray) -> np.ndarray:
        return dimensions.samples_in(self.parameters, lengths)

    def residuals(self, samples: np.ndarray, lengths: np.ndarray, model: np.ndarray) -> np.ndarray:
        starts, zeros = np.arange(len(samples)) * samples.shape[1], np.zeros(len(samples))
        panel = Panel(read_only(samples), starts, lengths.copy(), zeros, zeros + 1, zeros)
        return self._windows(panel).residuals(model).reshape(len(samples), -1).astype(np.float32)

    def autocorrelations(self, panel: Panel, model: np.ndarray, lags: int) -> np.ndarray:
        """Those of each channel with itself, pooled."""
        e = self._windows(panel).residuals(model)
        sums = [
            np.einsum("nct,nct->n", e[..., lag:], e[..., : -lag or None]) for lag in range(lags + 1)
        ]
        return np.transpose(sums[1:] / (sums[0] + _NOT_ZERO))

    def fits_exactly(self, panel: Panel, model: np.ndarray) -> np.ndarray:
        """Never, as every channel is taken to carry some noise."""
        return np.zeros(panel.size, bool)

    def describe(self, model: np.ndarray) -> VAR:
        return to_var(self.parameters, self.preprocessing, model)

    def coefficients(self, model: np.ndarray) -> dict[str, Any]:
        return self.describe(model).as_evidence()

    def what_changed(self, before: np.ndarray, after: np.ndarray) -> dict[str, Any]:
        return {"channels": changed_channels(self.describe(before), self.describe(after))}

    def added_loss(self, before: dict[str, Any], after: dict[str, Any]) -> float:
        """That of the channel or the pair that changed most."""
        old, new = map(ChannelFigures.from_evidence, (before, after))
        varies = np.flatnonzero(old.amplitude * new.amplitude)
        added = [0.0]
        if LEVEL in new.by:
            spread = np.hypot(old.amplitude, old.level_spread) + _NOT_ZERO
            added += np.square((new.level - old.level) / spread).tolist()
        if AMPLITUDE in new.by:
            added += (2 * np.log(new.amplitude[varies] / old.amplitude[varies]) ** 2).tolist()
        if DYNAMICS in new.by:
            added += [added_loss(old.channel(at), new.channel(at)) for at in varies.tolist()]
            left = 1 - np.minimum(old.correlation**2, new.correlation**2) + NOISE_FLOOR
            added.append(np.square((new.correlation - old.correlation) / left).max())
        return float(max(added))

    def is_usable(self, model: np.ndarray) -> bool:
        matrix = model.reshape(dimensions.model_shape(self.parameters))
        size = dimensions.variables(self.parameters)
        moments = matrix[:size, :size]
        whole = not matrix[dimensions.SCALARS, dimensions.LEFT_OUT]
        spread = (matrix[dimensions.VARIANCE] > 0).all()
        return bool(whole and spread and np.linalg.eigvalsh(moments)[0] > 0)

    def check_information(self, section: Section, information: np.ndarray) -> None:
        counts = information[
            :, [dimensions.SEEN, dimensions.WEIGHT, dimensions.SQUARES, dimensions.MASS]
        ]
        section.within("information", counts, 0)
        section.require((counts[:, 0] > 0) == (counts[:, 1] > 0), "information")
        section.variances("information", information[:, : dimensions.SEEN])

    def _windows(self, panel: Panel, keep: bool = False) -> Summaries:
        return Summaries(self.parameters, panel, keep)
