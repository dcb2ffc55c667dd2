"""With loss="lad", every model that the learner fits is one of least absolute deviations."""

import numpy as np
import pytest

from karma_stream import KARMA, OnlineKARMA
from tests.streams import mix

JITTERY, SLOW, RINGING = ((-0.5, 0.1), ()), ((0.8, 0.1), ()), ((1.3, -0.8), ())


def spiky(rng, processes, count):
    x = mix(rng, processes, count, length=300)[0]
    return x + 15 * (rng.random(x.shape) < 0.01) * rng.choice([-1, 1], x.shape)


@pytest.mark.parametrize(
    ("clusters", "first", "later", "kind"),
    [
        (1, [JITTERY], [JITTERY, SLOW], "new_cluster"),
        (1, [((0.65, 0.1), ())], [SLOW], "drift"),
        (2, [SLOW], [SLOW], "merged"),
    ],
)
def test_a_new_model_resists_spikes_as_a_batch_fit_does(rng, clusters, first, later, kind):
    model = OnlineKARMA(clusters, (2, 0, 0), loss="lad", false_alarm_every=10**5)
    model.learn_many(np.vstack([spiky(rng, first, 500), spiky(rng, later, 1500)]))
    (alert,) = model.pop_alerts()
    assert alert.kind == kind
    x = spiky(rng, [SLOW], 300)
    lad, css = (KARMA(1, (2, 0, 0), loss=loss).fit(x).models_[0].phi for loss in ("lad", "css"))
    assert alert.evidence["after"]["phi"] == pytest.approx(lad, abs=0.04)
    assert abs(lad - css).max() > 0.2


def test_a_split_is_by_kind_and_not_by_the_number_of_spikes(rng):
    model = OnlineKARMA(1, (2, 0, 0), loss="lad")
    model.learn_many(spiky(rng, [JITTERY, SLOW], 2000))
    (alert,) = model.pop_alerts()
    assert alert.evidence["trigger"] == "split"
    assert max(alert.evidence[side]["phi"][0] for side in ("before", "after")) > 0.7


@pytest.mark.parametrize("seed", range(3))
def test_a_new_kind_among_spikes_is_no_drift_of_its_neighbour(seed):
    rng, old = np.random.default_rng(seed), [JITTERY, ((0.4, -0.6), ())]
    model = OnlineKARMA(2, (2, 0, 0), loss="lad", false_alarm_every=10**5)
    model.learn_many(np.vstack([spiky(rng, old, 1000), spiky(rng, [*old, RINGING], 1000)]))
    assert [alert.kind for alert in model.pop_alerts()] == ["new_cluster"]
