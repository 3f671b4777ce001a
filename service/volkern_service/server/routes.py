"""The routes that compute while the caller waits."""

import functools
from collections.abc import AsyncIterator, Awaitable, Callable
from typing import Any

from fastapi import FastAPI, Request, Response
from starlette.datastructures import UploadFile
from starlette.formparsers import MultiPartException, MultiPartParser
from starlette.types import Receive, Scope, Send

import volkern_schema as schema
from volkern.api import tasks
from volkern.executors import Executor
from volkern_io.chains import calibrate_request
from volkern_schema.parsing import printable
from volkern_schema.problems import refusal
from volkern_schema.requests import BatchRequest
from volkern_service import kinds
from volkern_service.path_files import FORMATS, format_named
from volkern_service.server import examples, openapi
from volkern_service.server.admission import Admission

_SHORT = 4096  # bytes: only a shorter body may be priced on the event loop
_NOT_QUICK = 1e8  # the least work of requests that are slow to read, however short they are


def no_query(request: Request, *known: str) -> None:
    if request.scope["query_string"]:
        for name in (name for name in request.query_params if name not in known):
            raise refusal(printable(name), "is not a query parameter of this route. Leave it out.")


class _Deferred(Response):
    """A response that writes itself, so that it does so while the request holds its slot."""

    def __init__(self, write: Callable[[Send], Awaitable[None]]) -> None:
        super().__init__()
        self._write = write

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        await self._write(send)


def add(app: FastAPI, admission: Admission) -> None:
    async def answer(request: Request, kind: str, least_work: float = 0) -> Response:
        no_query(request)
        async with admission.visit(request) as visit:
            body, prepare = visit.body, kinds.KINDS[kind]
            if kind == "price" and len(body) < _SHORT and kinds.instant(data := kinds.loads(body)):
                text = admission.at_once(visit, functools.partial(prepare, data))
            else:
                text = await admission.answer(
                    visit, lambda local: prepare(kinds.loads(body), local), least_work
                )
        return Response(text, media_type="application/json")

    @app.post(
        "/v1/price", **openapi.operation(schema.PriceRequest, schema.PriceResponse, examples.PRICE)
    )
    async def price(request: Request) -> Response:
        """Price one contract."""
        return await answer(request, "price")

    @app.post(
        "/v1/price/batch", **openapi.operation(BatchRequest, schema.BatchResponse, examples.BATCH)
    )
    async def price_batch(request: Request) -> Response:
        """Price many contracts. Those with one model share work, and a refused one spoils no
        other."""
        return await answer(request, "batch")

    @app.post(
        "/v1/price/chain",
        **openapi.operation(schema.ChainRequest, schema.ChainResponse, examples.CHAIN),
    )
    async def price_chain(request: Request) -> Response:
        """Price vanillas on one model and market, given as columns."""
        return await answer(request, "chain", _NOT_QUICK)

    @app.post(
        "/v1/implied_vol",
        **openapi.operation(
            schema.ImpliedVolRequest, schema.ImpliedVolResponse, examples.IMPLIED_VOL
        ),
    )
    async def implied_vol(request: Request) -> Response:
        """Find the Black-Scholes volatilities of prices, given as columns."""
        return await answer(request, "implied_vol", _NOT_QUICK)

    @app.post(
        "/v1/scenarios",
        **openapi.operation(schema.ScenarioRequest, schema.ScenarioResponse, examples.SCENARIOS),
    )
    async def scenarios(request: Request) -> Response:
        """Price one contract on a ladder of spots and volatilities."""
        return await answer(request, "scenarios", _NOT_QUICK)

    @app.post(
        "/v1/calibrate",
        **openapi.operation(schema.CalibrateRequest, schema.Calibration, examples.CALIBRATE),
    )
    async def calibrate(request: Request) -> Response:
        """Fit a model to an option chain. The body may also be a vendor's file as it is, with the
        options in the query, or a form with the file under `file`."""
        async with admission.visit(request) as visit:
            chain, options = await _chain(request, visit.body)

            def prepare(local: Executor) -> tasks.Task[bytes]:
                given = kinds.loads(chain) if chain.lstrip()[:1] == b"{" else chain
                for name in options.keys() & (given if isinstance(given, dict) else {"file"}):
                    raise refusal(printable(name), "is given twice. Keep one.")
                return kinds.KINDS["calibrate"](calibrate_request(given, options), local)

            text = await admission.answer(visit, prepare, _NOT_QUICK)
        return Response(text, media_type="application/json")

    @app.post("/v1/simulate", **openapi.simulation(examples.SIMULATE))
    async def simulate(request: Request) -> Response:
        """Simulate paths of spot and variance, and stream them."""
        no_query(request, "format")
        return _Deferred(functools.partial(_stream_paths, admission, request))


async def _chain(request: Request, body: bytes) -> tuple[bytes, dict[str, Any]]:
    """A calibration request's file or JSON, and the options that came beside it."""

    async def whole() -> AsyncIterator[bytes]:
        yield body

    pairs: list[tuple[str, Any]] = [*request.query_params.multi_items()]
    if request.headers.get("content-type", "").startswith("multipart/form-data"):
        try:
            form = await MultiPartParser(request.headers, whole(), max_files=1).parse()  # type: ignore[arg-type]
        except (MultiPartException, ValueError, LookupError):
            raise refusal("body", "is not a form with one file.", 400) from None
        if not isinstance(file := form.get("file"), UploadFile):
            raise refusal("file", "is required, as a file of the form.")
        body = await file.read()
        await form.close()
        pairs += [(name, value) for name, value in form.multi_items() if value is not file]
    options: dict[str, Any] = {}
    for name, text in pairs:
        if name in options:
            raise refusal(printable(name), "is given twice. Keep one.")
        try:
            options[name] = kinds.loads(text.encode())
        except schema.RequestError:
            options[name] = text
    return body, options


async def _stream_paths(admission: Admission, request: Request, send: Send) -> None:
    accepted = (n for n, f in FORMATS.items() if f.media_type in request.headers.get("accept", ""))
    name = request.query_params.get("format", next(accepted, "json"))
    media_type, write = format_named(name, "format")
    async with admission.visit(request) as visit:
        lane, watch = admission.reader(visit), visit.watch
        async with lane.slot(visit.owner, watch):
            data = await lane.call(watch, lambda: kinds.loads(visit.body))
            cost = await lane.call(watch, lambda: tasks.simulate(data, lane.local).cost())
        # A slow reader holds its slot, so never a quick one.
        lane = admission.admit(visit, cost._replace(work=max(cost.work, _NOT_QUICK)))
        async with lane.slot(visit.owner, watch):
            stream = await lane.call(watch, lambda: tasks.simulate(data, lane.local))
            parts = write(stream)
            part = await lane.call(watch, lambda: next(parts))
            headers = [(b"content-type", media_type.encode())]
            if codes := " ".join(notice.code for notice in stream.warnings):
                headers.append((b"volkern-warnings", codes.encode()))
            await send({"type": "http.response.start", "status": 200, "headers": headers})
            while part is not _END:
                await send({"type": "http.response.body", "body": part, "more_body": True})
                part = await lane.call(watch, lambda: next(parts, _END))
    await send({"type": "http.response.body", "body": b""})


_END: Any = object()
