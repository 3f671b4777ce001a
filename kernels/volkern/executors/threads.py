"""Runs chunks on a pool of threads. Kernels and array code release the GIL."""

import itertools
import math
import os
import weakref
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Mapping
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any

from volkern.devices import open_device
from volkern.devices.device import Device, Workload
from volkern.executors import Chunk, watch
from volkern.executors.blas import serial_blas


def _run(chunk: Chunk, device: Device) -> Any:
    with device.in_use():
        return chunk(device)


class Threads:
    """An executor on this machine. With a GPU, `gpu_from` holds the work below which each workload
    stays on the CPU."""

    def __init__(
        self, device: Device, count: int, gpu_from: Mapping[Workload, float] | None = None
    ) -> None:
        self._threads, self._gpu_from = count, {**(gpu_from or {}), Workload.FIT: math.inf}
        self._start(device)

    def _start(self, device: Device) -> None:
        self.device, self.count = device, 1 if device.concurrent else self._threads
        self._cpu = Threads(open_device("cpu"), self._threads) if device.concurrent else None
        self._pool = ThreadPoolExecutor(self.count, "volkern") if self.count > 1 else None
        if self._cpu or self._pool:
            _LOST_AT_FORK.add(self)

    def restart(self) -> None:
        """Makes it fit for a forked child, which has none of its parent's threads, nor its GPU."""
        self._inherited = self.device  # to free what it holds would call CUDA
        self._start(self._cpu.device if self._cpu else self.device)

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
            with watch.Delegated(self._pool) as threads:
                for chunk in itertools.chain(head, rest):
                    watch.check()
                    window.append(threads.submit(_run, chunk, self.device))
                    if len(window) > 2 * self.count:
                        yield window.popleft().result()
                while window:
                    yield window.popleft().result()


_LOST_AT_FORK = weakref.WeakSet[Threads]()


def _after_fork() -> None:
    for executor in list(_LOST_AT_FORK):
        executor.restart()


os.register_at_fork(after_in_child=_after_fork)
