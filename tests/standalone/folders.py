"""The service's parts on a state folder, without its threads."""

import json
from contextlib import contextmanager

import numpy as np

from karma_stream import OnlineKARMA
from karma_stream.formats.messages.advice import Advice
from karma_stream.live.service_status import ServiceStatus
from karma_stream.pipeline.learner import model_of
from karma_stream.standalone.committer import Committer
from karma_stream.standalone.state_database import opened
from karma_stream.standalone.state_records import ServiceState
from karma_stream.standalone.stored_pipeline import STATE, StoredPipeline
from karma_stream.windows.samples import Samples

START = 1_767_225_600
KEYS = [f"web-{host}/cpu" for host in range(4)]
SAVED_AT = 420  # the minutes in the fixture


def learner(rules=None):
    return OnlineKARMA(n_clusters=1, order=(1, 0, 0), warmup=8, seed=0, rules=rules)


def minutes():
    """A row for each. One host is high twice, and another later falls silent."""
    values = np.random.default_rng(0).normal(20, 1, (900, len(KEYS)))
    values[200:260, 0] += 30
    values[400:450, 1] += 30
    values[700:, 2] = np.nan
    return values


def batch(values, start, stop):
    rows = np.arange(start, stop)
    codes, times = np.tile(np.arange(len(KEYS)), len(rows)), (START + 60.0 * rows).repeat(len(KEYS))
    return Samples(KEYS, codes, times, values[start:stop].ravel().copy())


@contextmanager
def running(folder, is_live=True, rules=None):
    """Leaving it saves nothing, as with a kill."""
    with opened(folder, creates=True) as database:
        if database.record(STATE):
            pipeline = StoredPipeline.load(database)
        else:
            model = model_of(learner(rules))
            state = ServiceState("g", model.windowing(50)._asdict(), is_live=is_live)
            pipeline = StoredPipeline.begin(model, state)
        committer = Committer(pipeline, database, ServiceStatus("test"), Advice())
        committer.start()
        yield committer


def feed(committer, values, start, stop, size=10):
    for at in range(start, stop, size):
        committer.take(batch(values, at, min(at + size, stop)))


def sent(folder):
    """The alerts that receivers get."""
    with opened(folder) as database:
        return [json.loads(alert) for _, _, alert in database.alerts(0, 10_000)]


def pages(alerts):
    return [(a["kind"], *a["evidence"]["sources"]) for a in alerts if a["severity"] != "info"]
