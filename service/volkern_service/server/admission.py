"""Weighs a request, refuses what is past a limit, and runs the rest in the lane of its size."""

import asyncio
import contextlib
from collections.abc import AsyncIterator, Callable
from dataclasses import dataclass, field

from fastapi import Request
from starlette.requests import ClientDisconnect

from volkern.api.tasks import Task
from volkern.executors import Executor
from volkern.executors.watch import Watch
from volkern.methods.method import Cost
from volkern_schema.problems import refusal
from volkern_service import faults
from volkern_service.backend import Backend
from volkern_service.faults import Refused
from volkern_service.server.lanes import KINDS, Lane
from volkern_service.settings import Settings
from volkern_service.telemetry import Metrics

_PARSED_SIZE = 12  # bytes of memory for each byte of a body
_READING_WORK = 1000  # work for each byte of a body, to validate it and plan its requests


@dataclass
class Visit:
    owner: str
    body: bytes = b""
    watch: Watch = field(default_factory=Watch)
    memory: float = 0


class Admission:
    def __init__(self, settings: Settings, backend: Backend, metrics: Metrics) -> None:
        self._settings, self._backend, self._memory = settings, backend, 0.0
        self._lanes = [Lane(kind, settings, backend, metrics) for kind in KINDS]

    def lane(self, work: float) -> Lane:
        return next(lane for lane in self._lanes if work <= lane.kind.most_work)

    def reader(self, visit: Visit, least_work: float = 0) -> Lane:
        """The lane in which to validate a visit's body."""
        work = max(_READING_WORK * len(visit.body), least_work)
        return self.lane(min(work, KINDS[1].most_work) if len(visit.body) < 2**23 else work)

    @contextlib.asynccontextmanager
    async def visit(self, request: Request) -> AsyncIterator[Visit]:
        """Reads a request's body, and surrounds its computing. A deadline or a dropped connection
        ends both the block and the computing."""
        visit, seconds = Visit(request.scope["owner"]), self._deadline(request)
        listener = None
        try:
            async with asyncio.timeout(seconds) as deadline:
                await self._read(request, visit)
                listener = asyncio.create_task(_until_gone(request, deadline))
                while not self._backend.checked.is_set():
                    await asyncio.sleep(0.05)
                self._backend.require_ready()
                yield visit
        except TimeoutError:
            if listener and listener.done():
                raise ClientDisconnect from None
            detail = f"The deadline of {seconds:g} s passed. POST /v1/jobs has none."
            raise Refused(408, detail) from None
        finally:
            visit.watch.stopped = True
            self._memory -= visit.memory
            if listener:
                listener.cancel()

    def _deadline(self, request: Request) -> float:
        most = self._settings.deadline_seconds
        with contextlib.suppress(ValueError):
            if (seconds := float(request.headers.get("request-timeout", most))) > 0:
                return min(seconds, most)
        raise refusal("Request-Timeout", "should be a number of seconds above 0.", 400)

    async def _read(self, request: Request, visit: Visit) -> None:
        most, parts, size = self._settings.max_body_bytes, [], 0
        if int(request.headers.get("content-length", 0)) <= most:
            async for part in request.stream():
                if (size := size + len(part)) > most:
                    break
                self._hold(visit, _PARSED_SIZE * len(part))
                parts.append(part)
            else:
                visit.body = b"".join(parts)
                return
        raise refusal("body", f"is over {most} bytes. Split the batch.", 413)

    def _hold(self, visit: Visit, memory: float) -> None:
        """Reserves memory for a visit, or refuses it. Small requests are bounded by their queue
        instead, so that large ones cannot crowd them out."""
        if self._memory + memory > self._settings.max_memory and visit.memory + memory > 2**22:
            self.check(Cost(0, visit.memory + memory))
            raise faults.busy("The server's memory is taken.", 5)
        self._memory, visit.memory = self._memory + memory, visit.memory + memory

    def check(self, cost: Cost, *, job: bool = False) -> None:
        most = self._settings.max_job_work if job else self._settings.max_work
        if cost.work > most:
            way = "Split it." if job else "Send it to POST /v1/jobs."
            raise refusal(
                "body",
                f"is about {cost.work / 1e9:.3g} s of one core's work, and the limit is "
                f"{most / 1e9:.3g} s. {way}",
            )
        if cost.memory > self._settings.max_memory:
            raise refusal(
                "body",
                f"needs about {cost.memory / 1e9:.2g} GB, and the limit is "
                f"{self._settings.max_memory / 1e9:.2g} GB. Split it.",
                413,
            )

    def admit(self, visit: Visit, cost: Cost) -> Lane:
        self.check(cost)
        self._hold(visit, cost.memory)
        return self.lane(cost.work)

    def at_once(self, visit: Visit, prepare: Callable[[Executor], Task[bytes]]) -> bytes:
        """Answers a tiny request on the event loop itself, with no trip to a thread."""
        lane = self._lanes[0]
        with lane.timed(0, visit.watch), self._backend.in_use():
            return prepare(lane.local).run(lane.local)

    async def answer(
        self, visit: Visit, prepare: Callable[[Executor], Task[bytes]], least_work: float = 0
    ) -> bytes:
        first = self.reader(visit, least_work)

        def weigh() -> bytes | tuple[Task[bytes], Cost]:
            """The answer of a quick request, which saves it a second trip to a thread, or else its
            task and cost."""
            cost = (task := prepare(first.local)).cost()
            if cost.work <= min(KINDS[0].most_work, self._settings.max_work):
                return task.run(first.local)
            return task, cost

        async with first.slot(visit.owner, visit.watch):
            weighed = await first.call(visit.watch, weigh)
        if isinstance(weighed, bytes):
            return weighed
        task, cost = weighed
        lane = self.admit(visit, cost)
        async with lane.slot(visit.owner, visit.watch):
            return await lane.call(visit.watch, lambda: task.run(lane.executor))


async def _until_gone(request: Request, deadline: asyncio.Timeout) -> None:
    while (await request.receive())["type"] != "http.disconnect":
        pass
    if not deadline.expired():
        deadline.reschedule(0)
