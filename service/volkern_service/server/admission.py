"""Refuses what is past a limit, and takes the rest to the lane of its size."""

import asyncio
import contextlib
from collections.abc import AsyncIterator
from dataclasses import dataclass

from fastapi import Request
from starlette.requests import ClientDisconnect

from volkern_schema import BackendError
from volkern_schema.problems import refusal
from volkern_service import memory
from volkern_service.backend import Backend
from volkern_service.faults import Refused
from volkern_service.lanes import MEDIUM, Lane, Listener, Overran, Unfit
from volkern_service.server.delivery import until_gone
from volkern_service.settings import Settings
from volkern_service.spool import Answer
from volkern_service.workers.handles import Crashed
from volkern_service.workers.messages import Compute, Part, Reply, Stream, Weighed, WeighJob

_PARSED_SIZE = 12  # bytes of memory for each byte of a body
_READING_WORK = 1000  # work for each byte of a body, to validate it and plan its requests
_UNWATCHED_SECONDS = 0.02  # most requests are answered before their connection needs watching


@dataclass
class Visit:
    owner: str
    request_id: str
    deadline: asyncio.Timeout
    body: bytes = b""
    memory: float = 0
    warnings: str = ""
    """The codes of the warnings that came with a stream's first part."""


class Admission:
    def __init__(self, settings: Settings, backend: Backend) -> None:
        self._settings, self._backend, self._memory = settings, backend, 0.0
        self._lanes = backend.quick, backend.medium, backend.large

    @contextlib.asynccontextmanager
    async def visit(self, request: Request) -> AsyncIterator[Visit]:
        """Reads a request's body, and surrounds its computing. A deadline or a dropped connection
        ends both the block and the computing."""
        seconds, timer, listener = self._deadline(request), None, None
        visit = Visit(request.scope["owner"], request.scope["request_id"], asyncio.timeout(seconds))

        def listen() -> None:
            nonlocal listener
            listener = asyncio.create_task(until_gone(request.receive, visit.deadline))

        try:
            async with visit.deadline:
                await self._read(request, visit)
                timer = asyncio.get_running_loop().call_later(_UNWATCHED_SECONDS, listen)
                await self._backend.checked.wait()
                self._backend.require_ready()
                yield visit
        except TimeoutError:
            if listener and listener.done():
                raise ClientDisconnect from None
            detail = f"The deadline of {seconds:g} s passed. POST /v1/jobs has none."
            raise Refused(408, detail) from None
        finally:
            self._memory, visit.body = self._memory - visit.memory, b""
            if timer:
                timer.cancel()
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
                self._hold(visit, _PARSED_SIZE * size)
                parts.append(part)
            else:
                visit.body = b"".join(parts)
                return
        raise refusal("body", f"is over {most} bytes. Split the batch.", 413)

    def _hold(self, visit: Visit, needed: float) -> None:
        """Sets the memory that is reserved for a visit, or refuses it. Small requests are bounded
        by their queue instead, so that large ones cannot crowd them out."""
        total = self._memory - visit.memory + needed
        if total > self._settings.max_memory and needed > 2**22:
            self._check_memory(needed)
            raise memory.taken()
        self._memory, visit.memory = total, needed

    def _check_memory(self, needed: float) -> None:
        if needed > self._settings.max_memory:
            raise memory.too_large(f"about {needed / 1e9:.2g} GB", self._settings.max_memory)

    def _check(self, cost: Weighed, most_work: float, way_out: str) -> None:
        if cost.work > most_work:
            raise refusal(
                "body",
                f"is about {cost.work / 1e9:.3g} s or more of one core's work, and the limit is "
                f"{most_work / 1e9:.3g} s. {way_out}",
            )
        self._check_memory(cost.memory)

    def _lane(self, work: float) -> Lane:
        return next(lane for lane in self._lanes if work <= lane.kind.most_work)

    def _reader(self, visit: Visit, least_work: float = 0) -> Lane:
        """The lane in which to validate a visit's body."""
        work = max(_READING_WORK * len(visit.body), least_work)
        return self._lane(min(work, MEDIUM.most_work) if len(visit.body) < 2**23 else work)

    async def compute(
        self, visit: Visit, order: Compute | Stream, answer: Answer, least_work: float = 0
    ) -> None:
        """Fills `answer`. A request is weighed by the worker that first reads it, which goes on to
        compute it if it belongs in that lane."""

        async def listener(reply: Reply, data: bytes) -> None:
            if isinstance(reply, Weighed):
                self._check(reply, self._settings.max_work, "Send it to POST /v1/jobs.")
                self._hold(visit, _PARSED_SIZE * len(visit.body) + reply.memory)
                weights.append(reply.work)
            elif data:
                if isinstance(reply, Part) and not answer.size:
                    visit.warnings = reply.warnings
                await answer.add(data)

        weights: list[float] = []
        trip = _Trip(self._backend, visit, self._reader(visit, least_work))
        answer.others_wait = lambda: trip.lane.waiting() > 0
        while True:
            most_work = min(trip.lane.kind.most_work, self._settings.max_work)
            if isinstance(order, Stream):  # it is the same each time, and some has been sent
                order = order._replace(skipped=answer.size)
            else:
                answer.clear()
            if await trip.try_once(order._replace(most_work=most_work), listener):
                if not weights or weights[-1] <= most_work:
                    return answer.complete()
                trip.lane = self._lane(weights[-1])

    async def weigh_job(self, visit: Visit) -> str:
        """Validates a job and holds it to the limits. Returns its kind."""

        async def listener(reply: Reply, data: bytes) -> None:
            if isinstance(reply, Weighed):
                self._check(reply, order.most_work, "Split it.")
            said.append(data)

        said: list[bytes] = []
        order = WeighJob(visit.request_id, self._settings.max_job_work)
        trip = _Trip(self._backend, visit, self._reader(visit))
        while not await trip.try_once(order, listener):
            pass
        return said[-1].decode()


class _Trip:
    """A request's way through the lanes. One that overruns a lane starts again in the next, and one
    whose worker crashes gets one more try."""

    def __init__(self, backend: Backend, visit: Visit, lane: Lane) -> None:
        self._backend, self._visit, self.lane = backend, visit, lane
        self._crashed = False

    async def try_once(self, order: Compute | Stream | WeighJob, listener: Listener) -> bool:
        """Whether the order came to its end."""
        backend = self._backend
        try:
            await self.lane.run(self._visit.owner, order, self._visit.body, listener)
        except Overran:
            self.lane = backend.medium if self.lane is backend.quick else backend.large
            return False
        except Crashed as crash:
            if isinstance(crash, Unfit):
                backend.suspect()
            if self._crashed:
                twice = BackendError("The worker crashed twice on this request, and was replaced.")
                raise crash.failure if isinstance(crash, Unfit) else twice from None
            self._crashed = True
            return False
        return True
