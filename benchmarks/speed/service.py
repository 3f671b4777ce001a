"""A real server on loopback."""

import contextlib
import itertools
import json
import tempfile
from collections import Counter
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import httpx
import numpy as np
import psutil

from benchmarks import peers
from benchmarks.speed import load
from benchmarks.speed.races import BASE, STANDARD, Json, Row, on_paths, on_plain_paths, race
from tests import servers
from volkern_client import Client

_fresh = itertools.count()


def _put(strike: float, days: float, **model: float) -> Json:
    contract = {"type": "vanilla", "right": "put", "strike": strike, "expiry": days / 365}
    return BASE | {"contract": contract, "model": STANDARD | model}


def puts(count: int, *, own_models: bool = False) -> Iterator[Json]:
    """No two are the same. They are on 20 expiries, and on one model or each on its own."""
    for i in itertools.islice(_fresh, count):
        yield _put(80 + 40 * (i * 0.618 % 1), 30 * (1 + i % 20), v0=0.04 + 1e-8 * i * own_models)


@contextlib.contextmanager
def _server(*flags: str, **variables: str) -> Iterator[str]:
    with (
        tempfile.TemporaryDirectory() as folder,
        servers.process(Path(folder), *flags, **variables) as (url, _),
    ):
        yield url


def mebibytes(server: psutil.Process) -> float:
    """The memory of a server and its workers, with the pages that they share counted once."""
    total = 0
    for process in (server, *server.children(recursive=True)):
        with contextlib.suppress(psutil.Error):
            total += process.memory_full_info().pss
    return total / 2**20


def request_rate() -> Iterator[Row]:
    count, bare = 3000, f"http://127.0.0.1:{(port := servers.free_port())}"
    with _server() as url, servers.child("benchmarks.speed.bare", port):
        servers.until(lambda: servers.answers(f"{bare}/docs"))
        (peer, _), *ours = race(
            lambda: load.send(bare, puts(count), 8),
            lambda: load.send(url, puts(count), 8),
            lambda: load.send(url, puts(count, own_models=True), 8),
        )
    for work, (seconds, replies) in zip(("one model", "a new model each"), ours, strict=True):
        shown = f"{count / seconds:.0f} a second", f"{count / peer:.0f} (a bare FastAPI route)"
        served = all(reply.status == 200 for reply in replies)
        yield Row(f"Europeans one by one, {work}", *shown, peer / seconds, 0.2, served)


def batch() -> Iterator[Row]:
    terms = list(itertools.product(np.linspace(70, 130, 500).tolist(), range(30, 601, 30)))
    models = [
        {"v0": v0} for v0 in (0.0404, 0.0403, 0.0402, 0.0401, 0.04)
    ]  # so that no repeat finds a cache
    bodies = iter([json.dumps({"requests": [_put(*t, **m) for t in terms]}) for m in models])
    with _server("--threads", "1") as url, httpx.Client(trust_env=False) as http:
        (seconds, reply), (peer, prices) = race(
            lambda: http.post(f"{url}/v1/price/batch", content=next(bodies)),
            lambda: peers.europeans(STANDARD, terms),
        )
    gap = max(abs(np.array([r["price"]["value"] for r in reply.json()["results"]]) - prices))
    shown = f"{seconds:.3f} s over HTTP", f"{peer:.2f} s in process"
    yield Row("10,000 Europeans on 20 expiries", *shown, peer / seconds, 5, gap < 1e-6)


def isolation() -> Iterator[Row]:
    def slowest(url: str) -> float:
        return 1e3 * np.quantile([each.seconds for each in load.send(url, puts(3000), 1)], 0.99)

    with _server() as url, Client(url) as client:
        slowest(url)
        idle, job = slowest(url), client.submit("price", on_paths(4 * 10**9))
        servers.until(lambda: client.job(job).progress > 0)
        busy, running = slowest(url), client.job(job).status == "running"
    shown = f"{busy:.1f} ms", f"{idle:.1f} ms (idle)"
    yield Row("99th percentile while a large job runs", *shown, idle / busy, 0.1, running)


def overload() -> Iterator[Row]:
    with _server(VOLKERN_QUEUE_DEPTH="32") as url:  # the medium lane runs 2 of these and queues 16
        replies = load.send(url, [on_paths(100_000)] * 3000, 180)
    counts = Counter(reply.status for reply in replies)
    shown = f"{counts[200]} priced, {counts[429]} told to retry", "3000 sent"
    share = (counts[200] + counts[429]) / 3000
    yield Row("ten times the connections that it can hold", *shown, share, 1, counts[429] > 0)


def steady_memory() -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as folder, servers.process(Path(folder)) as (url, server):
        sizes = []
        for count in (10_000, 90_000):
            load.send(url, puts(count, own_models=True), 8)
            sizes.append(mebibytes(psutil.Process(server.pid)))
    shown = f"{sizes[1]:.0f} MiB", f"{sizes[0]:.0f} MiB (after 10,000)"
    yield Row("memory with its workers, after 100,000 requests", *shown, sizes[0] / sizes[1], 0.95)


def workers() -> Iterator[Row]:
    def job(client: Client) -> object:
        return client.wait(client.submit("price", on_plain_paths(2 * 10**7))).price

    with contextlib.ExitStack() as stack:
        runs = []
        for count in (1, 2):
            address = stack.enter_context(servers.scheduler())
            for _ in range(count):
                stack.enter_context(servers.worker(address))
            url = stack.enter_context(_server("--scheduler", address))
            runs.append(partial(job, stack.enter_context(Client(url))))
        (one, first), (two, second) = race(*runs)
    shown = f"{two:.1f} s", f"{one:.1f} s (one worker)"
    yield Row("a large job on two one-thread workers", *shown, one / two, 1.6, first == second)
