"""A server under a mix of small requests, heavy ones, cancellations, paused readers and killed
workers. Exits with 1 if it misses a target."""

import argparse
import contextlib
import hashlib
import itertools
import multiprocessing
import random
import sys
import tempfile
import time
from collections import Counter
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from pathlib import Path

import httpx
import numpy as np
import psutil

from benchmarks.speed import load
from benchmarks.speed.races import BASE, Json, american, on_paths
from benchmarks.speed.service import mebibytes, puts
from benchmarks.tables import publish, table
from tests import servers

HEAVY = (
    on_paths(10**6),
    on_paths(10**7),
    BASE | {"contract": american("put", 100, 1), "greeks": "all"},
)
ENDLESS = on_paths(2 * 10**8)
PATHS = BASE | {"times": [0.25, 0.5, 0.75, 1], "paths": 200_000}
_IDLE_SECONDS = 20


def small_requests(url: str, seconds: float) -> list[load.Reply]:
    """Europeans in bursts. They have a process to themselves, so that they time only the server."""
    replies, end = [], time.monotonic() + seconds
    while time.monotonic() < end:
        replies += load.send(url, puts(20), 1)
        time.sleep(0.1)
    return replies


class Crowd:
    """Each of its `habits` is one user's, repeated until the end."""

    def __init__(self, http: httpx.Client, server: psutil.Process) -> None:
        self._http, self._server, self._random = http, server, random.Random(0)
        self._prices = [http.post("/v1/price", json=each).json()["price"] for each in HEAVY]
        self._paths = hashlib.sha256(http.post("/v1/simulate", json=PATHS).content).digest()
        self._large_job = servers.submit(http, PATHS, "simulate")
        servers.events(http, self._large_job)
        self._large_result = http.get(self._large_job.headers["location"]).content
        self._jobs: dict[str, Json | None] = {}
        """The price that each must end with, or None if it was cancelled."""
        self.seen = Counter[str]()
        self.memory: list[float] = []
        http.event_hooks["response"].append(self._note_status)

    @property
    def habits(self) -> list[Callable[[], None]]:
        return [
            *(self._heavy, self._job, self._cancel, self._kill, self._measure),
            *(self._paused_stream, self._paused_result) * 2,
        ]

    def _note_status(self, reply: httpx.Response) -> None:
        if reply.is_server_error:
            stated = reply.status_code == 503 and "retry-after" in reply.headers
            self.seen["stated 503" if stated else "other 5xx"] += 1

    def _pause(self, most_seconds: float) -> None:
        time.sleep(self._random.uniform(0, most_seconds))

    def _heavy(self) -> None:
        place = self._random.randrange(len(HEAVY))
        if (reply := self._http.post("/v1/price", json=HEAVY[place])).is_success:
            self.seen["heavy" if reply.json()["price"] == self._prices[place] else "wrong"] += 1

    def _job(self) -> None:
        place = self._random.randrange(len(HEAVY))
        if (reply := servers.submit(self._http, HEAVY[place])).is_success:
            self._jobs[reply.headers["location"]] = self._prices[place]
            servers.events(self._http, reply)

    def _cancel(self) -> None:
        """By a deadline, by a dropped connection, and by DELETE."""
        self._http.post("/v1/price", json=ENDLESS, headers={"request-timeout": "1"})
        with servers.unread(self._http.base_url, "/v1/price", ENDLESS):
            self._pause(2)
        if (reply := servers.submit(self._http, ENDLESS)).is_success:
            self._jobs[reply.headers["location"]] = None
            self._pause(2)
            self._http.delete(reply.headers["location"])
        self.seen["cancelled"] += 3

    def _read_slowly(self, expected: bytes, verb: str, path: str, body: Json | None) -> None:
        with self._http.stream(verb, path, json=body) as reply:
            self._pause(20)
            if reply.is_success and self._random.random() < 0.5:  # the others leave
                whole = hashlib.sha256(reply.read()).digest() == expected
                self.seen["wrong"] += not whole
        self.seen["paused"] += 1

    def _paused_stream(self) -> None:
        self._read_slowly(self._paths, "POST", "/v1/simulate", PATHS)

    def _paused_result(self) -> None:
        expected = hashlib.sha256(self._large_result).digest()
        self._read_slowly(expected, "GET", self._large_job.headers["location"], None)

    def _kill(self) -> None:
        self._pause(10)
        [nursery] = self._server.children()
        with contextlib.suppress(psutil.NoSuchProcess):
            self._random.choice(nursery.children()).kill()
            self.seen["killed"] += 1

    def _measure(self) -> None:
        self.memory.append(mebibytes(self._server))
        time.sleep(1)

    def job_endings(self) -> Iterator[bool]:
        """Whether each accepted job ended as it should."""
        for location, price in self._jobs.items():
            job = self._http.get(location).json()
            ending = job["status"], (job["result"] or {}).get("price")
            yield ending == ("done" if price else "cancelled", price)


