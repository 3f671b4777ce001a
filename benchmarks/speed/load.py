"""A load generator for loopback, light enough to leave the processor to the server."""

import asyncio
import json
import re
import time
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple


class Reply(NamedTuple):
    status: int
    seconds: float


def send(url: str, requests: Iterable[Any], connections: int) -> list[Reply]:
    """Posts each to /v1/price. A connection sends its next when its last is answered."""
    head = b"POST /v1/price HTTP/1.1\r\nhost: 127.0.0.1\r\ncontent-type: application/json\r\n"
    replies = []

    async def connection(bodies: Iterator[bytes]) -> None:
        reader, writer = await asyncio.open_connection("127.0.0.1", int(url.rpartition(":")[2]))
        for body in bodies:
            start = time.perf_counter()
            writer.write(b"%scontent-length: %d\r\n\r\n%s" % (head, len(body), body))
            headers = await reader.readuntil(b"\r\n\r\n")
            await reader.readexactly(int(re.findall(rb"content-length: (\d+)", headers)[0]))
            replies.append(Reply(int(headers[9:12]), time.perf_counter() - start))
        writer.close()

    async def run() -> None:
        bodies = (json.dumps(request).encode() for request in requests)
        async with asyncio.timeout(900):
            await asyncio.gather(*(connection(bodies) for _ in range(connections)))

    asyncio.run(run())
    return replies
