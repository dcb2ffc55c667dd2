"""The tables that a notebook shows, read back with an XML parser."""

from xml.etree import ElementTree

import numpy as np
import pandas as pd
import sklearn

from karma_stream import KARMA, OnlineKARMA, Watcher
from tests.streams import JITTERY, SLOW, simulate
from tests.watch.streams import frame, steady

ODD = "<b>$x$&"


def table(html):
    head, *rows = (
        ["".join(c.itertext()) for c in r] for r in ElementTree.fromstring(html).iter("tr")
    )
    return pd.DataFrame(rows, columns=head)


def test_a_batch_fit(rng):
    series = np.vstack([simulate(rng, SLOW, 3), simulate(rng, JITTERY, 1)])
    wide = pd.DataFrame(series.T, pd.date_range("2025", periods=200), ["a", "b", "c", ODD])
    karma = KARMA(2, (2, 0, 0), random_state=0)
    assert "<table><thead><tr><th style" not in karma._repr_html_()
    found = table(karma.fit(wide)._repr_mimebundle_()["text/html"]).set_index("Keys")
    assert found.Series.to_dict() == {"a, b, c": "3", ODD: "1"}
    assert found.Behaviour[ODD].startswith("zigzags") and found.Share[ODD] == "25%"
    assert karma._repr_html_() == karma._repr_mimebundle_()["text/html"]
    with sklearn.config_context(display="text"):
        assert list(karma._repr_mimebundle_()) == ["text/plain"]


def test_a_watcher_and_its_learner(rng):
    watcher = Watcher(OnlineKARMA(3, (2, 0, 0), warmup=12))
    assert "warming up" in watcher._repr_html_()
    watcher.learn_many(frame(steady(rng, 2000, 6)))
    watcher.learner.name_cluster(cluster := watcher.status("host-2/m0").cluster, ODD)
    for shown in (watcher, watcher.learner):
        row = table(shown._repr_html_()).set_index("Cluster").loc[str(cluster)]
        assert (row.Name, row.Keys) == (ODD, "host-2/m0, host-5/m0")
        assert row.Behaviour.startswith("oscillates") and row.Behaviour.endswith("minutes")
    assert "Watcher of 6 keys" in watcher._repr_html_()
