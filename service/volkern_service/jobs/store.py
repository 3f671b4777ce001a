"""Jobs in SQLite. A job that runs is still stored as queued, so a restart simply runs it again."""

import contextlib
import fcntl
import sqlite3
import threading
import time
import uuid
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import NamedTuple

from volkern_schema.problems import refusal
from volkern_service import faults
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
    """
    -- An outcome may go on in further rows of bodies, whose roles are 'outcome 000001' and so on.
    ALTER TABLE jobs ADD COLUMN outcome_bytes INTEGER;
    """,
)
"""The scripts that build the database. The format's version is how many of them have run. Append,
and never edit."""
_COLUMNS = "id, owner, digest, kind, status, attempts, created, expires"
_PART_BYTES = 2**20
_WAIT_SECONDS = 1  # for another program's lock
_DAMAGED = sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB
LOST = "Part of this job was lost when the job store was damaged. Submit it again."
_LOCKED = "Another program holds a lock on the job store. Nothing was changed. Close it, or wait."


class Row(NamedTuple):
    id: str
    owner: str
    digest: str
    kind: str
    status: str
    attempts: int
    created: float
    expires: float | None


class _Connection:
    def __init__(self, file: Path) -> None:
        self.db = sqlite3.connect(file, _WAIT_SECONDS, check_same_thread=False)
        self.lock = threading.Lock()


class Part(NamedTuple):
    """A stretch of a stored outcome."""

    role: str
    start: int
    size: int


