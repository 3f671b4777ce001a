"""The routes that compute while the caller waits."""

import asyncio
import contextlib
import functools

from fastapi import FastAPI, Request, Response
from starlette.types import Send

import volkern_schema as schema
from volkern_schema.parsing import printable
from volkern_schema.problems import refusal
from volkern_schema.requests import BatchRequest
from volkern_service.path_files import FORMATS, format_named
from volkern_service.server import examples, openapi
from volkern_service.server.admission import Admission
from volkern_service.server.delivery import Deferred, deliver
from volkern_service.settings import Settings
from volkern_service.spool import Answer, Spool
from volkern_service.workers.messages import PART_BYTES, Compute, Stream, Upload

_NOT_QUICK = 1e8  # the least work of requests that are slow to read, however short they are


def no_query(request: Request, *known: str) -> None:
    if request.scope["query_string"]:
        for name in (name for name in request.query_params if name not in known):
            raise refusal(printable(name), "is not a query parameter of this route. Leave it out.")


def add(app: FastAPI, settings: Settings, admission: Admission, spool: Spool) -> None:
    async def answer(request: Request, kind: str, upload: Upload | None = None) -> Response:
        if not upload:
            no_query(request)
        with contextlib.ExitStack() as stack:
            text = stack.enter_context(contextlib.closing(Answer(spool)))
            async with admission.visit(request) as visit:
                order = Compute(kind, visit.request_id, upload=upload)
                await admission.compute(visit, order, text, _NOT_QUICK if upload else 0)
            if text.size <= PART_BYTES:
                return Response(b"".join(text.held()), media_type="application/json")
            stack.pop_all()
        return Deferred(functools.partial(send_large, request, text))

    async def send_large(request: Request, text: Answer, send: Send) -> None:
        headers = {"content-type": "application/json", "content-length": str(text.size)}
        with contextlib.closing(text):
            await deliver(
                request.receive, send, text.read(), lambda: headers, settings.deadline_seconds
            )

    async def stream_paths(request: Request, name: str, send: Send) -> None:
        def headers() -> dict[str, str]:
            warned = {"volkern-warnings": visit.warnings} if visit.warnings else {}
            return {"content-type": FORMATS[name].media_type, **warned}

        with contextlib.closing(Answer(spool)) as paths, contextlib.ExitStack() as stack:
            async with admission.visit(request) as visit:
                sending = asyncio.create_task(
                    deliver(request.receive, send, paths.read(), headers, settings.deadline_seconds)
                )
                stack.callback(sending.cancel)
                sending.add_done_callback(functools.partial(_give_up, paths))
                await admission.compute(visit, Stream(name, visit.request_id), paths)
            await sending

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
        return await answer(request, "chain")

    @app.post(
        "/v1/implied_vol",
        **openapi.operation(
            schema.ImpliedVolRequest, schema.ImpliedVolResponse, examples.IMPLIED_VOL
        ),
    )
    async def implied_vol(request: Request) -> Response:
        """Find the Black-Scholes volatilities of prices, given as columns."""
        return await answer(request, "implied_vol")

    @app.post(
        "/v1/scenarios",
        **openapi.operation(schema.ScenarioRequest, schema.ScenarioResponse, examples.SCENARIOS),
    )
    async def scenarios(request: Request) -> Response:
        """Price one contract on a ladder of spots and volatilities."""
        return await answer(request, "scenarios")

    @app.post(
        "/v1/risk", **openapi.operation(schema.RiskRequest, schema.RiskResponse, examples.RISK)
    )
    async def risk(request: Request) -> Response:
        """Value a book, with its Greeks, buckets, scenarios and explained profit."""
        return await answer(request, "risk")

    @app.post(
        "/v1/calibrate",
        **openapi.operation(schema.CalibrateRequest, schema.Calibration, examples.CALIBRATE),
    )
    async def calibrate(request: Request) -> Response:
        """Fit a model to an option chain. The body may also be a vendor's file as it is, with the
        options in the query, or a form with the file under `file`."""
        upload = Upload(request.headers.get("content-type", ""), request.query_params.multi_items())
        return await answer(request, "calibrate", upload)

    @app.post("/v1/simulate", **openapi.simulation(examples.SIMULATE))
    async def simulate(request: Request) -> Response:
        """Simulate paths of spot and variance, and stream them."""
        no_query(request, "format")
        accept = request.headers.get("accept", "")
        accepted = (name for name, form in FORMATS.items() if form.media_type in accept)
        format_named(name := request.query_params.get("format", next(accepted, "json")), "format")
        return Deferred(functools.partial(stream_paths, request, name))


def _give_up(paths: Answer, sending: asyncio.Task[None]) -> None:
    """Once nobody sends a stream, its next part stops the worker."""
    if sending.cancelled() or sending.exception():
        paths.close()
