"""The two clients."""

import contextlib
from collections.abc import Iterable
from pathlib import Path
from typing import Self

import httpx

import volkern_schema as schema
from volkern_client import calls
from volkern_client.calls import Answer, Call, Ladder, Request, Simulation
from volkern_schema.files import whole_file

_URL = "http://127.0.0.1:8000"
_TIMEOUT = 300.0


class Client:
    """`timeout` is in seconds, and None waits for ever. Close it, or use it in a `with`."""

    def __init__(
        self,
        url: str = _URL,
        *,
        timeout: float | None = _TIMEOUT,
        transport: httpx.BaseTransport | None = None,
    ) -> None:
        self._http = httpx.Client(
            base_url=url, timeout=calls.timeouts(timeout), transport=transport
        )

    def price(self, request: Request) -> schema.PriceResponse:
        return self._send(calls.price(request))

    def price_batch(self, requests: Iterable[Request]) -> schema.BatchResponse:
        return self._send(calls.price_batch(requests))

    def scenarios(self, request: Ladder) -> schema.ScenarioResponse:
        return self._send(calls.scenarios(request))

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

    def capabilities(self) -> schema.Capabilities:
        return self._send(calls.CAPABILITIES)

    def close(self) -> None:
        self._http.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def _send(self, call: Call[Answer]) -> Answer:
        with calls.typed_errors(self._http.base_url):
            return call.read(self._http.send(call.request(self._http)))


class AsyncClient:
    """`Client`, for `await`."""

    def __init__(
        self,
        url: str = _URL,
        *,
        timeout: float | None = _TIMEOUT,
        transport: httpx.AsyncBaseTransport | None = None,
    ) -> None:
        self._http = httpx.AsyncClient(
            base_url=url, timeout=calls.timeouts(timeout), transport=transport
        )

    async def price(self, request: Request) -> schema.PriceResponse:
        return await self._send(calls.price(request))

    async def price_batch(self, requests: Iterable[Request]) -> schema.BatchResponse:
        return await self._send(calls.price_batch(requests))

    async def scenarios(self, request: Ladder) -> schema.ScenarioResponse:
        return await self._send(calls.scenarios(request))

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

    async def capabilities(self) -> schema.Capabilities:
        return await self._send(calls.CAPABILITIES)

    async def aclose(self) -> None:
        await self._http.aclose()

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *exception: object) -> None:
        await self.aclose()

    async def _send(self, call: Call[Answer]) -> Answer:
        with calls.typed_errors(self._http.base_url):
            return call.read(await self._http.send(call.request(self._http)))
