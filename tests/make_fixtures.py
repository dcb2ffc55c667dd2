"""Record a watcher's model file, a group's state and a state folder in the present formats.

Run `python -m tests.make_fixtures N FOLDER`, where N is the number of the new watcher fixture. The
files go in the `fixtures` of FOLDER's `watch`, `service` and `standalone`. None is ever rewritten.
"""

import gzip
import json
import sys
import tempfile
from dataclasses import asdict
from pathlib import Path

import msgspec

from karma_stream import Watcher
from karma_stream.kafka.journal import Entry
from karma_stream.kafka.state_formats import VERSION, GroupSettings, Naming, pack
from karma_stream.kafka.topics import SETTINGS
from karma_stream.live.alert_feed import Bookmark, Delivered
from karma_stream.pipeline.learner import model_of
from karma_stream.standalone import state_database, stored_service
from tests.service.test_watch import group, records_of, run
from tests.standalone import folders
from tests.watch.history import SAVED_AT, eventful, new_watcher
from tests.watch.streams import alerts_of

# Every field, to show that each is read back. The second holds back an alert that is then open.
RULES = [
    {"keys": "host-2/*", "sensitivity": 1.0, "counter": False, "recurring": False, "mute": []},
    {"keys": "host-0/m0", "direction": "down", "min_change": "1%", "severity": "warning"},
    {"keys": "host-1/m0", "maintenance": ["2025-03-11 08:00", "2025-03-11 09:00"]},
]


def ruled_watcher():
    return Watcher(new_watcher().learner, window=100, rules=RULES)


def watcher_file():
    watcher = ruled_watcher()
    alerts_of(eventful()[:SAVED_AT], watcher)
    # The stream leaves these empty, and the fixture is to show that they are read back.
    watcher.learner.name_cluster(0, "slow")
    model_of(watcher.learner).engine.clusterer.clustering.allowance.paid_by["split"] = 8334
    with tempfile.TemporaryDirectory() as folder:
        watcher.save(path := Path(folder) / "model")
        data, alerts = path.read_bytes(), alerts_of(eventful()[SAVED_AT:], Watcher.load(path))
    return data, [[a.id, a.severity, a.time.isoformat(), a.evidence["keys"]] for a in alerts]


def group_state():
    log, records = group(ruled_watcher().learner), records_of(eventful())
    (first := log.intake()).tune(log.learning().engine.tuning)
    log.feed(first, records[:6])
    run(log, records[: 6 * (SAVED_AT - 50)])
    stage = log.learning()
    agreed = GroupSettings("in", log.windowing, asdict(stage.engine.settings), None, {})
    agreed.namings = [Naming(1, 0, "slow")]
    log.commit(lambda outbox: outbox.entries.append(Entry(SETTINGS, True, [pack(agreed)])))
    log.commit(lambda outbox: stage.adjust(agreed, outbox))
    before = len(run(log, records[: 6 * SAVED_AT]))
    stored = {"state": {at: part.copy() for at, part in log.state.items()}}
    stored["windows"] = log.topics["g.windows"].copy()
    stored["future"] = [[a["id"], a["evidence"]["keys"]] for a in run(log, records)[before:]]
    return msgspec.msgpack.encode(stored)


def state_folder():
    with tempfile.TemporaryDirectory() as name:
        with folders.running(folder := Path(name)) as committer:
            folders.feed(committer, folders.minutes(), 0, folders.SAVED_AT)
        stored_service.name_cluster(folder, 0, "calm")
        with state_database.opened(folder) as database:
            database.put_delivered("webhook", Delivered(2, Bookmark(2).write()))
        return (folder / state_database.FILE_NAME).read_bytes()


def main(number, folder):
    data, future = watcher_file()
    files = {
        f"watch/fixtures/watcher-{number}.karma.gz": gzip.compress(data, mtime=0),
        f"watch/fixtures/watcher-{number}-future.json": json.dumps(future).encode(),
        f"service/fixtures/state-v{VERSION}.msgpack.gz": gzip.compress(group_state(), mtime=0),
        f"standalone/fixtures/folder-v{state_database.VERSION}.db.gz": gzip.compress(
            state_folder(), mtime=0
        ),
    }
    for name, content in files.items():
        if not (path := Path(folder) / name).exists():
            path.write_bytes(content)
            print("Wrote", path)


if __name__ == "__main__":
    main(*sys.argv[1:])