def _repeat(habit: Callable[[], None], end: float) -> None:
    while time.monotonic() < end:
        habit()


def _slowest(replies: list[load.Reply]) -> float:
    return 1e3 * float(np.quantile([reply.seconds for reply in replies], 0.99))


def soak(seconds: float) -> tuple[str, list[tuple[str, str, str, bool]]]:
    """What was done, and a row for each target."""
    with (
        tempfile.TemporaryDirectory() as folder,
        servers.process(Path(folder)) as (url, server),
        httpx.Client(base_url=url, timeout=300, trust_env=False) as http,
        ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as probe,
    ):
        crowd = Crowd(http, psutil.Process(server.pid))
        idle = probe.submit(small_requests, url, _IDLE_SECONDS).result()
        probing = probe.submit(small_requests, url, seconds)
        with ThreadPoolExecutor(len(crowd.habits)) as users:
            list(users.map(_repeat, crowd.habits, itertools.repeat(time.monotonic() + seconds)))
        busy, jobs, seen = probing.result(), Counter(crowd.job_endings()), crowd.seen
    if never := {"heavy", "cancelled", "paused", "killed"} - seen.keys():
        sys.exit(f"Nothing was {' or '.join(never)}. Run it for longer, on a quiet machine.")
    unserved = sum(reply.status != 200 for reply in busy)
    _, early, _, _, late = map(np.median, np.array_split(crowd.memory, 5))
    done = (
        f"In {seconds:.0f} s: {len(busy):,} small requests, {seen['heavy']} heavy ones, "
        f"{jobs.total()} jobs, {seen['cancelled']} cancellations, {seen['paused']} paused readers "
        f"and {seen['killed']} killed workers."
    )
    faults = f"{seen['other 5xx']}, beside {seen['stated 503']} of those"
    memory = f"{late:.0f} MiB, after {early:.0f} in the second. The peak is {max(crowd.memory):.0f}"
    slowest = f"{_slowest(busy):.1f} ms, and {_slowest(idle):.1f} ms when idle"
    return done, [
        ("5xx, other than a 503 with `Retry-After`", faults, "0", not seen["other 5xx"]),
        ("small requests not answered", str(unserved), "0", not unserved),
        ("answers unlike an idle server's", str(seen["wrong"]), "0", not seen["wrong"]),
        ("accepted jobs that were lost", str(jobs[False]), "0", not jobs[False]),
        ("median memory in the last fifth", memory, "at most 10% more", late <= 1.1 * early),
        (
            "small requests' 99th percentile",
            slowest,
            "at most 10 times",
            _slowest(busy) <= 10 * _slowest(idle),
        ),
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=float, default=600)
    parser.add_argument("--write", action="store_true", help="update docs/performance.md")
    given = parser.parse_args()
    done, rows = soak(given.seconds)
    cells = ((*row, "met" if met else "**missed**") for *row, met in rows)
    text = f"{done}\n\n{table(('what', 'measured', 'target', ''), cells)}"
    publish("performance.md", "soak", text, write=given.write)
    sys.exit(not all(row[-1] for row in rows))


if __name__ == "__main__":
    main()
