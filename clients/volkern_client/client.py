"""The synchronous and the asynchronous client."""

import asyncio
import contextlib
import time
from collections.abc import Mapping
from pathlib import Path
from typing import Any, Self

import httpx

import volkern_schema as schema
from volkern_client import calls, waiting
from volkern_client.calls import (
    Answer,
    Book,
    Call,
    Columns,
    Ladder,
    Quotes,
    Request,
    Risks,
    Simulation,
)
from volkern_client.progress import Bar
from volkern_io.chains import Chain
from volkern_io.files import whole_file

_URL = "http://127.0.0.1:8000"
_TIMEOUT = 300.0


class Client:
    """A client for a volkern server. `api_key` defaults to VOLKERN_API_KEY. `timeout` is in
    seconds, and None waits for ever. A busy or absent server is tried `retries` more times. Close
    it, or use it in a `with`."""

    def __init__(
        self,
        url: str = _URL,
        *,
        api_key: str | None = None,
        timeout: float | None = _TIMEOUT,
        retries: int = 4,
        transport: httpx.BaseTransport | None = None,
    ) -> None:
        self._http = httpx.Client(**calls.options(url, api_key, timeout), transport=transport)
        self._retries = retries

    def price(self, request: Request) -> schema.PriceResponse:
        return self._send(calls.price(request))

    def price_batch(
        self, requests: Book, *, base: Mapping[str, Any] | None = None
    ) -> schema.BatchResponse:
        return self._send(calls.price_batch(requests, base))

    def price_chain(self, request: Columns) -> schema.ChainResponse:
        return self._send(calls.price_chain(request))

    def implied_vol(self, request: Quotes) -> schema.ImpliedVolResponse:
        return self._send(calls.implied_vol(request))

    def scenarios(self, request: Ladder) -> schema.ScenarioResponse:
        return self._send(calls.scenarios(request))

    def risk(self, request: Risks) -> schema.RiskResponse:
        return self._send(calls.risk(request))

    def simulate(self, request: Simulation) -> schema.SimulateResponse:
        return self._send(calls.simulate(request))

    def save_paths(self, request: Simulation, file: str | Path) -> None:
        """Stream paths to a .json, .npy or .arrow file."""
        call = calls.simulate(request, Path(file))
        with calls.typed_errors(self._http.base_url):
            reply = self._http.send(call.request(self._http), stream=True)
            with contextlib.closing(reply), whole_file(Path(file)) as out:
                if not reply.is_success:
                    reply.read()
                    call.read(reply)
                out.writelines(reply.iter_bytes())

    def calibrate(self, chain: Chain, **options: Any) -> schema.Calibration:
        """Fit a model to `chain`, which is a file's path or bytes, or a request. `options` are a
        request's fields."""
        return self._send(calls.calibrate(chain, options))

    def submit(self, kind: str, request: Any, *, idempotency_key: str | None = None) -> schema.Job:
        """Start a job of the kind price, batch, chain, implied_vol, scenarios, risk, calibrate or
        simulate."""
        return self._send(calls.submit(kind, request, idempotency_key))

    def job(self, job: schema.Job | str) -> schema.Job:
        return self._send(calls.of_job(job, "GET"))

    def cancel(self, job: schema.Job | str) -> schema.Job:
        return self._send(calls.of_job(job, "DELETE"))

    def wait(
        self, job: schema.Job | str, *, timeout: float | None = None, progress: bool | None = None
    ) -> Any:
        """Wait for a job, and return its typed answer. It waits through a restart of the server."""
        with Bar("Job", progress) as bar:
            poller = waiting.JobPoller(job, timeout, bar)
            while True:
                try:
                    latest = self.job(job)
                except schema.VolkernError as error:
                    poller.missed(error)
                else:
                    if answer := poller.answer(latest):
                        return answer
                time.sleep(poller.pause())

    def capabilities(self) -> schema.Capabilities:
        return self._send(calls.CAPABILITIES)

    def close(self) -> None:
        self._http.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def _send(self, call: Call[Answer]) -> Answer:
        attempt, request = 0, call.request(self._http)
        while True:
            try:
                with calls.typed_errors(self._http.base_url):
                    return call.read(self._http.send(request))
            except schema.VolkernError as error:
                time.sleep(waiting.pause(error, attempt, self._retries))
                attempt += 1


class AsyncClient:
    """A client like `Client`, whose methods are awaited."""

    def __init__(
        self,
        url: str = _URL,
        *,
        api_key: str | None = None,
        timeout: float | None = _TIMEOUT,
        retries: int = 4,
        transport: httpx.AsyncBaseTransport | None = None,
    ) -> None:
        self._http = httpx.AsyncClient(**calls.options(url, api_key, timeout), transport=transport)
        self._retries = retries

    async def price(self, request: Request) -> schema.PriceResponse:
        return await self._send(calls.price(request))

    async def price_batch(
        self, requests: Book, *, base: Mapping[str, Any] | None = None
    ) -> schema.BatchResponse:
        return await self._send(calls.price_batch(requests, base))

    async def price_chain(self, request: Columns) -> schema.ChainResponse:
        return await self._send(calls.price_chain(request))

    async def implied_vol(self, request: Quotes) -> schema.ImpliedVolResponse:
        return await self._send(calls.implied_vol(request))

    async def scenarios(self, request: Ladder) -> schema.ScenarioResponse:
        return await self._send(calls.scenarios(request))

    async def risk(self, request: Risks) -> schema.RiskResponse:
        return await self._send(calls.risk(request))

    async def simulate(self, request: Simulation) -> schema.SimulateResponse:
        return await self._send(calls.simulate(request))

    async def save_paths(self, request: Simulation, file: str | Path) -> None:
        call = calls.simulate(request, Path(file))
        with calls.typed_errors(self._http.base_url):
            reply = await self._http.send(call.request(self._http), stream=True)
            async with contextlib.aclosing(reply):
                if not reply.is_success:
                    await reply.aread()
                    call.read(reply)
                with whole_file(Path(file)) as out:
                    async for part in reply.aiter_bytes():
                        out.write(part)

    async def calibrate(self, chain: Chain, **options: Any) -> schema.Calibration:
        return await self._send(calls.calibrate(chain, options))

    async def submit(
        self, kind: str, request: Any, *, idempotency_key: str | None = None
    ) -> schema.Job:
        return await self._send(calls.submit(kind, request, idempotency_key))

    async def job(self, job: schema.Job | str) -> schema.Job:
        return await self._send(calls.of_job(job, "GET"))

    async def cancel(self, job: schema.Job | str) -> schema.Job:
        return await self._send(calls.of_job(job, "DELETE"))

    async def wait(
        self, job: schema.Job | str, *, timeout: float | None = None, progress: bool | None = None
    ) -> Any:
        with Bar("Job", progress) as bar:
            poller = waiting.JobPoller(job, timeout, bar)
            while True:
                try:
                    latest = await self.job(job)
                except schema.VolkernError as error:
                    poller.missed(error)
                else:
                    if answer := poller.answer(latest):
                        return answer
                await asyncio.sleep(poller.pause())

    async def capabilities(self) -> schema.Capabilities:
        return await self._send(calls.CAPABILITIES)

    async def aclose(self) -> None:
        await self._http.aclose()

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *exception: object) -> None:
        await self.aclose()

    async def _send(self, call: Call[Answer]) -> Answer:
        attempt, request = 0, call.request(self._http)
        while True:
            try:
                with calls.typed_errors(self._http.base_url):
                    return call.read(await self._http.send(request))
            except schema.VolkernError as error:
                await asyncio.sleep(waiting.pause(error, attempt, self._retries))
                attempt += 1
