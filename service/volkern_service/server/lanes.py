"""A lane: a few threads and a bounded queue, in which owners take turns."""

import asyncio
import contextlib
import time
from collections import deque
from collections.abc import AsyncIterator, Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple, TypeVar

from volkern.executors.watch import Watch, watching
from volkern_service import faults
from volkern_service.backend import Backend, be_nice
from volkern_service.settings import Settings
from volkern_service.telemetry import Metrics

Result = TypeVar("Result")


class Kind(NamedTuple):
    name: str
    most_work: float
    slots: int
    niceness: int
    queue_share: float
    retry_seconds: int


KINDS = (
    Kind("quick", 2e7, 2, 0, 1, 1),
    Kind("medium", 2e9, 2, 5, 1 / 2, 2),
    Kind("large", float("inf"), 2, 10, 1 / 8, 10),
)


class Lane:
    def __init__(self, kind: Kind, settings: Settings, backend: Backend, metrics: Metrics) -> None:
        self.kind, self._backend, self._metrics = kind, backend, metrics
        self.executor, self.local = backend.executors()
        if kind is KINDS[0]:
            self.executor = self.local
        self._slots = self._free = kind.slots * max(backend.threads // 8, 1)
        # A stopped computation keeps its thread until its chunk ends, so there are spare ones.
        self._pool = ThreadPoolExecutor(2 * self._slots, kind.name, be_nice, (kind.niceness,))
        self._depth, self._shared = settings.queue_depth * kind.queue_share, settings.api_keys[1:]
        self._queues: dict[str, deque[asyncio.Future[None]]] = {}
        metrics.waiting.labels(kind.name).set_function(self._waiting)
        metrics.running.labels(kind.name).set_function(lambda: self._slots - self._free)

    def _waiting(self) -> int:
        return sum(map(len, self._queues.values()))

    @contextlib.asynccontextmanager
    async def slot(self, owner: str, watch: Watch) -> AsyncIterator[None]:
        arrived = time.perf_counter()
        if self._free:
            self._free -= 1
        else:
            await self._turn(owner)
        try:
            with self.timed(time.perf_counter() - arrived, watch):
                yield
        finally:
            self._pass_on()

    @contextlib.contextmanager
    def timed(self, waited: float, watch: Watch) -> Iterator[None]:
        start = time.perf_counter()
        try:
            yield
        finally:
            self._metrics.computed(self.kind.name, waited, time.perf_counter() - start, watch)

    async def _turn(self, owner: str) -> None:
        queue = self._queues.get(owner, deque())
        if self._waiting() >= self._depth or (self._shared and len(queue) >= self._depth / 2):
            hint = "" if self.kind is KINDS[0] else " POST /v1/jobs has a longer one."
            raise faults.busy(f"The queue is full.{hint}", self.kind.retry_seconds)
        queue.append(turn := asyncio.get_running_loop().create_future())
        self._queues[owner] = queue
        try:
            await turn
        except asyncio.CancelledError:
            if not turn.cancelled():  # its turn came just too late
                self._pass_on()
            elif turn in queue:
                queue.remove(turn)
            raise

    def _pass_on(self) -> None:
        while self._queues:
            owner = next(iter(self._queues))
            if queue := self._queues.pop(owner):
                self._queues[owner] = queue
                if not (turn := queue.popleft()).done():
                    turn.set_result(None)
                    return
        self._free += 1

    async def call(self, watch: Watch, work: Callable[[], Result]) -> Result:
        """Runs `work` on one of the lane's threads. The caller must hold a slot."""

        def watched() -> Result:
            with watching(watch), self._backend.in_use():
                return work()

        return await asyncio.wrap_future(self._pool.submit(watched))
