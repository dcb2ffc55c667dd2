"""A call learns all of its windows or none, whatever stops it."""

import copy
import pickle
import sys
import threading
from contextlib import contextmanager
from itertools import groupby

import numpy as np
import pandas as pd
import pytest

from karma_stream import KARMA, InvalidWindowError, OnlineKARMA, Window
from karma_stream.online import driver
from karma_stream.pipeline import rollback
from tests.streams import FAST, JITTERY, SLOW, THREE, mix

SETTINGS = {"n_clusters": 4, "order": (2, 0, 0), "warmup": 100, "refit_every": 400, "max_keys": 20}


@contextmanager
def interrupted_at(line):
    """Raise KeyboardInterrupt before the package's so-many-th line. Yields the lines run."""
    run = []

    def trace(frame, event, _):
        if not frame.f_globals.get("__name__", "").startswith("karma_stream."):
            return None
        if event == "line":
            run.append((frame.f_code.co_filename, frame.f_lineno))
            if len(run) - 1 == line:
                raise KeyboardInterrupt
        return trace

    sys.settrace(trace)
    try:
        yield run
    finally:
        sys.settrace(None)


@pytest.fixture(scope="module")
def windows():
    """A stream with a merge, a drift, a birth, refits and keys that expire."""
    rng = np.random.default_rng(2)
    later = [SLOW, JITTERY, ((0.6, -0.2), ()), FAST]
    x = np.vstack([mix(rng, THREE, 700, length=100)[0], mix(rng, later, 500, length=100)[0]])
    return [Window(series, i // 20, float(i)) for i, series in enumerate(x)]


CALLS = {
    "warm-up": (60, lambda model, rest: model.learn_many(rest[:70])),
    "learn_many": (405, lambda model, rest: model.learn_many(rest[:700])),
    "process": (750, lambda model, rest: model.process([[1.0] * 99, *rest[:40]])),
    "learn_one": (403, lambda model, rest: model.learn_one(rest[0])),
    "learn_one, after windows that were held": (403, lambda model, rest: model.learn_one(rest[0])),
    "refit": (900, lambda model, rest: model.refit()),
    "flush": (60, lambda model, rest: model.flush()),
    "pop_alerts": (900, lambda model, rest: model.pop_alerts()),
}


@pytest.mark.parametrize("name", CALLS)
def test_an_interrupt_at_any_line_leaves_all_or_nothing(windows, rng, name):
    count, call = CALLS[name]
    start = OnlineKARMA(**SETTINGS, watch="held" not in name)
    start.learn_many(windows[: count - 40])
    start = start.to_bytes()

    def prepared():
        model = OnlineKARMA.from_bytes(start)
        for window in windows[count - 40 : count]:  # these are in the journal, and no checkpoint
            model.learn_one(window)
        return model

    call(prepared(), windows[count:])  # compiles
    model = prepared()
    before = model.to_bytes()
    with interrupted_at(None) as lines:
        call(model, windows[count:])
    after = model.to_bytes()
    assert after != before

    distinct = list({line: at for at, line in enumerate(lines)}.values())
    committing = [at for at, (path, _) in enumerate(lines) if path == rollback.__file__]
    for line in {*rng.choice(distinct, 30).tolist(), *committing}:
        model = prepared()
        with pytest.raises(KeyboardInterrupt), interrupted_at(line):
            call(model, windows[count:])
        if model.to_bytes() == before:
            call(model, windows[count:])
        assert model.to_bytes() == after, lines[line]


def fail(*_):
    raise MemoryError


@pytest.mark.parametrize("room", [rollback.ROOM, 200_000])
def test_failures_do_not_change_a_stream(windows, monkeypatch, room):
    """The caller reuses its buffer, pops alerts, and is interrupted again while recovering."""
    monkeypatch.setattr(rollback, "ROOM", room)
    x = np.array([window.series for window in windows])
    model, unbroken, alerts, buffer = (
        OnlineKARMA(**SETTINGS),
        OnlineKARMA(**SETTINGS),
        [],
        x[:50].copy(),
    )
    for start in range(0, len(x), 50):
        buffer[:] = x[start : start + 50]
        if start > 100:
            with monkeypatch.context() as patch, pytest.raises(MemoryError):
                patch.setattr(driver, "_learn_between_upkeeps", fail)
                model.learn_many(buffer)
            with pytest.raises(KeyboardInterrupt), interrupted_at(12):
                model.status()
        model.learn_many(buffer)
        alerts += model.pop_alerts()
    unbroken.learn_many(x)
    assert alerts == unbroken.pop_alerts() != []
    assert model.models == unbroken.models


def test_windows_given_singly_among_other_calls_survive_a_failure(windows, monkeypatch):
    x, model = [window.series for window in windows], OnlineKARMA(**SETTINGS)
    model.learn_many(x[:100])
    for start in range(100, 400, 60):
        for series in x[start : start + 40]:
            model.learn_one(series)
        model.learn_many(x[start + 40 : start + 60])
    before = model.to_bytes()
    with monkeypatch.context() as patch, pytest.raises(MemoryError):
        patch.setattr(driver, "_learn_between_upkeeps", fail)
        model.learn_many(x[400:450])
    assert model.to_bytes() == before


def test_a_save_in_the_middle_of_a_call_holds_the_learner_as_it_was(windows, monkeypatch):
    """This is what a signal handler that saves does."""
    model, saved, upkeep = OnlineKARMA(**SETTINGS), [], driver._upkeep
    model.learn_many(windows[:300])
    before = model.to_bytes()
    monkeypatch.setattr(driver, "_upkeep", lambda c: (saved.append(model.to_bytes()), upkeep(c)))
    model.learn_many(windows[300:])
    assert set(saved) == {before} and model.n_windows == len(windows)


def test_a_thread_that_reads_during_a_call_gets_its_result(windows, monkeypatch):
    """The service's web thread reads the learner while its main thread learns."""
    model, counts, upkeep = OnlineKARMA(**SETTINGS), [], driver._upkeep
    model.learn_many(windows[:300])
    reader = threading.Thread(target=lambda: counts.append(model.n_windows))

    def read_meanwhile(clustering):
        reader.start()
        reader.join(0.2)
        upkeep(clustering)

    monkeypatch.setattr(driver, "_upkeep", read_meanwhile)
    model.learn_many(windows[300:600])
    reader.join()
    assert counts == [600] == [model.n_windows]


LAZY = {
    "bare": lambda x: [map(float, w) for w in x],
    "dicts": lambda x: [{"series": iter(w)} for w in x],
    "windows": lambda x: (Window(v for v in w) for w in x),
    "column": lambda x: pd.DataFrame({"series": [iter(w) for w in x]}),
    "groupby": lambda x: (
        (v for _, v in group) for _, group in groupby(np.ndenumerate(x), lambda cell: cell[0][0])
    ),
}


@pytest.mark.parametrize("lazy", LAZY.values(), ids=LAZY)
def test_windows_may_be_iterators(rng, lazy):
    x = mix(rng, THREE, 301, length=60)[0]
    x[::9, 30] = np.nan
    model, plain = OnlineKARMA(), OnlineKARMA()
    for part in (x[:150], x[150:264], x[264:]):
        assert model.process(lazy(part)) == plain.process(part)
    assert model.to_bytes() == plain.to_bytes()
    assert (model.predict_many(lazy(x)) == plain.predict_many(x)).all()
    assert KARMA(random_state=0).fit(lazy(x)).models_ == KARMA(random_state=0).fit(x).models_
    x[40, 3] = np.inf
    with pytest.raises(InvalidWindowError, match="window 40: value 3 is infinite"):
        model.learn_many(lazy(x))
    assert model.to_bytes() == plain.to_bytes()


class Site(OnlineKARMA):
    __slots__ = ("floor",)

    def __init__(self, site="north", warmup=100):
        super().__init__(order=(2, 0, 0), warmup=warmup)
        self.site, self.floor, self.neighbours = site, 1, []


@pytest.mark.parametrize(
    "duplicate", [copy.copy, copy.deepcopy, lambda m: pickle.loads(pickle.dumps(m))]
)
def test_a_copy_of_a_subclass_is_whole_and_separate(windows, duplicate):
    model = Site("south", warmup=50)
    model.learn_many(windows[:90])
    model.floor, model.metadata["plant"] = 3, "B"
    model.neighbours.append(model)
    twin = duplicate(model)
    assert (type(twin), twin.site, twin.floor, twin.warmup) == (Site, "south", 3, 50)
    assert twin.neighbours == [model if duplicate is copy.copy else twin]
    assert twin.to_bytes() == model.to_bytes()
    twin.learn_many(windows[90:200])
    assert (model.n_windows, twin.n_windows) == (90, 200)


def test_a_subclass_loads_clones_and_starts_from_a_batch_fit(windows):
    karma = KARMA(3, (1, 0, 1), random_state=0).fit(windows[:200])
    model = Site.from_batch(karma, windows[:200], site="south", memory=77)
    assert (model.site, model.memory, [*model.models.values()]) == ("south", 77, karma.models_)
    loaded = Site.from_bytes(model.to_bytes())
    assert (type(loaded), loaded.memory, loaded.to_bytes()) == (Site, 77, model.to_bytes())
    assert model.clone(include_attributes=True).models == model.models
    with pytest.raises(TypeError, match="stie"):
        Site.from_batch(karma, windows[:200], stie="south")
