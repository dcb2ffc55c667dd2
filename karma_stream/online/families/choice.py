"""Which family a learner gets: from its first windows, from a batch fit, or from a file."""

from dataclasses import replace
from typing import Any

import numpy as np

from karma_stream.batch.choose import Choice
from karma_stream.batch.fitting import to_rows
from karma_stream.online.core.family import Family
from karma_stream.online.families.arma_family import ArmaFamily
from karma_stream.online.families.var_family import VarFamily
from karma_stream.online.learner_settings import LearnerSettings
from karma_stream.storage.section import Section
from karma_stream.windows.channel_preprocessing import ChannelPreprocessing
from karma_stream.windows.open_preprocessing import Settled


def chosen(settings: LearnerSettings, preprocessing: Settled, rows: Any) -> tuple[Family, Choice]:
    """The family that suits a warm-up's windows, and their first models."""
    if isinstance(preprocessing, ChannelPreprocessing):
        return VarFamily.chosen(settings, preprocessing, rows)
    return ArmaFamily.chosen(settings, rows)


def suited_to(settings: LearnerSettings, preprocessing: Settled, rows: Any, kinds: int) -> Family:
    """The family for windows that are known to hold so many kinds."""
    if isinstance(preprocessing, ChannelPreprocessing):
        return VarFamily.suited_to(settings, preprocessing, rows)
    return ArmaFamily.chosen(replace(settings, n_clusters=kinds), rows)[0]


def of_batch(settings: LearnerSettings, karma: Any) -> tuple[Family, np.ndarray]:
    """The family of a fitted `KARMA`, and its models."""
    from karma_stream.batch.estimator import channel_models  # which imports scikit-learn

    if models := channel_models(karma):
        return VarFamily(settings, models.preprocessing, models.shape.lags), models.rows
    return ArmaFamily(settings, karma.order_), to_rows(karma.models_, karma.order_)


def restored(settings: LearnerSettings, section: Section) -> Family:
    name = section.value("name", str) if section.version > 1 else ArmaFamily.name
    section.require(name in (ArmaFamily.name, VarFamily.name), "name")
    return (VarFamily if name == VarFamily.name else ArmaFamily).restored(settings, section)
