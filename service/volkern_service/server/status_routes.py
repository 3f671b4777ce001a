"""What the server can do, and how it is doing."""

from fastapi import FastAPI, Response
from fastapi.responses import PlainTextResponse
from prometheus_client import CONTENT_TYPE_LATEST, generate_latest

import volkern_schema as schema
from volkern_service.backend import Backend
from volkern_service.jobs.runner import Jobs
from volkern_service.metrics import Metrics
from volkern_service.server import openapi
from volkern_service.settings import Settings


def add(app: FastAPI, settings: Settings, backend: Backend, jobs: Jobs, metrics: Metrics) -> None:
    metrics.ready.set_function(lambda: not (backend.fault or jobs.fault))
    limits = {
        "body_bytes": settings.max_body_bytes,
        "work": settings.max_work,
        "job_work": settings.max_job_work,
        "memory_bytes": settings.max_memory,
        "queue_depth": settings.queue_depth,
        "job_queue_depth": settings.job_queue_depth,
        "deadline_seconds": settings.deadline_seconds,
    }

    @app.get("/v1/capabilities", responses=openapi.problems(503))
    async def what_it_can_do() -> schema.Capabilities:
        """Which methods price which contracts, the Greeks of each model, and the limits."""
        of_engine = await backend.capabilities()
        server_limits = {name: int(value) for name, value in limits.items()}
        return of_engine.model_copy(update={"limits": of_engine.limits | server_limits})

    @app.get("/healthz")
    async def healthz() -> dict[str, str]:
        """Check that the process is alive."""
        return {"status": "ok"}

    @app.get("/readyz", responses={503: openapi.problem(503)})
    async def readyz() -> dict[str, str]:
        """Check that the kernels are warm and passed their self-check, that any cluster has
        workers, and that jobs can run."""
        backend.require_ready()
        if jobs.fault:
            raise schema.BackendError(jobs.fault)
        return {"status": "ready", "backend": backend.name}

    @app.get("/metrics", response_class=PlainTextResponse)
    async def prometheus() -> Response:
        """Get the server's metrics, in Prometheus's text format."""
        return Response(generate_latest(metrics.registry), media_type=CONTENT_TYPE_LATEST)
