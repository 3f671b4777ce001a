"""Who runs chunks."""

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
        """How many chunks it runs at once."""

    def suited(self, workload: Workload, work: Callable[[], float]) -> "Executor":
        """Itself, or the CPU where so little work would not repay a trip to the GPU."""

    def shrunk(self) -> "Executor":
        """The same, on a device whose tiles are a quarter of the size."""

    def map(self, chunks: Iterable[Chunk]) -> Iterator[Any]:
        """The results, in the order of the chunks, so that the bits never depend on timing."""
