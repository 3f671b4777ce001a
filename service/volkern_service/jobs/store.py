"""Jobs in SQLite. A job that runs is still stored as queued, so a restart simply runs it again."""

import contextlib
import fcntl
import sqlite3
import threading
import time
import uuid
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from volkern_schema.problems import refusal
from volkern_service.faults import Refused

MIGRATIONS = (
    """
    CREATE TABLE jobs (
        place INTEGER PRIMARY KEY AUTOINCREMENT,
        id TEXT NOT NULL UNIQUE,
        owner TEXT NOT NULL,
        idempotency_key TEXT,
        digest TEXT NOT NULL,
        kind TEXT NOT NULL,
        status TEXT NOT NULL DEFAULT 'queued',
        attempts INTEGER NOT NULL DEFAULT 0,
        created REAL NOT NULL,
        expires REAL,
        UNIQUE (owner, idempotency_key)
    );
    CREATE INDEX jobs_by_status ON jobs (status, place);
    CREATE INDEX jobs_by_expiry ON jobs (expires);
    CREATE TABLE bodies (
        id TEXT NOT NULL REFERENCES jobs (id) ON DELETE CASCADE,
        role TEXT NOT NULL,
        body BLOB NOT NULL,
        PRIMARY KEY (id, role)
    );
    """,
)
"""The scripts that build the database. The format's version is how many of them have run. Append,
and never edit."""
_COLUMNS = "id, owner, digest, kind, status, attempts, created, expires"


class Row(NamedTuple):
    id: str
    owner: str
    digest: str
    kind: str
    status: str
    attempts: int
    created: float
    expires: float | None


class Store:
    def __init__(self, folder: Path, most_bytes: int) -> None:
        self._lock = threading.Lock()
        try:
            folder.mkdir(0o700, parents=True, exist_ok=True)
            self._claim = (folder / "lock").open("a")
            fcntl.flock(self._claim, fcntl.LOCK_EX | fcntl.LOCK_NB)
            self._db = sqlite3.connect(folder / "jobs.sqlite3", check_same_thread=False)
            self._open(most_bytes)
        except BlockingIOError:
            raise refusal("--data-dir", "is in use by another server. Give each its own.") from None
        except (OSError, sqlite3.Error) as error:
            raise refusal("--data-dir", f"cannot hold the jobs: {error}.") from None

    def _open(self, most_bytes: int) -> None:
        [version] = self._db.execute("PRAGMA user_version").fetchone()
        if version > len(MIGRATIONS):
            raise refusal("--data-dir", f"has format {version}, from a newer volkern. Upgrade.")
        self._db.executescript(
            "PRAGMA journal_mode = WAL; PRAGMA synchronous = FULL; PRAGMA foreign_keys = ON;"
            f"PRAGMA journal_size_limit = {2**24}; PRAGMA max_page_count = {most_bytes // 4096};"
        )
        for number, script in enumerate(MIGRATIONS[version:], version + 1):
            self._db.executescript(f"BEGIN; {script} PRAGMA user_version = {number}; COMMIT;")

    def close(self) -> None:
        with self._lock:
            self._db.close()
        self._claim.close()

    @contextlib.contextmanager
    def _transaction(self) -> Iterator[sqlite3.Connection]:
        try:
            with self._lock, self._db:
                yield self._db
        except sqlite3.OperationalError as error:
            if error.sqlite_errorcode & 0xFF not in (sqlite3.SQLITE_FULL, sqlite3.SQLITE_IOERR):
                raise
            raise Refused(
                507,
                "The job store's disk is full, or past VOLKERN_MAX_DATA_BYTES. Nothing was "
                "changed. Make room, or wait for old jobs to expire.",
            ) from None

    def _rows(self, where: str, *values: object) -> list[Row]:
        with self._transaction() as db:
            return list(map(Row._make, db.execute(f"SELECT {_COLUMNS} FROM jobs {where}", values)))

    def get(self, job: str, owner: str) -> Row | None:
        where = "WHERE id = ? AND owner = ? AND (expires IS NULL OR expires > ?)"
        return next(iter(self._rows(where, job, owner, time.time())), None)

    def with_key(self, owner: str, key: str | None) -> Row | None:
        return next(iter(self._rows("WHERE owner = ? AND idempotency_key = ?", owner, key)), None)

    def queued(self) -> list[Row]:
        return self._rows("WHERE status = 'queued' ORDER BY place")

    def body(self, job: str, role: str) -> bytes | None:
        with self._transaction() as db:
            query = "SELECT body FROM bodies WHERE id = ? AND role = ?"
            return next((body for [body] in db.execute(query, (job, role))), None)

    def add(self, owner: str, key: str | None, digest: str, kind: str, body: bytes) -> Row:
        row = Row(uuid.uuid4().hex, owner, digest, kind, "queued", 0, time.time(), None)
        with self._transaction() as db:
            marks = "?, " * len(row)
            db.execute(
                f"INSERT INTO jobs ({_COLUMNS}, idempotency_key) VALUES ({marks}?)", (*row, key)
            )
            db.execute("INSERT INTO bodies VALUES (?, 'request', ?)", (row.id, body))
        return row

    def count_attempt(self, job: str, change: int) -> None:
        with contextlib.suppress(Refused), self._transaction() as db:
            db.execute("UPDATE jobs SET attempts = attempts + ? WHERE id = ?", (change, job))

    def end(self, job: str, status: str, expires: float, outcome: bytes | None) -> None:
        with self._transaction() as db:
            query = "UPDATE jobs SET status = ?, expires = ? WHERE id = ? AND status = 'queued'"
            if db.execute(query, (status, expires, job)).rowcount:
                db.execute("DELETE FROM bodies WHERE id = ?", (job,))
                if outcome:
                    db.execute("INSERT INTO bodies VALUES (?, 'outcome', ?)", (job, outcome))

    def expire(self) -> None:
        with contextlib.suppress(Refused), self._transaction() as db:
            db.execute("DELETE FROM jobs WHERE expires <= ?", (time.time(),))
