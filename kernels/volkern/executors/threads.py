"""Runs chunks on a pool of threads. Kernels and array code release the GIL."""

import contextlib
import functools
import itertools
import math
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Mapping
from concurrent.futures import Future, ThreadPoolExecutor
from contextvars import copy_context
from typing import Any

from threadpoolctl import ThreadpoolController

from volkern.devices import open_device
from volkern.devices.device import Device, Workload
from volkern.executors import Chunk, watch


class _SerialBlas:
    """Holds BLAS to one thread while any chunk runs. Its own threads would fight ours over
    matrices this small, and could change the order of a sum."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._users = 0
        self._limit: Any = None

    @functools.cached_property
    def _controller(self) -> Any:
        return ThreadpoolController().select(user_api="blas")

    @contextlib.contextmanager
    def __call__(self) -> Iterator[None]:
        with self._lock:
            if not self._users:
                self._limit = self._controller.limit(limits=1)
            self._users += 1
        try:
            yield
        finally:
            with self._lock:
                self._users -= 1
                if not self._users:
                    self._limit.restore_original_limits()


serial_blas = _SerialBlas()


def _run(chunk: Chunk, device: Device) -> Any:
    with device.in_use():
        return chunk(device)


class Threads:
    """An executor on this machine. With a GPU, `gpu_from` holds the work below which each workload
    stays on the CPU."""

    def __init__(
        self, device: Device, count: int, gpu_from: Mapping[Workload, float] | None = None
    ) -> None:
        self.device, self._threads = device, count
        self._gpu_from = {**(gpu_from or {}), Workload.FIT: math.inf}
        self._cpu = Threads(open_device("cpu"), count) if device.concurrent else None
        self.count = 1 if device.concurrent else count
        self._pool = ThreadPoolExecutor(count, "volkern") if self.count > 1 else None

    def suited(self, workload: Workload, work: Callable[[], float]) -> "Threads":
        least = self._gpu_from.get(workload, 0)
        return self._cpu if self._cpu and least and work() < least else self

    def shrunk(self) -> "Threads":
        smaller = open_device(self.device.name, self.device.tile_floats // 4)
        return Threads(smaller, self._threads, self._gpu_from)

    def map(self, chunks: Iterable[Chunk]) -> Iterator[Any]:
        rest = iter(chunks)
        head = list(itertools.islice(rest, 2))
        with serial_blas():
            if len(head) == 1 or not self._pool:  # a lone chunk need not queue behind others
                for chunk in itertools.chain(head, rest):
                    watch.check()
                    yield _run(chunk, self.device)
                return
            # A short window keeps memory flat, and lets requests take turns.
            window: deque[Future[Any]] = deque()
            try:
                for chunk in itertools.chain(head, rest):
                    watch.check()
                    window.append(self._pool.submit(copy_context().run, _run, chunk, self.device))
                    if len(window) > 2 * self.count:
                        yield window.popleft().result()
                while window:
                    yield window.popleft().result()
            finally:
                for future in window:
                    future.cancel()
