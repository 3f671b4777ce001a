"""The FastAPI application. Parsing, computing and serialising all run off the event loop."""

import contextlib
import logging
from collections.abc import AsyncIterator, Callable, Mapping
from http import HTTPStatus
from typing import Annotated, Any

from fastapi import FastAPI, Query, Request, Response
from fastapi.concurrency import run_in_threadpool
from fastapi.responses import RedirectResponse, StreamingResponse
from fastapi_offline import FastAPIOffline
from pydantic import BaseModel
from starlette.exceptions import HTTPException

import volkern_schema as schema
from volkern import Engine
from volkern_schema.parsing import parse, read_json
from volkern_schema.problems import refusal
from volkern_schema.requests import BatchRequest
from volkern_service import examples, openapi
from volkern_service.path_files import FORMATS, format_named
from volkern_service.selfcheck import self_check

MAX_BODY_BYTES = 64 * 2**20
_log = logging.getLogger("uvicorn.error")


def _problem(problem: schema.Problem, headers: Mapping[str, str] | None = None) -> Response:
    return Response(problem.model_dump_json(), problem.status, headers, openapi.PROBLEM_JSON)


def _plain_problem(status: int, detail: str) -> schema.Problem:
    return schema.Problem(title=HTTPStatus(status).phrase, status=status, detail=detail)


async def _body(request: Request) -> bytes:
    body = bytearray()
    async for part in request.stream():
        body += part
        if len(body) > MAX_BODY_BYTES:
            raise refusal("body", f"is over {MAX_BODY_BYTES >> 20} MiB. Split the batch.", 413)
    return bytes(body)


def create_app(engine: Engine) -> FastAPI:
    faults = ["The self-check has not run."]

    @contextlib.asynccontextmanager
    async def lifespan(app: FastAPI) -> AsyncIterator[None]:
        findings = await run_in_threadpool(lambda: list(self_check(engine)))
        faults[:] = [
            f"Self-check failed for {f.name}: {f.detail}." for f in findings if not f.passed
        ]
        for fault in faults:
            _log.error(fault)
        _log.info("Back end %s, threads: %d", engine.backend, engine.threads)
        yield

    app: FastAPI = FastAPIOffline(
        title="volkern",
        version=schema.__version__,
        summary="Prices, Greeks and exercise boundaries, each with an error that holds.",
        lifespan=lifespan,
        redoc_url=None,
    )
    openapi.add_schemas(app)
    _handle_errors(app)

    def require_ready() -> None:
        if faults:
            raise HTTPException(503, " ".join(faults))

    async def answer(request: Request, compute: Callable[[Any], BaseModel]) -> Response:
        require_ready()
        body = await _body(request)
        text = await run_in_threadpool(lambda: compute(read_json(body)).model_dump_json())
        return Response(text, media_type="application/json")

    @app.post(
        "/v1/price", **openapi.operation(schema.PriceRequest, schema.PriceResponse, examples.PRICE)
    )
    async def price(request: Request) -> Response:
        """Price one contract."""
        return await answer(request, engine.price)

    @app.post(
        "/v1/price/batch", **openapi.operation(BatchRequest, schema.BatchResponse, examples.BATCH)
    )
    async def price_batch(request: Request) -> Response:
        """Price many. Those with one model share work, and a refused one spoils no other."""
        return await answer(
            request, lambda data: engine.price_batch(parse(BatchRequest, data).requests)
        )

    @app.post(
        "/v1/scenarios",
        **openapi.operation(schema.ScenarioRequest, schema.ScenarioResponse, examples.SCENARIOS),
    )
    async def scenarios(request: Request) -> Response:
        """Price one contract on a ladder of spots and volatilities."""
        return await answer(request, engine.scenarios)

    @app.post(
        "/v1/simulate",
        **openapi.operation(schema.SimulateRequest, schema.SimulateResponse, examples.SIMULATE),
    )
    async def simulate(
        request: Request, form: Annotated[str | None, Query(alias="format")] = None
    ) -> Response:
        """Paths of spot and variance, streamed. `format` is json, npy or arrow."""
        require_ready()
        accepted = (
            n for n, f in FORMATS.items() if f.media_type in request.headers.get("accept", "")
        )
        media_type, write = format_named(form or next(accepted, "json"), "format")
        body = await _body(request)
        stream = await run_in_threadpool(lambda: engine.stream_paths(read_json(body)))
        codes = {"volkern-warnings": " ".join(notice.code for notice in stream.warnings)}
        return StreamingResponse(write(stream), 200, codes if stream.warnings else None, media_type)

    @app.get("/v1/capabilities")
    async def capabilities() -> schema.Capabilities:
        """Which methods price which contracts, the Greeks of each model, and the limits."""
        found = engine.capabilities()
        return found.model_copy(update={"limits": found.limits | {"body_bytes": MAX_BODY_BYTES}})

    @app.get("/healthz")
    async def healthz() -> dict[str, str]:
        """The process is alive."""
        return {"status": "ok"}

    @app.get("/readyz", responses={503: openapi.problem("The back end failed its self-check.")})
    async def readyz() -> dict[str, str]:
        """The back end passed its self-check."""
        require_ready()
        return {"status": "ready", "backend": engine.backend}

    @app.get("/", include_in_schema=False)
    async def home() -> Response:
        return RedirectResponse("docs")

    return app


def _handle_errors(app: FastAPI) -> None:
    @app.exception_handler(schema.RequestError)
    async def refused(request: Request, error: schema.RequestError) -> Response:
        return _problem(error.problem)

    @app.exception_handler(HTTPException)
    async def http_error(request: Request, error: HTTPException) -> Response:
        return _problem(_plain_problem(error.status_code, error.detail), error.headers)

    @app.exception_handler(Exception)
    async def fault(request: Request, error: Exception) -> Response:
        return _problem(_plain_problem(500, "This is a fault in volkern. The server's log has it."))