class Store:
    """The database of jobs. Its methods wait for the disk. A write never holds up a read, so each
    has a connection."""

    def __init__(self, folder: Path, most_bytes: int) -> None:
        self._file = folder / "jobs.sqlite3"
        self._version = len(MIGRATIONS)
        self._hindrance: str | None = None
        self.damage: str | None = None
        try:
            folder.mkdir(0o700, parents=True, exist_ok=True)
            self._claim = (folder / "lock").open("a")
            fcntl.flock(self._claim, fcntl.LOCK_EX | fcntl.LOCK_NB)
            self._writer, self._reader = _Connection(self._file), _Connection(self._file)
            self._open(most_bytes)
        except BlockingIOError:
            raise refusal("--data-dir", "is in use by another server. Give each its own.") from None
        except (OSError, sqlite3.Error) as error:
            why = self._name_the_damage(error) if _code(error) in _DAMAGED else f"{error}."
            raise refusal("--data-dir", f"cannot hold the jobs: {why}") from None

    def _open(self, most_bytes: int) -> None:
        db = self._writer.db
        [self._version] = db.execute("PRAGMA user_version").fetchone()
        if self._version > len(MIGRATIONS):
            raise refusal(
                "--data-dir", f"has format {self._version}, from a newer volkern. Upgrade."
            )
        db.executescript(
            "PRAGMA journal_mode = WAL; PRAGMA synchronous = FULL; PRAGMA foreign_keys = ON;"
            f"PRAGMA journal_size_limit = {2**24}; PRAGMA max_page_count = {most_bytes // 4096};"
        )
        for script in MIGRATIONS[self._version :]:
            db.executescript(f"BEGIN; {script} PRAGMA user_version = {self._version + 1}; COMMIT;")
            self._version += 1

    def close(self) -> None:
        for connection in (self._reader, self._writer):
            with connection.lock:
                connection.db.close()
        self._claim.close()

    @property
    def fault(self) -> str | None:
        """Why jobs cannot be kept, as of the last write."""
        return self.damage or self._hindrance

    @contextlib.contextmanager
    def _transaction(self, connection: _Connection) -> Iterator[sqlite3.Connection]:
        try:
            with connection.lock, connection.db:
                yield connection.db
        except sqlite3.Error as error:
            if _code(error) in _DAMAGED:
                self.damage = self.damage or self._name_the_damage(error)
                raise faults.unavailable(self.damage, 60) from None
            if _code(error) in (sqlite3.SQLITE_FULL, sqlite3.SQLITE_IOERR):
                raise _full() from None
            if not isinstance(error, sqlite3.OperationalError):
                raise
            locked = _code(error) in (sqlite3.SQLITE_BUSY, sqlite3.SQLITE_LOCKED)
            self._hindrance = _LOCKED if locked else f"The job store cannot be used: {error}."
            raise faults.unavailable(self._hindrance, 2) from None

    @contextlib.contextmanager
    def _writing(self) -> Iterator[sqlite3.Connection]:
        with self._transaction(self._writer) as db:
            # Under a lock that lasts, the writes in line must not each wait for it.
            db.execute(f"PRAGMA busy_timeout = {0 if self._hindrance else _WAIT_SECONDS * 1000}")
            db.execute("BEGIN IMMEDIATE")
            yield db
        self._hindrance = None

    def _name_the_damage(self, error: Exception) -> str:
        finding, end = str(error), time.monotonic() + _WAIT_SECONDS
        with (
            contextlib.suppress(sqlite3.Error),
            contextlib.closing(sqlite3.connect(self._file)) as db,
        ):
            db.set_progress_handler(lambda: time.monotonic() > end, 1000)
            finding = db.execute("PRAGMA quick_check(1)").fetchone()[0].splitlines()[-1]
        return (
            f"The job store, {self._file.name} in the data folder, is damaged ({finding}). Stop "
            f"the server, and move {self._file.name}* away. To keep what can be saved, run "
            f"`sqlite3 MOVED '.clone {self._file.name}' '.open {self._file.name}' "
            f"'PRAGMA user_version = {self._version}'` before you start it again."
        )

    def _rows(self, where: str, *values: object) -> list[Row]:
        with self._transaction(self._reader) as db:
            return list(map(Row._make, db.execute(f"SELECT {_COLUMNS} FROM jobs {where}", values)))

    def get(self, job: str, owner: str) -> Row | None:
        where = "WHERE id = ? AND owner = ? AND (expires IS NULL OR expires > ?)"
        return next(iter(self._rows(where, job, owner, time.time())), None)

    def with_key(self, owner: str, key: str | None) -> Row | None:
        return next(iter(self._rows("WHERE owner = ? AND idempotency_key = ?", owner, key)), None)

    def queued(self) -> list[Row]:
        return self._rows("WHERE status = 'queued' ORDER BY place")

    def request(self, job: str) -> bytes | None:
        with self._transaction(self._reader) as db:
            query = "SELECT body FROM bodies WHERE id = ? AND role = 'request'"
            return next((body for [body] in db.execute(query, (job,))), None)

    def outcome(self, job: str) -> list[Part]:
        """Where an ended job's outcome is, in parts that are small enough to hold."""
        query = "SELECT role, length(body) FROM bodies WHERE id = ? ORDER BY role"
        with self._transaction(self._reader) as db:
            sizes = dict(db.execute(query, (job,)))
            whole = db.execute("SELECT outcome_bytes FROM jobs WHERE id = ?", (job,)).fetchone()
        if not (sizes and whole and whole[0] in (sum(sizes.values()), None)):  # None in format 1
            raise Refused(404, LOST)
        return [
            Part(role, start, min(size - start, _PART_BYTES))
            for role, size in sizes.items()
            for start in range(0, size, _PART_BYTES)
        ]

    def read(self, job: str, part: Part) -> bytes:
        with self._transaction(self._reader) as db:
            query = "SELECT rowid FROM bodies WHERE id = ? AND role = ?"
            if not (rows := db.execute(query, (job, part.role)).fetchall()):
                raise Refused(404, "The job has expired.")
            with db.blobopen("bodies", "body", rows[0][0], readonly=True) as blob:
                blob.seek(part.start)
                return blob.read(part.size)

    def add(self, owner: str, key: str | None, digest: str, kind: str, body: bytes) -> Row:
        row = Row(uuid.uuid4().hex, owner, digest, kind, "queued", 0, time.time(), None)
        with self._writing() as db:
            marks = "?, " * len(row)
            db.execute(
                f"INSERT INTO jobs ({_COLUMNS}, idempotency_key) VALUES ({marks}?)", (*row, key)
            )
            db.execute("INSERT INTO bodies VALUES (?, 'request', ?)", (row.id, body))
        return row

    def count_attempt(self, job: str, change: int) -> None:
        with contextlib.suppress(Refused), self._writing() as db:
            db.execute("UPDATE jobs SET attempts = attempts + ? WHERE id = ?", (change, job))

    def end(
        self, job: str, status: str, expires: float, outcome: Iterable[bytes] = (), size: int = 0
    ) -> bool:
        """Returns whether the job was still queued. `size` is that of the outcome."""
        with self._writing() as db:
            query = (
                "UPDATE jobs SET status = ?, expires = ?, outcome_bytes = ? "
                "WHERE id = ? AND status = 'queued'"
            )
            if not db.execute(query, (status, expires, size, job)).rowcount:
                return False
            db.execute("DELETE FROM bodies WHERE id = ?", (job,))
            if size > _room(db):
                raise _full()
            for place, data in enumerate(outcome):
                role = f"outcome {place:06}" if place else "outcome"
                db.execute("INSERT INTO bodies VALUES (?, ?, ?)", (job, role, data))
            return True

    def expire(self) -> None:
        with contextlib.suppress(Refused), self._writing() as db:
            db.execute("DELETE FROM jobs WHERE expires <= ?", (time.time(),))


def _code(error: Exception) -> int:
    return int(getattr(error, "sqlite_errorcode", 0)) & 0xFF


def _room(db: sqlite3.Connection) -> int:
    most, used, free, size = (
        db.execute(f"PRAGMA {name}").fetchone()[0]
        for name in ("max_page_count", "page_count", "freelist_count", "page_size")
    )
    return int((most - used + free) * size)


def _full() -> Refused:
    return Refused(
        507,
        "The job store's disk is full, or past VOLKERN_MAX_DATA_BYTES. Nothing was changed. Make "
        "room, or wait for old jobs to expire.",
    )
