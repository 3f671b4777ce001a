"""The routes of jobs."""

import asyncio
import functools
from collections.abc import AsyncIterator

from fastapi import FastAPI, Request, Response
from starlette.types import Send

from volkern_schema.problems import refusal
from volkern_service.jobs.runner import Jobs
from volkern_service.jobs.views import View, view
from volkern_service.server import examples, openapi
from volkern_service.server.admission import Admission
from volkern_service.server.delivery import Deferred, deliver
from volkern_service.server.routes import no_query
from volkern_service.settings import Settings

_LOOK_SECONDS, _QUIET_LOOKS = 0.1, 100


def add(app: FastAPI, settings: Settings, admission: Admission, jobs: Jobs) -> None:
    async def send_parts(
        request: Request,
        parts: AsyncIterator[bytes],
        headers: dict[str, str],
        status: int,
        send: Send,
    ) -> None:
        patience = settings.deadline_seconds
        await deliver(request.receive, send, parts, lambda: headers, patience, status)

    async def shown(request: Request, job: str, status: int = 200) -> Response:
        state = await view(jobs, job, request.scope["owner"])
        headers = {"content-type": "application/json", "content-length": str(state.size)}
        headers |= {"location": f"/v1/jobs/{job}"} if status == 202 else {}
        return Deferred(functools.partial(send_parts, request, state.parts(), headers, status))

    @app.post("/v1/jobs", **openapi.submission(examples.JOBS))
    async def submit(request: Request) -> Response:
        """Store a request, to be finished even if the server restarts."""
        no_query(request)
        if len(key := request.headers.get("idempotency-key", "")) > 255:
            raise refusal("Idempotency-Key", "should be at most 255 characters.", 400)
        async with admission.visit(request) as visit:
            if not (row := await jobs.repeated(visit.owner, key, visit.body)):
                kind = await admission.weigh_job(visit)
                visit.deadline.reschedule(None)  # a job that is refused must not have been stored
                row = await jobs.submit(visit.owner, key or None, kind, visit.body)
        return await shown(request, row.id, 202)

    @app.get("/v1/jobs/{id}", **openapi.of_a_job())
    async def job(request: Request, id: str) -> Response:
        """Get a job's state, and its result once it is done."""
        return await shown(request, id)

    @app.delete("/v1/jobs/{id}", **openapi.of_a_job())
    async def cancel(request: Request, id: str) -> Response:
        """Cancel a job. One that has ended stays as it is."""
        await jobs.cancel(id, request.scope["owner"])
        return await shown(request, id)

    @app.get("/v1/jobs/{id}/events", **openapi.events())
    async def events(request: Request, id: str) -> Response:
        """Follow a job by server-sent events. Each holds the job as it now is, and in the last it
        has ended."""
        owner = request.scope["owner"]

        async def changes(state: View) -> AsyncIterator[bytes]:
            while True:
                async for part in state.parts(b"data: ", b"\n\n"):
                    yield part
                last = state
                for _ in range(_QUIET_LOOKS):  # and then a repeat, to keep the connection alive
                    if last.ended or jobs.draining_since:
                        return
                    await asyncio.sleep(_LOOK_SECONDS)
                    if (state := await view(jobs, id, owner)).start != last.start:
                        break

        parts = changes(await view(jobs, id, owner))
        headers = {
            "content-type": "text/event-stream; charset=utf-8",
            "cache-control": "no-store",
            "x-accel-buffering": "no",
        }
        return Deferred(functools.partial(send_parts, request, parts, headers, 200))
