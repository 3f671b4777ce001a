"""A reader that pauses holds no worker, and little memory."""

import asyncio
import contextlib
import http.client
import json
import os
import socket
import sys
import threading
import tracemalloc

import psutil
import pytest
from starlette.requests import ClientDisconnect

from tests import builders as b
from tests import servers
from tests.servers import events, metric, submit, until
from volkern_service import spool

pytestmark = pytest.mark.slow

PATHS = {"model": b.STANDARD, "market": b.market(), "times": [0.25, 0.5, 0.75, 1], "paths": 200_000}
SPOOLED = "volkern_spooled_bytes"


def rest(connection):
    reply = http.client.HTTPResponse(connection)
    reply.begin()
    return reply.read()


def is_idle(client):
    lanes = "quick", "medium", "large"
    names = (f'volkern_{n}{{lane="{lane}"}}' for n in ("running", "waiting") for lane in lanes)
    return not any(metric(client, name) for name in names)


@contextlib.contextmanager
def paused(count, client, *request):
    """Readers whose answers have begun."""
    with contextlib.ExitStack() as stack:
        readers = [
            stack.enter_context(servers.unread(client.base_url, *request)) for _ in range(count)
        ]
        for reader in readers:
            assert reader.recv(12, socket.MSG_PEEK) == b"HTTP/1.1 200"
        yield readers


@contextlib.contextmanager
def memory_held():
    tracemalloc.start()
    try:
        yield lambda: tracemalloc.get_traced_memory()[0]
    finally:
        tracemalloc.stop()


def test_paused_streams_wait_on_disk_and_then_arrive_whole(tmp_path):
    with servers.thread(tmp_path) as client:
        whole = client.post("/v1/simulate", json=PATHS).content
        with memory_held() as held, paused(8, client, "/v1/simulate", PATHS) as readers:
            until(lambda: is_idle(client))
            assert held() < 2**26 < metric(client, SPOOLED)
            assert rest(readers[-1]) == whole
        until(lambda: not metric(client, SPOOLED), 10)


def test_past_the_spool_a_stalled_reader_is_dropped_and_can_tell(tmp_path):
    with (
        servers.thread(tmp_path, max_spool_bytes=2**22) as client,
        paused(1, client, "/v1/simulate", PATHS) as [reader],
    ):
        until(lambda: is_idle(client), 30)
        with pytest.raises(http.client.IncompleteRead):
            rest(reader)
        assert len(client.post("/v1/simulate", json=PATHS).json()["spot"]) == PATHS["paths"]


def test_a_large_result_is_streamed_from_the_store(tmp_path):
    with servers.thread(tmp_path) as client:
        job = submit(client, PATHS | {"paths": 400_000}, "simulate")
        last = events(client, job)[-1]
        with memory_held() as held, paused(16, client, job.headers["location"]) as readers:
            until(lambda: client.get("/readyz").is_success)
            in_memory, text = held(), rest(readers[0])
    assert json.loads(text) == last
    assert in_memory < 16 * 2**22 < 16 * len(text) / 5


def test_a_write_that_outlives_its_cancelling_spoils_no_later_one(tmp_path, monkeypatch):
    begun, freed, write = threading.Event(), threading.Event(), os.pwrite

    def stalling(number, data, start):
        if data == b"lost":
            begun.set()
            freed.wait()
        return write(number, data, start)

    async def spooled():
        answer = spool.Answer(spool.Spool(tmp_path, 2**22))
        await answer.add(b"one ")
        cancelled = asyncio.create_task(answer.add(b"lost"))
        await asyncio.to_thread(begun.wait)
        cancelled.cancel()
        await answer.add(b"two ")
        freed.set()
        await answer.add(b"three")
        return answer

    monkeypatch.setattr(spool, "_MEMORY_BYTES", 0)
    monkeypatch.setattr(os, "pwrite", stalling)
    assert b"".join(asyncio.run(spooled()).held()) == b"one two three"


@pytest.mark.parametrize("others_wait", [False, True])
def test_a_steady_slow_reader_is_dropped_only_if_it_holds_others_up(
    tmp_path, monkeypatch, others_wait
):
    async def received():
        answer = spool.Answer(spool.Spool(tmp_path, 2))
        answer.others_wait = lambda: others_wait
        parts, count = answer.read(), 0
        with contextlib.suppress(ClientDisconnect):
            await answer.add(b"..")
            await anext(parts)
            await answer.add(b"..")
            for count in range(1, 21):  # noqa: B007
                adding = asyncio.create_task(answer.add(b".."))
                await asyncio.sleep(0.05)
                await asyncio.gather(anext(parts), adding)
        return count

    monkeypatch.setattr(spool, "_STALL_SECONDS", 0.5)
    assert (asyncio.run(received()) < 20) == others_wait


@pytest.mark.skipif(sys.platform != "linux", reason="needs TCP_USER_TIMEOUT")
def test_a_dropped_reader_loses_its_connection(tmp_path):
    def is_served(reader):
        connections = psutil.Process().net_connections()
        return any(each.raddr == reader.getsockname() for each in connections)

    with (
        servers.thread(tmp_path, deadline_seconds=5) as client,
        paused(1, client, "/v1/simulate", PATHS) as [reader],
    ):
        assert is_served(reader)
        until(lambda: not is_served(reader), 30)
