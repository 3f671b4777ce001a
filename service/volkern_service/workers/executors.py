"""What a worker computes on: its own device, and any cluster."""

from typing import TYPE_CHECKING

from volkern.api import settings as engine_settings
from volkern.api.crossovers import crossovers
from volkern.devices import open_device
from volkern.executors import Executor
from volkern.executors.threads import Threads
from volkern_schema import BackendError
from volkern_service import selfcheck
from volkern_service.workers.messages import Hello, Setup

if TYPE_CHECKING:
    from volkern.executors.cluster import Cluster


def _connect(setup: Setup) -> "Cluster":
    from volkern.executors.cluster import Cluster

    assert setup.scheduler
    return Cluster(setup.scheduler, setup.backend, selfcheck.verify, setup.tls)


class Executors:
    def __init__(self, setup: Setup) -> None:
        self._setup, self._threads = setup, engine_settings.threads(setup.threads)
        self.device = open_device("cpu" if setup.scheduler else setup.backend)
        gpu_from = crossovers(setup.backend, self.device, self._threads)
        self.local = Threads(self.device, self._threads, gpu_from)
        """The executor for work that stays on this machine."""
        if setup.loads_kernels:
            self.device.warm_up()
        self._cluster = _connect(setup) if setup.connects else None

    def hello(self) -> Hello:
        return Hello(self.device.name, self._threads, self.device.concurrent)

    def widest(self) -> Executor:
        """The cluster, checked just now, or this machine if there is none."""
        if not self._setup.scheduler:
            return self.local
        self._cluster = self._cluster or _connect(self._setup)
        self._cluster.check()
        return self._cluster

    def may_be_at_fault(self, error: Exception) -> bool:
        """Whether a GPU of this process failed, as when its context is broken."""
        return isinstance(error, BackendError) and self.device.concurrent

    def rest(self) -> None:
        """Gives back the GPU memory that CuPy keeps for reuse, which other workers may need."""
        if self.device.concurrent:
            self.device.xp.get_default_memory_pool().free_all_blocks()
