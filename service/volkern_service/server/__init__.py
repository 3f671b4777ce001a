"""The HTTP server. All but the very smallest work runs off the event loop."""

import asyncio
import contextlib
import gc
import os
import sys
from collections.abc import AsyncIterator
from types import FrameType

import uvicorn
from fastapi import FastAPI
from fastapi_offline import FastAPIOffline

import volkern_schema as schema
from volkern.executors.threads import serial_blas
from volkern_service import telemetry
from volkern_service.backend import Backend
from volkern_service.jobs.runner import Jobs
from volkern_service.server import job_routes, openapi, page, routes, status_routes
from volkern_service.server.admission import Admission
from volkern_service.server.gate import Gate, http_error
from volkern_service.settings import Settings


def create_app(settings: Settings) -> FastAPI:
    os.environ.setdefault("CUPY_CACHE_DIR", str(settings.folder / "kernels"))
    backend, metrics = Backend(settings), telemetry.Metrics()
    jobs, admission = Jobs(settings, backend, metrics), Admission(settings, backend, metrics)

    @contextlib.asynccontextmanager
    async def lifespan(app: FastAPI) -> AsyncIterator[None]:
        backend.start()
        jobs.start()
        yield
        await asyncio.to_thread(jobs.close)
        await asyncio.to_thread(backend.close)

    app: FastAPI = FastAPIOffline(
        title="volkern",
        version=schema.__version__,
        summary="Prices, Greeks and exercise boundaries, each with an error that holds.",
        lifespan=lifespan,
        redoc_url=None,
    )
    app.state.jobs = jobs
    routes.add(app, admission)
    job_routes.add(app, admission, jobs)
    status_routes.add(app, settings, backend, jobs, metrics)
    page.add(app)
    openapi.complete(app)
    for status in (400, 404, 405):
        app.add_exception_handler(status, http_error)
    app.add_middleware(Gate, settings=settings, metrics=metrics)
    return app


def serve(settings: Settings) -> None:
    telemetry.log_as_json()
    app = create_app(settings)

    class Server(uvicorn.Server):
        def handle_exit(self, sig: int, frame: FrameType | None) -> None:
            app.state.jobs.drain()  # which also ends the event streams
            super().handle_exit(sig, frame)

    sys.setswitchinterval(0.0005)  # a small request takes the GIL many times
    gc.freeze()
    config = uvicorn.Config(
        app,
        settings.host,
        settings.port,
        log_config=None,
        access_log=False,
        ws="none",
        timeout_graceful_shutdown=max(round(settings.drain_seconds), 1),
    )
    with serial_blas():  # once, and not for each request
        Server(config).run()
