"""The SQLite file in a state folder. What one transaction writes is kept whole or not at all."""

from __future__ import annotations

import sqlite3
import time
from collections.abc import Iterable, Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Any

from karma_stream.errors import KarmaError, ModelFileError
from karma_stream.live.alert_feed import Delivered

FILE_NAME = "state.db"
VERSION = 1
_APPLICATION = int.from_bytes(b"KRMA")
# A writer waits this many seconds for another, which may be storing a large snapshot.
_PATIENCE = 600.0
# Alerts that have ended stay this many seconds for a receiver that is away.
_ALERTS_KEPT = 30 * 86_400.0
# The write-ahead log grows to the size of a snapshot, and is cut back to this.
_LOG_BYTES = 16 << 20

_TABLES = (
    "records (name TEXT PRIMARY KEY, data BLOB)",
    "snapshot (number INTEGER PRIMARY KEY, part TEXT, data BLOB)",
    "journal (number INTEGER PRIMARY KEY, data BLOB)",
    "alerts (number INTEGER PRIMARY KEY AUTOINCREMENT, written REAL, id TEXT, alert TEXT)",
    "receivers (name TEXT PRIMARY KEY, delivered INTEGER, bookmark TEXT)",
    "namings (number INTEGER PRIMARY KEY, cluster INTEGER, name TEXT)",
)


@contextmanager
def opened(folder: Path, creates: bool = False) -> Iterator[StateDatabase]:
    """One thread's connection. An error in the file names it."""
    path = folder / FILE_NAME
    if not (creates or path.is_file()):
        raise KarmaError(f"{folder} holds no state of a service: there is no {FILE_NAME}")
    try:
        with closing(sqlite3.connect(path, _PATIENCE, isolation_level=None)) as connection:
            yield StateDatabase(connection, creates)
    except sqlite3.OperationalError as error:
        raise KarmaError(f"{path}: {error}") from None
    except sqlite3.DatabaseError as error:
        raise ModelFileError(f"{path}: damaged: {error}. Restore it from a copy") from None
    except ModelFileError as error:
        raise ModelFileError(f"{path}: {error}") from None


class StateDatabase:
    """Holds a snapshot, the journal of the input since, and the log of the alerts to be sent."""

    def __init__(self, connection: sqlite3.Connection, creates: bool) -> None:
        self._connection, self._run = connection, connection.execute
        if creates and not self._one("SELECT count(*) FROM sqlite_master"):
            self._create()
        if self._one("PRAGMA application_id") != _APPLICATION:
            raise ModelFileError("not the state of a karma-stream service")
        if (version := self._one("PRAGMA user_version")) > VERSION:
            raise ModelFileError(
                f"written in format {version} by a newer release; this release reads up to format "
                f"{VERSION}. Upgrade karma-stream"
            )
        self._run("PRAGMA synchronous = FULL")
        self._run(f"PRAGMA journal_size_limit = {_LOG_BYTES}")

    @contextmanager
    def transaction(self, writes: bool = True) -> Iterator[None]:
        """One that only reads sees a single commit, and holds up no writer."""
        self._run("BEGIN IMMEDIATE" if writes else "BEGIN")
        with self._connection:
            yield

    def record(self, name: str) -> bytes | None:
        data: bytes | None = self._one("SELECT data FROM records WHERE name = ?", name)
        return data

    def put_record(self, name: str, data: bytes) -> None:
        self._run("REPLACE INTO records VALUES (?, ?)", (name, data))

    def snapshot(self, part: str) -> Iterator[bytes]:
        rows = self._run("SELECT data FROM snapshot WHERE part = ? ORDER BY number", (part,))
        return (data for (data,) in rows)

    def put_snapshot(self, items: Iterable[tuple[str, bytes]]) -> int:
        """Replace the snapshot, empty the journal, and return the bytes. An item names its part."""
        self._run("DELETE FROM snapshot")
        self._run("DELETE FROM journal")
        self._connection.executemany("INSERT INTO snapshot (part, data) VALUES (?, ?)", items)
        return int(self._one("SELECT sum(length(data)) FROM snapshot"))

    def journal(self) -> Iterator[bytes]:
        return (data for (data,) in self._run("SELECT data FROM journal ORDER BY number"))

    def add_entry(self, data: bytes) -> None:
        self._run("INSERT INTO journal (data) VALUES (?)", (data,))

    def add_alerts(self, alerts: Iterable[tuple[str, str]]) -> None:
        """Each is an id and its JSON."""
        rows = ((time.time(), *each) for each in alerts)
        self._connection.executemany("INSERT INTO alerts VALUES (NULL, ?, ?, ?)", rows)

    def alerts(self, start: int, most: int) -> list[tuple[int, float, str]]:
        """The number, time of writing and JSON of each, from number `start` on."""
        query = (
            "SELECT number, written, alert FROM alerts WHERE number >= ? ORDER BY number LIMIT ?"
        )
        return self._run(query, (start, most)).fetchall()

    def alerts_end(self) -> int:
        """The number that the next alert will get."""
        return 1 + int(self._one("SELECT seq FROM sqlite_sequence WHERE name = 'alerts'") or 0)

    def forget_alerts(self, still_open: Iterable[str]) -> None:
        kept, limit = set(still_open), time.time() - _ALERTS_KEPT
        old = self._run("SELECT number, id FROM alerts WHERE written < ?", (limit,)).fetchall()
        numbers = [(number,) for number, name in old if name not in kept]
        self._connection.executemany("DELETE FROM alerts WHERE number = ?", numbers)

    def delivered(self, receiver: str) -> Delivered | None:
        query = "SELECT delivered, bookmark FROM receivers WHERE name = ?"
        return (row := self._run(query, (receiver,)).fetchone()) and Delivered(*row)

    def put_delivered(self, receiver: str, place: Delivered) -> None:
        self._run("REPLACE INTO receivers VALUES (?, ?, ?)", (receiver, *place))

    def namings(self) -> list[tuple[int, int, str]]:
        """The number, cluster and name of each that `name` has asked for, and that waits."""
        return self._run("SELECT number, cluster, name FROM namings ORDER BY number").fetchall()

    def add_naming(self, cluster: int, name: str) -> None:
        self._run("INSERT INTO namings VALUES (NULL, ?, ?)", (cluster, name))

    def drop_namings(self, last: int) -> None:
        self._run("DELETE FROM namings WHERE number <= ?", (last,))

    def _create(self) -> None:
        self._run("PRAGMA journal_mode = WAL")
        with self.transaction():
            for table in _TABLES:
                self._run(f"CREATE TABLE {table}")
            self._run(f"PRAGMA application_id = {_APPLICATION}")
            self._run(f"PRAGMA user_version = {VERSION}")

    def _one(self, query: str, *values: Any) -> Any:
        row = self._run(query, values).fetchone()
        return row and row[0]
