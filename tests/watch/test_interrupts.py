"""A watcher's call learns all of its samples or none, whatever stops it."""

import pickle

import pytest

from karma_stream import Watcher
from karma_stream.pipeline import rollback
from karma_stream.pipeline import watcher as front
from karma_stream.report import History
from tests.online.test_atomic import interrupted_at
from tests.watch.history import eventful, new_watcher
from tests.watch.test_watcher import long_form, state

CALLS = {
    "learn_many": (2290, lambda watcher, rest: watcher.learn_many(rest[:130])),
    "into the end of warm-up": (450, lambda watcher, rest: watcher.learn_many(rest[:70])),
    "learn_one, ending a window": (
        2399,
        lambda watcher, rest: watcher.learn_one(long_form(rest[:1]).to_dict("records")[0]),
    ),
    "flush": (2402, lambda watcher, rest: watcher.flush()),
    "History.process": (2390, lambda watcher, rest: History().process(watcher, rest[:20])),
}


@pytest.mark.parametrize("name", CALLS)
def test_an_interrupt_at_any_line_leaves_all_or_nothing(name, rng, tmp_path):
    (rows, call), table, start = CALLS[name], eventful(), new_watcher()
    start.learn_many(table[: rows - 30])
    start, singles = pickle.dumps(start), long_form(table[rows - 10 : rows]).to_dict("records")

    def prepared():
        watcher = pickle.loads(start)
        watcher.learn_many(table[rows - 30 : rows - 10])  # these must be replayed
        for sample in singles:
            watcher.learn_one(sample)
        return watcher

    call(prepared(), table[rows:])  # compiles
    watcher = prepared()
    before = state(watcher, tmp_path)
    with interrupted_at(None) as lines:
        call(watcher, table[rows:])
    after = state(watcher, tmp_path)
    assert after != before

    distinct = list({line: at for at, line in enumerate(lines)}.values())
    files = rollback.__file__, front.__file__
    committing = [at for at, (path, _) in enumerate(lines) if path in files]
    for line in {*rng.choice(distinct, 25).tolist(), *committing}:
        watcher = prepared()
        with pytest.raises(KeyboardInterrupt), interrupted_at(line):
            call(watcher, table[rows:])
        if state(watcher, tmp_path) == before:
            call(watcher, table[rows:])
        assert state(watcher, tmp_path) == after, lines[line]


@pytest.mark.parametrize("room", [rollback.ROOM, 50_000])
def test_a_stream_of_interrupted_calls_from_one_buffer_equals_an_unbroken_one(room, monkeypatch):
    monkeypatch.setattr(rollback, "ROOM", room)
    table, watcher, unbroken, alerts = eventful(), new_watcher(), new_watcher(), []
    values = table.to_numpy()[:200].copy()
    for start in range(0, len(table), 200):
        values[:] = table[start : start + 200]
        part = type(table)(values, table.index[start : start + 200], table.columns, copy=False)
        with pytest.raises(KeyboardInterrupt), interrupted_at(200 + start // 10):
            watcher.learn_many(part)
        watcher.learn_many(part)
        alerts += watcher.pop_alerts()
    unbroken.learn_many(table)
    assert alerts == unbroken.pop_alerts() != []


def test_a_loaded_watcher_passes_over_what_it_has_seen(tmp_path):
    table, watcher, unbroken = eventful(), new_watcher(), new_watcher()
    watcher.learn_many(table[:2350])
    watcher.save(tmp_path / "model.karma")
    watcher = Watcher.load(tmp_path / "model.karma")
    for each in (watcher, unbroken):
        each.learn_many(table)
    assert watcher.pop_alerts() == unbroken.pop_alerts() != []
