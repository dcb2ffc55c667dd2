"""What the clusterer needs of a family of models, which is its only way to them.

A model is a row of numbers whose meaning only its family knows. `Family` is the half that Python
calls. The functions after it are the half that the compiled loop calls, on one block of windows at
a time; a family registers a body for each, under the class of its `parameters`.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any, ClassVar

import numpy as np

from karma_stream.compiled.jit import dispatched
from karma_stream.storage.section import Section
from karma_stream.windows.open_preprocessing import Settled
from karma_stream.windows.panel import Panel


class Family(ABC):
    name: ClassVar[str]  # in the model file
    # Whether a model has spreads of its own, which widen to hold two kinds at no excess loss.
    widens: ClassVar[bool] = False

    preprocessing: Settled
    size: int  # the numbers in a model
    signals: int  # those in a window's score
    freedom: float  # the excess loss that a window has by chance
    information_shape: tuple[int, int]
    narrowest: int  # these two bound the numbers in a stored window
    widest: int
    presample: int  # the samples at the start of a window that have no residual
    parameters: Any  # a named tuple of plain numbers

    @abstractmethod
    def fit(self, panel: Panel, start: np.ndarray) -> np.ndarray:
        """One model for some windows."""

    @abstractmethod
    def fit_each(self, panel: Panel, starts: np.ndarray) -> np.ndarray:
        """A rough model for each window, as a start for a fit to more."""

    @abstractmethod
    def cluster(self, panel: Panel, k: int) -> tuple[np.ndarray, np.ndarray]:
        """At most `k` models, and each window's row among them."""

    @abstractmethod
    def refit(self, panel: Panel, models: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Like `cluster`, from these models, each of which keeps its row."""

    @abstractmethod
    def find_kinds(self, panel: Panel, most: int) -> np.ndarray:
        """A model for each kind that some windows hold."""

    @abstractmethod
    def losses(self, panel: Panel, models: Any) -> np.ndarray:
        """A log loss for each window and model. A difference is a likelihood-ratio statistic."""

    @abstractmethod
    def excess(self, panel: Panel, models: np.ndarray, labels: Any = None) -> np.ndarray:
        """What each window would gain from its own fit: over one model, or the one it labels."""

    @abstractmethod
    def information(self, panel: Panel, model: np.ndarray) -> np.ndarray:
        """What `update` needs of some windows, as `accumulate` adds it up."""

    @abstractmethod
    def residuals(self, samples: np.ndarray, lengths: np.ndarray, model: np.ndarray) -> np.ndarray:
        """A row for each stored window, padded with zeros."""

    @abstractmethod
    def autocorrelations(self, panel: Panel, model: np.ndarray, lags: int) -> np.ndarray:
        """Those of each window's residuals."""

    @abstractmethod
    def fits_exactly(self, panel: Panel, model: np.ndarray) -> np.ndarray:
        """Whether each window's residuals are so small that they may be rounding error."""

    @abstractmethod
    def describe(self, model: np.ndarray) -> Any:
        """A model as users get it."""

    @abstractmethod
    def coefficients(self, model: np.ndarray) -> dict[str, Any]:
        """A model as an alert's evidence."""

    @abstractmethod
    def added_loss(self, before: dict[str, Any], after: dict[str, Any]) -> float:
        """The share by which a drift between these `coefficients` raises the old model's loss."""

    @abstractmethod
    def is_usable(self, model: np.ndarray) -> bool:
        """Whether residuals under a model from a file stay bounded."""

    @abstractmethod
    def saved(self) -> dict[str, Any]:
        """The content of its section of the model file."""

    def check_information(self, section: Section, information: np.ndarray) -> None:
        """Refuse a file whose clusters' information could not be that of any windows."""
        section.variances("information", information)

    def samples(self, lengths: np.ndarray) -> np.ndarray:
        """The samples in each channel of windows that are prepared as so many numbers."""
        return lengths

    def held_out_losses(self, panel: Panel, models: np.ndarray, labels: np.ndarray) -> np.ndarray:
        """`losses` without what a window gains from being in its model's fit, where that tells."""
        return self.losses(panel, models)

    def what_changed(self, before: np.ndarray, after: np.ndarray) -> dict[str, Any]:
        """Further evidence for an alert that has these models."""
        return {}

    def nearest(self, panel: Panel, models: np.ndarray) -> np.ndarray:
        """The row of least loss for each window."""
        return self.losses(panel, models).argmin(axis=1)

    def preference(self, panel: Panel, old: np.ndarray, new: np.ndarray) -> np.ndarray:
        """The loss that each window saves under the new model."""
        return self.losses(panel, [old, new]) @ [1, -1]

    def sketch(self, panel: Panel, model: np.ndarray, ks: Sequence[int]) -> list[np.ndarray] | None:
        """The losses that `cluster` would roughly come to for each count, on windows near a model.

        None if there is no quick way to tell.
        """
        return None

    def differ_only_in_centre(self, panel: Panel, side: np.ndarray, models: np.ndarray) -> bool:
        """Whether two groups of windows prefer the same model once their centres are corrected.

        So it is with windows of one clean tone that start at different phases.
        """
        return False


@dispatched(allocates=True)
def new_workspace(parameters: Any, panel: Panel, k: int, size: int) -> None:
    """Return the arrays in which the next four functions work on a panel, under `k` models."""


@dispatched()
def assign(
    parameters: Any, work: Any, models: np.ndarray, panel: Panel, first: int, windows: np.ndarray
) -> None:
    """Load a block from `first` on. Set each window's `row`, `length`, `residuals`,
    `residual_std` and `mean_excess`.
    """


@dispatched()
def accumulate(
    parameters: Any,
    work: Any,
    models: np.ndarray,
    windows: np.ndarray,
    fade: float,
    informations: np.ndarray,
    slopes: np.ndarray,
) -> None:
    """Add each window of the block that is no outlier to its cluster's information and slope."""


@dispatched()
def measure(
    parameters: Any, work: Any, references: np.ndarray, windows: np.ndarray, gradients: np.ndarray
) -> None:
    """Assign the block by the references. Set each window's `reference_row`, Ljung-Box statistic
    and gradient.
    """


@dispatched()
def update(
    parameters: Any, work: Any, model: np.ndarray, information: np.ndarray, slope: np.ndarray
) -> None:
    """Move one model by a mini-batch's summed slope, which may be overwritten."""


@dispatched(forceinline=True)
def keep(parameters: Any, panel: Panel, row: int, stored: np.ndarray) -> None:
    """Write what is stored of one window, and return how many numbers that is."""
