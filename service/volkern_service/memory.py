"""Holds the workers to MAX_MEMORY, by what they use and not by what was estimated."""

import asyncio

from volkern_schema import RequestError
from volkern_schema.problems import refusal
from volkern_service import faults
from volkern_service.workers.handles import Worker

_LOOK_SECONDS = 0.01
_BLOAT = 3  # times its size at birth, past which an idle worker is replaced


def too_large(needs: str, most: float) -> RequestError:
    return refusal("body", f"needs {needs}, and the limit is {most / 1e9:.2g} GB. Split it.", 413)


def taken() -> faults.Refused:
    return faults.busy("The server's memory is taken.", 5)


class MemoryGuard:
    """When the busy workers together grow past the limit, it kills the one that grew most."""

    def __init__(self, most: float) -> None:
        self._most = most
        self._first_sizes: dict[Worker, int | None] = {}
        """The size of each busy worker at the first look. Most orders end before the first look,
        and are never measured."""
        self._looking = False

    def watch(self, worker: Worker) -> None:
        self._first_sizes[worker] = None
        self._look_soon()

    def release(self, worker: Worker) -> None:
        """Stops watching a worker, and kills it if it kept much of what its order took."""
        measured = self._first_sizes.pop(worker) is not None
        if measured and not worker.busy and worker.memory() > _BLOAT * worker.memory_at_birth:
            worker.kill()

    def _look_soon(self) -> None:
        if self._first_sizes and not self._looking:
            self._looking = True
            asyncio.get_running_loop().call_later(_LOOK_SECONDS, self._look)

    def _look(self) -> None:
        self._looking, growth = False, {}
        for worker, first in self._first_sizes.items():
            size = worker.memory() if worker.alive else 0
            self._first_sizes[worker] = first = first or size
            growth[worker] = max(size - first, 0)
        if sum(growth.values()) > self._most:
            largest = max(growth, key=growth.__getitem__)
            # Where the others hold little, trying again would end the same way.
            alone = growth[largest] > 0.9 * self._most
            largest.kill(too_large("more memory", self._most) if alone else taken())
        self._look_soon()
