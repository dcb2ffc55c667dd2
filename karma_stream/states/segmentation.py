"""A whole fit, from recordings to their states: search, fit the models, place the changes."""

from typing import NamedTuple

import numpy as np

from karma_stream.errors import InputError
from karma_stream.states.change_points import ChangePlacer
from karma_stream.states.recording_input import GivenRecording
from karma_stream.states.scaled_recording import ChannelUnits, ScaledRecording
from karma_stream.states.signatures import Describer
from karma_stream.states.state_models import StateModels, Visits, fit_states
from karma_stream.states.state_search import StateRule
from karma_stream.states.steady_tones import is_steady_tone
from karma_stream.states.time_scales import LEAST_PLACED, ScaleSearch, Show


class Segmentation(NamedTuple):
    """All that was learned. `least` is the samples in the shortest segment that it can give."""

    channels: tuple[str, ...]
    units: ChannelUnits
    tones: list[bool]  # for each channel, whether it is left out as a steady tone
    describer: Describer
    rule: StateRule
    models: StateModels
    least: int

    def visits(self, given: GivenRecording) -> Visits:
        recording = ScaledRecording.of(given, self.units).without(self.tones)
        piece = self.describer.piece
        if recording.length < piece:
            raise InputError(f"too short: it has {recording.length} samples and needs {piece}")
        states = self.rule.states(self.describer.signatures(recording, lambda count: None))
        rough = Visits.of(states, self.describer.edges(recording.length))
        return self.placed(given, recording, rough)

    def placed(self, given: GivenRecording, recording: ScaledRecording, rough: Visits) -> Visits:
        """With each change at its sample. A long gap goes with the state before it."""
        filters, models = self.describer.filters, self.models.fitted.described()
        weights = self.rule.weights[: filters.thresholds.size]
        placer = ChangePlacer(models, filters, weights, self.describer.piece, self.least)
        bounds, states = placer.placed(recording, rough)
        changes = bounds[1:-1] if recording.rows is None else recording.rows[bounds[1:-1]]
        return Visits(np.r_[0, changes, given.length], states)


def segment_recordings(
    given: list[GivenRecording], wanted: int | None, duration: int | None, show: Show
) -> tuple[Segmentation, list[Visits]]:
    """`wanted` is the number of states and `duration` their least, unless they are to be chosen."""
    units, channels = ChannelUnits.of(given), given[0].labels
    recordings = [ScaledRecording.of(each, units) for each in given]
    search = ScaleSearch([each.length for each in recordings], wanted, duration, show)
    # Each of several recordings may be a tone of its own, and a user who gives a number knows more.
    told_nothing = not (wanted or duration) and len(recordings) == 1
    tones = [told_nothing and is_steady_tone(each, search.usual) for each in recordings[0].samples]
    searched = [each.without(tones) for each in recordings]
    describer, rule, rough, _ = search.best(searched)
    models = fit_states(recordings, rough, describer.piece, channels, units)
    least = duration or LEAST_PLACED * describer.piece
    found = Segmentation(channels, units, tones, describer, rule, models, least)
    visits = list(map(found.placed, given, searched, rough))
    show(1.0)
    return found, visits
