"""A lane: a few worker processes and a bounded queue, in which owners take turns."""

import asyncio
import math
import time
from collections import deque
from collections.abc import Awaitable, Callable, Coroutine
from typing import Any, NamedTuple

from volkern_service import faults
from volkern_service.memory import MemoryGuard
from volkern_service.metrics import Metrics
from volkern_service.settings import Settings
from volkern_service.workers.handles import Crashed, Worker
from volkern_service.workers.messages import QUICK_WORK, Ended, Order, Part, Reply, Stream

Listener = Callable[[Reply, bytes], Awaitable[None]]


class LaneKind(NamedTuple):
    name: str
    most_work: float
    most_seconds: float | None
    """After this long an order was misjudged, and must leave the lane."""
    niceness: int
    queue_share: float
    retry_seconds: int


QUICK = LaneKind("quick", QUICK_WORK, 0.5, 0, 1, 1)
MEDIUM = LaneKind("medium", 2e9, 10, 5, 1 / 2, 2)
LARGE = LaneKind("large", math.inf, None, 10, 1 / 8, 10)
JOBS = LaneKind("jobs", math.inf, None, 15, 1, 10)  # jobs wait in the store, not in this queue


class Overran(Exception):
    """An order took longer than its lane allows, and was stopped."""


class Unfit(Crashed):
    """A worker failed in a way that may be its own or its device's fault."""

    def __init__(self, failure: faults.Failed) -> None:
        self.failure = failure


class Lane:
    """Workers of one kind, and their queue. `hire` gives a new worker, and waits for as long as
    there can be none."""

    def __init__(
        self,
        kind: LaneKind,
        hire: Callable[[LaneKind], Awaitable[Worker]],
        settings: Settings,
        guard: MemoryGuard,
        metrics: Metrics,
    ) -> None:
        self.kind, self._hire, self._guard, self._metrics = kind, hire, guard, metrics
        self._depth = math.inf if kind is JOBS else settings.queue_depth * kind.queue_share
        self._shared = len(settings.api_keys) > 1
        self._workers: set[Worker] = set()
        self._idle: list[Worker] = []
        self._queues: dict[str, deque[asyncio.Future[Worker]]] = {}
        self._chores: set[asyncio.Task[None]] = set()
        self._running = 0
        metrics.running.labels(kind.name).set_function(lambda: self._running)
        metrics.waiting.labels(kind.name).set_function(self.waiting)
        metrics.worker_memory.labels(kind.name).set_function(
            lambda: sum(worker.memory() for worker in self._workers)
        )

    async def open(self, count: int) -> None:
        await asyncio.gather(*(self._add_worker() for _ in range(count)))

    def close(self) -> None:
        for chore in self._chores:
            chore.cancel()
        for worker in self._workers:
            worker.kill()

    async def run(
        self, owner: str, order: Order, body: bytes, listener: Listener, since: float | None = None
    ) -> None:
        """Waits for a worker, and gives each of its replies to `listener`. If this is cancelled,
        the worker is stopped. `since` is the Unix time from which the order has waited."""
        since = since or time.time()
        worker = self._take_idle() or await self._turn(owner)
        start, paths = time.time(), 0
        self._running += 1
        self._guard.watch(worker)
        try:
            worker.send(order, body)
            async with asyncio.timeout(self.kind.most_seconds) as limit:
                while worker.busy:
                    reply, data = await worker.receive()
                    if isinstance(reply, Ended):
                        paths = reply.paths
                        _raise_any_failure(reply, worker)
                    elif isinstance(reply, Part) and not isinstance(order, Stream):
                        limit.reschedule(None)  # the answer is made, and only on its way
                    await listener(reply, data)
        except TimeoutError:
            raise Overran from None
        finally:
            self._running -= 1
            self._metrics.computed(self.kind.name, start - since, time.time() - start, paths)
            self._guard.release(worker)
            self._take_back(worker)

    def replace_the_dead(self) -> None:
        for worker in [worker for worker in self._idle if not worker.alive]:
            self._idle.remove(worker)
            self._take_back(worker)

    def _take_idle(self) -> Worker | None:
        """The worker that was last used, whose caches are the warmest."""
        self.replace_the_dead()
        return self._idle.pop() if self._idle else None

    def waiting(self) -> int:
        return sum(map(len, self._queues.values()))

    async def _turn(self, owner: str) -> Worker:
        queue = self._queues.get(owner, deque())
        if self.waiting() >= self._depth or (self._shared and len(queue) >= self._depth / 2):
            hint = "" if self.kind is QUICK else " POST /v1/jobs has a longer one."
            raise faults.busy(f"The queue is full.{hint}", self.kind.retry_seconds)
        turn: asyncio.Future[Worker] = asyncio.get_running_loop().create_future()
        queue.append(turn)
        self._queues[owner] = queue
        try:
            return await turn
        except asyncio.CancelledError:
            if not turn.cancelled():  # its turn came just too late
                self._take_back(turn.result())
            elif turn in queue:
                queue.remove(turn)
            raise

    def _take_back(self, worker: Worker) -> None:
        if worker.alive and not worker.busy:
            self._pass_on(worker)
        else:
            self._in_background(self._recover(worker))

    def _pass_on(self, worker: Worker) -> None:
        while self._queues:
            owner = next(iter(self._queues))
            if queue := self._queues.pop(owner):
                self._queues[owner] = queue
                if not (turn := queue.popleft()).done():
                    turn.set_result(worker)
                    return
        self._idle.append(worker)

    def _in_background(self, chore: Coroutine[Any, Any, None]) -> None:
        self._chores.add(task := asyncio.create_task(chore))
        task.add_done_callback(self._chores.discard)

    async def _recover(self, worker: Worker) -> None:
        if worker.alive:
            await worker.stop()
        if worker.alive:
            self._pass_on(worker)
            return
        worker.kill()
        self._workers.remove(worker)
        self._metrics.replaced.labels(self.kind.name).inc()
        await self._add_worker()

    async def _add_worker(self) -> None:
        self._workers.add(worker := await self._hire(self.kind))
        self._pass_on(worker)


def _raise_any_failure(ended: Ended, worker: Worker) -> None:
    if ended.unfit:
        worker.kill()
    if ended.problem:
        failure = faults.Failed(ended.problem)
        raise Unfit(failure) if ended.unfit else failure
