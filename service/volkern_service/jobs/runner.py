"""Runs the stored jobs, a few at a time, with owners taking turns."""

import asyncio
import contextlib
import functools
import hashlib
import logging
import time
from collections import Counter
from dataclasses import dataclass
from typing import NamedTuple

from volkern_service import faults
from volkern_service.backend import Backend
from volkern_service.faults import Refused
from volkern_service.jobs.records import Ending, Records
from volkern_service.jobs.store import LOST, Row
from volkern_service.lanes import Unfit
from volkern_service.metrics import Metrics
from volkern_service.settings import Settings
from volkern_service.spool import Answer, Spool
from volkern_service.workers.handles import Crashed
from volkern_service.workers.messages import Progress, Reply, RunJob

MOST_ATTEMPTS = 5
_ROUND_SECONDS = 1
_FIRST_PAUSE, _LONGEST_PAUSE = 2, 600  # seconds, for a job that found no memory or no disk
_log = logging.getLogger("volkern")


@dataclass
class _Run:
    row: Row
    task: asyncio.Task[None]
    progress: Progress
    computing: bool = True


class _Pause(NamedTuple):
    until: float = 0
    seconds: float = 0


class _Shortage(Exception):
    """A job lacked something through no fault of its own."""


class Jobs:
    def __init__(
        self, settings: Settings, backend: Backend, spool: Spool, metrics: Metrics
    ) -> None:
        self.records = Records(settings)
        self._store = self.records.store
        self._settings, self._backend = settings, backend
        self._spool, self._metrics = spool, metrics
        self._waiting = {row.id: row for row in self._store.queued()}
        self._running: dict[str, _Run] = {}
        self._pauses: dict[str, _Pause] = {}
        self._turns: dict[str, float] = {}
        self._submitting = asyncio.Lock()
        self._keeper: asyncio.Task[None] | None = None
        self.draining_since: float | None = None
        metrics.waiting.labels("jobs").set_function(lambda: len(self._waiting))

    @property
    def fault(self) -> str | None:
        return "The server is shutting down." if self.draining_since else self.records.fault

    def start(self) -> None:
        self._keeper = asyncio.create_task(self._keep())

    def drain(self) -> None:
        self.draining_since = self.draining_since or time.monotonic()

    async def close(self) -> None:
        """Drains the jobs and closes the store. A job that does not end within the drain is
        stopped, and runs again after a restart."""
        self.drain()
        if tasks := [run.task for run in self._running.values()]:
            left = (self.draining_since or 0) + self._settings.drain_seconds - time.monotonic()
            await asyncio.wait(tasks, timeout=max(left, 0))
            for run in self._running.values():
                if run.computing:
                    run.task.cancel()
            await asyncio.wait(tasks)
        if self._keeper:
            self._keeper.cancel()
        await self.records.close()

    def progress(self, job: str) -> Progress | None:
        """How far a job is, if it is running."""
        return run.progress if (run := self._running.get(job)) else None

    async def repeated(self, owner: str, key: str | None, body: bytes) -> Row | None:
        """The job that this idempotency key already made."""
        row = await self.records.read(self._store.with_key, owner, key) if key else None
        if row and row.expires and row.expires <= time.time():
            await self.records.write(self._store.expire)
            return None
        if row and row.digest != await _digest(body):
            raise Refused(409, "This Idempotency-Key came with another request. Use a new one.")
        return row

    async def submit(self, owner: str, key: str | None, kind: str, body: bytes) -> Row:
        """A job that reaches the store is also queued, even if its sender stops waiting."""
        return await asyncio.shield(self._submit(owner, key, kind, body))

    async def _submit(self, owner: str, key: str | None, kind: str, body: bytes) -> Row:
        digest = await _digest(body)
        async with self._submitting:
            if row := await self.repeated(owner, key, body):
                return row
            if self._store.damage:
                raise faults.unavailable(self._store.damage, 60)
            owner_waiting = sum(1 for row in self._waiting.values() if row.owner == owner)
            depth, shared = self._settings.job_queue_depth, len(self._settings.api_keys) > 1
            if len(self._waiting) >= depth or (shared and owner_waiting >= depth / 2):
                raise faults.busy("The job queue is full.", 10)
            row = await self.records.write(self._store.add, owner, key, digest, kind, body)
            self._waiting[row.id] = row
            self._start_some()
            return row

    async def cancel(self, job: str, owner: str) -> None:
        if (await self.records.row(job, owner)).status != "queued":
            return
        if await self.records.write(self._store.end, job, "cancelled", self._expiry()):
            self._metrics.jobs.labels("cancelled").inc()
            self._waiting.pop(job, None)
            self._pauses.pop(job, None)
            if (run := self._running.get(job)) and run.computing:
                run.task.cancel()

    def _expiry(self) -> float:
        return time.time() + self._settings.job_seconds

    async def _keep(self) -> None:
        await self._backend.checked.wait()
        while True:
            try:
                await self.records.tidy()
            except Exception:  # the next round may fare better, and there must be one
                _log.exception("fault")
            self._start_some()
            await asyncio.sleep(_ROUND_SECONDS)

    def _start_some(self) -> None:
        while len(self._running) < self._settings.job_slots:
            now = time.monotonic()
            due = [
                row
                for row in self._waiting.values()
                if self._pauses.get(row.id, _Pause()).until <= now
            ]
            if not due or self._backend.fault or self.fault:
                return
            running = Counter(run.row.owner for run in self._running.values())
            row = min(due, key=lambda r: (running[r.owner], self._turns.get(r.owner, 0)))
            self._turns[row.owner] = time.monotonic()
            task = asyncio.create_task(self._see_through(self._waiting.pop(row.id)))
            self._running[row.id] = _Run(row, task, Progress(0, None))
            task.add_done_callback(functools.partial(self._free_slot, row.id))

    def _free_slot(self, job: str, task: asyncio.Task[None]) -> None:
        del self._running[job]
        self._start_some()

    async def _see_through(self, row: Row) -> None:
        with contextlib.ExitStack() as stack:
            outcome = stack.enter_context(contextlib.closing(Answer(self._spool)))
            try:
                await self._compute(row, outcome)
                status = "done"
            except _Shortage as shortage:
                self._put_back(*shortage.args)
                return
            except Exception as error:
                outcome.clear()
                await outcome.add(faults.problem(error, row.id).model_dump_json().encode())
                status = "failed"
            stack.pop_all()
        self._running[row.id].computing = False
        self._pauses.pop(row.id, None)
        await self.records.end(row.id, Ending(status, self._expiry(), outcome))
        self._metrics.jobs.labels(status).inc()
        _log.info("job", extra={"fields": {"job": row.id, "status": status}})

    def _put_back(self, row: Row, why: str) -> None:
        """Queues a job again, so that others can pass it. Each pause is twice the last."""
        last = self._pauses.get(row.id, _Pause()).seconds
        seconds = min(2 * last or _FIRST_PAUSE, _LONGEST_PAUSE)
        self._waiting[row.id] = row
        self._pauses[row.id] = _Pause(time.monotonic() + seconds, seconds)
        _log.warning(why, extra={"fields": {"job": row.id, "retry_seconds": seconds}})

    async def _compute(self, row: Row, outcome: Answer) -> None:
        """Runs a job, and again after a crash."""
        crashes, unfit = row.attempts, False
        while crashes < MOST_ATTEMPTS:
            try:
                return await self._attempt(row, outcome)
            except Unfit as crash:
                self._backend.suspect()
                if unfit:
                    raise crash.failure from None
                unfit = True
            except Crashed:
                crashes += 1
            except Refused as refused:
                raise _Shortage(row._replace(attempts=crashes), str(refused)) from None
        raise Refused(500, f"The server or its worker died {crashes} times while this job ran.")

    async def _attempt(self, row: Row, outcome: Answer) -> None:
        """The store counts an attempt until it is known not to have ended in a crash."""

        async def listener(reply: Reply, data: bytes) -> None:
            if isinstance(reply, Progress):
                run.progress = reply._replace(share=max(reply.share, run.progress.share))
            elif data:
                await outcome.add(data)

        run = self._running[row.id]
        outcome.clear()
        if not (body := await self.records.read(self._store.request, row.id)):
            if (await self.records.row(row.id, row.owner)).status == "cancelled":
                raise asyncio.CancelledError
            raise faults.Failed(faults.plain(500, LOST).model_dump_json())
        await self.records.write(self._store.count_attempt, row.id, 1)
        try:
            await self._backend.jobs.run(row.owner, RunJob(row.id), body, listener, row.created)
        except (asyncio.CancelledError, Refused):
            await self.records.write(self._store.count_attempt, row.id, -1)
            raise


async def _digest(body: bytes) -> str:
    return (await asyncio.to_thread(hashlib.sha256, body)).hexdigest()
