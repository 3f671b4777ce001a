"""The HTTP server. It admits, queues and passes bytes, and its workers do all the computing."""

import gc
import socket
from types import FrameType

import uvicorn
from fastapi import FastAPI
from fastapi_offline import FastAPIOffline

import volkern_schema as schema
from volkern_service import logs
from volkern_service.backend import Backend
from volkern_service.jobs.runner import Jobs
from volkern_service.metrics import Metrics
from volkern_service.server import job_routes, openapi, page, routes, status_routes
from volkern_service.server.admission import Admission
from volkern_service.server.gate import Gate, http_error
from volkern_service.settings import Settings
from volkern_service.spool import Spool
from volkern_service.workers.handles import Nursery


class Server(uvicorn.Server):
    def __init__(self, settings: Settings, nursery: Nursery) -> None:
        metrics, spool = Metrics(), Spool(settings.folder, settings.max_spool_bytes)
        metrics.spooled.set_function(lambda: spool.size)
        self._patience = min(max(settings.deadline_seconds, 5), 86400)
        self._backend = Backend(settings, nursery, metrics)
        self._jobs = Jobs(settings, self._backend, spool, metrics)
        config = uvicorn.Config(
            _app(settings, self._backend, self._jobs, spool, metrics),
            settings.host,
            settings.port,
            log_config=None,
            access_log=False,
            ws="none",
            lifespan="off",
            timeout_graceful_shutdown=max(round(settings.drain_seconds), 1),
        )
        super().__init__(config)

    async def startup(self, sockets: list[socket.socket] | None = None) -> None:
        await self._backend.start()
        await super().startup(sockets)
        self._jobs.start()
        # uvicorn closes a connection only once all is sent, which a stalled reader never allows.
        if option := getattr(socket, "TCP_USER_TIMEOUT", None):
            for listening in (bound for server in self.servers for bound in server.sockets):
                listening.setsockopt(socket.IPPROTO_TCP, option, round(1000 * self._patience))

    def handle_exit(self, sig: int, frame: FrameType | None) -> None:
        self._jobs.drain()  # which also ends the event streams
        super().handle_exit(sig, frame)

    async def shutdown(self, sockets: list[socket.socket] | None = None) -> None:
        await super().shutdown(sockets)
        await self._jobs.close()
        self._backend.close()


def _app(
    settings: Settings, backend: Backend, jobs: Jobs, spool: Spool, metrics: Metrics
) -> FastAPI:
    app: FastAPI = FastAPIOffline(
        title="volkern",
        version=schema.__version__,
        summary="Prices, Greeks and exercise boundaries, each with an error that holds.",
        redoc_url=None,
    )
    admission = Admission(settings, backend)
    routes.add(app, settings, admission, spool)
    job_routes.add(app, settings, admission, jobs)
    status_routes.add(app, settings, backend, jobs, metrics)
    page.add(app)
    openapi.complete(app)
    for status in (400, 404, 405):
        app.add_exception_handler(status, http_error)
    app.add_middleware(Gate, settings=settings, metrics=metrics)
    return app


def serve(settings: Settings, nursery: Nursery) -> None:
    logs.log_as_json()
    server = Server(settings, nursery)
    gc.freeze()
    server.run()
