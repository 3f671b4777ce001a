"""The routes of jobs."""

import asyncio
from collections.abc import AsyncIterator

from fastapi import FastAPI, Request, Response
from fastapi.responses import StreamingResponse

from volkern_schema.jobs import JobRequest
from volkern_schema.parsing import parse
from volkern_schema.problems import inside, refusal
from volkern_service import kinds
from volkern_service.jobs.runner import Jobs
from volkern_service.server import examples, openapi
from volkern_service.server.admission import Admission
from volkern_service.server.routes import no_query

_LOOK_SECONDS, _QUIET_LOOKS = 0.1, 100


def add(app: FastAPI, admission: Admission, jobs: Jobs) -> None:
    async def shown(request: Request, job: str, status: int = 200) -> Response:
        text, _ = await asyncio.to_thread(jobs.view, job, request.scope["owner"])
        headers = {"location": f"/v1/jobs/{job}"} if status == 202 else None
        return Response(text, status, headers, "application/json")

    @app.post("/v1/jobs", **openapi.submission(examples.JOBS))
    async def submit(request: Request) -> Response:
        """Store a request, to be finished even if the server restarts."""
        no_query(request)
        if len(key := request.headers.get("idempotency-key", "")) > 255:
            raise refusal("Idempotency-Key", "should be at most 255 characters.", 400)
        async with admission.visit(request) as visit:
            lane = admission.reader(visit)

            def accept() -> str:
                if row := jobs.repeated(visit.owner, key, visit.body):
                    return row.id
                given = parse(JobRequest, kinds.loads(visit.body))
                with inside("request"):
                    cost = kinds.KINDS[given.kind](given.request, lane.local).cost()
                admission.check(cost, job=True)
                return jobs.submit(visit.owner, key or None, given.kind, visit.body).id

            async with lane.slot(visit.owner, visit.watch):
                job = await lane.call(visit.watch, accept)
        return await shown(request, job, 202)

    @app.get("/v1/jobs/{id}", **openapi.of_a_job())
    async def job(request: Request, id: str) -> Response:
        """Get a job's state, and its result once it is done."""
        return await shown(request, id)

    @app.delete("/v1/jobs/{id}", **openapi.of_a_job())
    async def cancel(request: Request, id: str) -> Response:
        """Cancel a job. One that has ended stays as it is."""
        await asyncio.to_thread(jobs.cancel, id, request.scope["owner"])
        return await shown(request, id)

    @app.get("/v1/jobs/{id}/events", **openapi.events())
    async def events(request: Request, id: str) -> Response:
        """Follow a job by server-sent events. Each holds the job as it now is, and in the last it
        has ended."""
        owner = request.scope["owner"]

        async def changes(text: bytes, ended: bool) -> AsyncIterator[bytes]:
            while True:
                yield b"data: %s\n\n" % (last := text)
                for _ in range(_QUIET_LOOKS):  # and then a repeat, to keep the connection alive
                    if ended or jobs.draining_since:
                        return
                    await asyncio.sleep(_LOOK_SECONDS)
                    text, done = await asyncio.to_thread(jobs.view, id, owner)
                    if text != last:
                        ended = done
                        break

        first = await asyncio.to_thread(jobs.view, id, owner)
        headers = {"cache-control": "no-store", "x-accel-buffering": "no"}
        return StreamingResponse(changes(*first), 200, headers, "text/event-stream")
