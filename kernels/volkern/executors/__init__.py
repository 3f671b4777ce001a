"""Executors, which run chunks of work on threads or on a cluster."""

from collections.abc import Callable, Iterable, Iterator
from typing import Any, Protocol

from volkern.devices.device import Device, Workload


class Chunk(Protocol):
    """A pure, picklable piece of work."""

    def __call__(self, device: Device) -> Any: ...


class Executor(Protocol):
    @property
    def device(self) -> Device: ...

    @property
    def count(self) -> int:
        """The number of chunks that it runs at once."""

    def suited(self, workload: Workload, work: Callable[[], float]) -> "Executor":
        """The executor for this much work: this one, or the CPU's where so little would not repay a
        trip to the GPU."""

    def shrunk(self) -> "Executor":
        """An executor like this one, on a device whose tiles are a quarter of the size."""

    def map(self, chunks: Iterable[Chunk]) -> Iterator[Any]:
        """Runs the chunks and yields their results in order, so that the bits never depend on
        timing."""
