"""Runs the stored jobs, a few at a time, with owners taking turns."""

import contextlib
import hashlib
import logging
import threading
import time
from collections import Counter
from typing import NamedTuple

import orjson

from volkern.api.fields import estimate
from volkern.executors import Executor
from volkern.executors.watch import Stopped, Watch, watching
from volkern_service import faults, kinds
from volkern_service.backend import Backend, be_nice
from volkern_service.faults import Refused
from volkern_service.jobs.store import Row, Store
from volkern_service.settings import Settings
from volkern_service.telemetry import Metrics

MOST_ATTEMPTS = 5
_log = logging.getLogger("volkern")


class _Ending(NamedTuple):
    status: str
    expires: float
    outcome: bytes | None


class Jobs:
    def __init__(self, settings: Settings, backend: Backend, metrics: Metrics) -> None:
        self._store = Store(settings.folder, settings.max_data_bytes)
        self._settings, self._backend, self._metrics = settings, backend, metrics
        self._changed = threading.Condition()
        self._waiting = {row.id: row for row in self._store.queued()}
        self._running: dict[str, tuple[Row, Watch]] = {}
        self._unsaved: dict[str, _Ending] = {}
        """The endings of jobs that a full disk would not take. They are served from here, and saved
        when there is room."""
        self._turns: dict[str, float] = {}
        self.draining_since: float | None = None
        executors = backend.executors()
        self._threads = [
            threading.Thread(target=self._work, args=executors, daemon=True)
            for _ in range(settings.job_slots)
        ]
        metrics.waiting.labels("jobs").set_function(lambda: len(self._waiting))
        metrics.running.labels("jobs").set_function(lambda: len(self._running))

    def start(self) -> None:
        for thread in self._threads:
            thread.start()

    def drain(self) -> None:
        self.draining_since = self.draining_since or time.monotonic()

    def close(self) -> None:
        """Drains the jobs and closes the store. A job that does not end within the drain is
        stopped, and runs again after a restart."""
        self.drain()
        with self._changed:
            left = (self.draining_since or 0) + self._settings.drain_seconds - time.monotonic()
            self._changed.wait_for(lambda: not self._running, left)
            for row, watch in self._running.values():
                watch.stopped = True
                self._store.count_attempt(row.id, -1)
            self._changed.notify_all()
        for thread in self._threads:
            thread.join(2)
        self._store.close()

    def repeated(self, owner: str, key: str | None, body: bytes) -> Row | None:
        """The job that this idempotency key already made."""
        row = self._store.with_key(owner, key) if key else None
        if row and row.expires and row.expires <= time.time():
            self._store.expire()
            return None
        if row and row.digest != hashlib.sha256(body).hexdigest():
            raise Refused(409, "This Idempotency-Key came with another request. Use a new one.")
        return row

    def submit(self, owner: str, key: str | None, kind: str, body: bytes) -> Row:
        with self._changed:
            if row := self.repeated(owner, key, body):
                return row
            owner_waiting = sum(1 for row in self._waiting.values() if row.owner == owner)
            depth, shared = self._settings.job_queue_depth, len(self._settings.api_keys) > 1
            if len(self._waiting) >= depth or (shared and owner_waiting >= depth / 2):
                raise faults.busy("The job queue is full.", 10)
            row = self._store.add(owner, key, hashlib.sha256(body).hexdigest(), kind, body)
            self._waiting[row.id] = row
            self._changed.notify_all()
            return row

    def cancel(self, job: str, owner: str) -> None:
        with self._changed:
            if self._row(job, owner).status == "queued":
                self._store.end(job, "cancelled", time.time() + self._settings.job_seconds, None)
                self._metrics.jobs.labels("cancelled").inc()
                self._waiting.pop(job, None)
                if job in self._running:
                    self._running[job][1].stopped = True

    def _row(self, job: str, owner: str) -> Row:
        if not (row := self._store.get(job, owner)):
            raise Refused(404, "There is no such job. It may have expired.")
        if ending := self._unsaved.get(job):
            return row._replace(status=ending.status, expires=ending.expires)
        return row

    def view(self, job: str, owner: str) -> tuple[bytes, bool]:
        """A job's state as JSON, and whether it has ended."""
        with self._changed:
            row, unsaved = self._row(job, owner), self._unsaved.get(job)
            _, watch = self._running.get(job, (row, None))
        watch = watch if row.status == "queued" else None
        outcome = None
        if row.status in ("done", "failed"):
            outcome = unsaved.outcome if unsaved else self._store.body(job, "outcome")
        progress = 1.0 if row.status == "done" else 0.0
        shown = {
            "id": row.id,
            "kind": row.kind,
            "status": "running" if watch else row.status,
            "progress": min(watch.share, 0.99) if watch else progress,
            "estimate": estimate(watch.estimate).model_dump() if watch and watch.estimate else None,
            "result": None,
            "problem": None,
            "expires": row.expires,
        }
        if outcome:
            shown["result" if row.status == "done" else "problem"] = orjson.Fragment(outcome)
        return orjson.dumps(shown), row.status != "queued"

    def _next(self) -> Row | None:
        if not self._waiting or self._backend.fault:
            return None
        running = Counter(row.owner for row, _ in self._running.values())
        return min(
            self._waiting.values(), key=lambda r: (running[r.owner], self._turns.get(r.owner, 0))
        )

    def _work(self, executor: Executor, local: Executor) -> None:
        be_nice(15)
        while True:
            with self._changed:
                if self.draining_since:
                    return
                self._tidy()
                if not (row := self._next()):
                    self._changed.wait(0.2 if self._waiting else 5)
                    continue
                self._running[row.id] = self._waiting.pop(row.id), (watch := Watch())
                self._turns[row.owner] = time.monotonic()
            waited, start = time.time() - row.created, time.perf_counter()
            ending = self._run(row, watch, executor, local)
            self._metrics.computed("jobs", waited, time.perf_counter() - start, watch)
            with self._changed:
                if ending and not watch.stopped:
                    self._unsaved[row.id] = ending
                    self._metrics.jobs.labels(ending.status).inc()
                    _log.info("job", extra={"fields": {"job": row.id, "status": ending.status}})
                    self._tidy()
                del self._running[row.id]
                self._changed.notify_all()

    def _tidy(self) -> None:
        self._store.expire()
        for job, ending in list(self._unsaved.items()):
            with contextlib.suppress(Refused):
                self._store.end(job, *ending)
                del self._unsaved[job]

    def _run(self, row: Row, watch: Watch, executor: Executor, local: Executor) -> _Ending | None:
        try:
            if row.attempts >= MOST_ATTEMPTS:
                raise Refused(500, f"The server died {row.attempts} times while this job ran.")
            self._store.count_attempt(row.id, 1)
            if not (body := self._store.body(row.id, "request")):  # it was just cancelled
                return None
            with watching(watch), self._backend.in_use():
                task = kinds.KINDS[row.kind](kinds.loads(body)["request"], local)
                status, outcome = "done", task.run(executor)
        except Stopped:
            return None
        except Exception as error:
            status, outcome = "failed", faults.problem(error, row.id).model_dump_json().encode()
        return _Ending(status, time.time() + self._settings.job_seconds, outcome)
