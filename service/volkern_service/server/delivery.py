"""Responses that are sent piece by piece, at their reader's pace."""

import asyncio
from collections.abc import AsyncIterator, Awaitable, Callable, Mapping

from starlette.requests import ClientDisconnect
from starlette.responses import Response
from starlette.types import Receive, Scope, Send


class Deferred(Response):
    """A response that is written by a function, which may still refuse until it has sent."""

    def __init__(self, write: Callable[[Send], Awaitable[None]]) -> None:
        self._write, self.background = write, None

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        await self._write(send)


async def until_gone(receive: Receive, deadline: asyncio.Timeout) -> None:
    """Brings a deadline forward to the moment at which the client leaves."""
    while (await receive())["type"] != "http.disconnect":
        pass
    if not deadline.expired():
        deadline.reschedule(0)


async def deliver(
    receive: Receive,
    send: Send,
    parts: AsyncIterator[bytes],
    headers: Callable[[], Mapping[str, str]],
    patience: float,
    status: int = 200,
) -> None:
    """Sends a response, whose headers are taken once its first part has come. A reader that takes
    nothing for `patience` seconds is dropped."""
    part = await anext(parts)
    raw = [(name.encode(), value.encode()) for name, value in headers().items()]
    await send({"type": "http.response.start", "status": status, "headers": raw})
    try:
        async with asyncio.timeout(None) as gone:
            listener = asyncio.create_task(until_gone(receive, gone))
            try:
                while part:
                    async with asyncio.timeout(patience):
                        await send({"type": "http.response.body", "body": part, "more_body": True})
                    await asyncio.sleep(0)  # a reader that keeps up must not keep the event loop
                    part = await anext(parts, b"")
            finally:
                listener.cancel()
    except TimeoutError:
        raise ClientDisconnect from None
    await send({"type": "http.response.body", "body": b""})
