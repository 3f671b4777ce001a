"""The executors of a server, and whether they can be trusted."""

import contextlib
import logging
import os
import threading
from collections.abc import Iterator
from typing import TYPE_CHECKING

from volkern.api import settings as engine_settings
from volkern.api.crossovers import crossovers
from volkern.devices import open_device
from volkern.executors import Executor
from volkern.executors.threads import Threads
from volkern_schema import BackendError, VolkernError
from volkern_service import selfcheck
from volkern_service.settings import Settings

if TYPE_CHECKING:
    from volkern.executors.cluster import Cluster

_log = logging.getLogger("volkern")
_CLUSTER_SECONDS, _RETRY_SECONDS = 1, 30


def be_nice(by: int) -> None:
    """Lower this thread's priority, and that of those it starts. Only Linux can."""
    if by and os.uname().sysname == "Linux":
        with contextlib.suppress(OSError):
            os.nice(by)


class Backend:
    def __init__(self, settings: Settings) -> None:
        self._cluster: Cluster | None = None
        if settings.scheduler:
            try:
                from volkern.executors import cluster
            except ImportError:
                raise BackendError("--scheduler needs the extra `cluster`.") from None
            self._cluster = cluster.Cluster(
                settings.scheduler, settings.backend, selfcheck.verify, settings.tls
            )
        self._device = open_device("cpu" if self._cluster else settings.backend)
        self.threads = engine_settings.threads(settings.threads)
        self._gpu_from = crossovers(settings.backend, self._device, self.threads)
        self.fault: str | None = "The kernels are warming up."
        self.checked = threading.Event()
        """Set once the first check has ended, either way."""
        self._suspect, self._wake, self._closing = True, threading.Event(), False
        self._keeper = threading.Thread(target=self._keep_checking, daemon=True)

    @property
    def name(self) -> str:
        return (self._cluster.device if self._cluster else self._device).name

    def executors(self) -> tuple[Executor, Executor]:
        """Two executors: one for chunks, and one for work that stays on this machine. Each caller
        gets its own threads."""
        local = Threads(self._device, self.threads, self._gpu_from)
        return self._cluster or local, local

    def start(self) -> None:
        self._keeper.start()

    def close(self) -> None:
        self._closing = True
        self._wake.set()
        if self._cluster:
            self._cluster.close()

    def require_ready(self) -> None:
        if self.fault:
            raise BackendError(self.fault)

    @contextlib.contextmanager
    def in_use(self) -> Iterator[None]:
        """Surrounds work on the device. A fault that is not a refusal may be the device's, so the
        device is checked again."""
        try:
            yield
        except Exception as error:
            if not isinstance(error, VolkernError):
                self._suspect = True
                self._wake.set()
            raise

    def _keep_checking(self) -> None:
        while not self._closing:
            self._wake.clear()
            fault = self._check()
            if fault != self.fault and not self._closing:
                _log.log(logging.ERROR if fault else logging.INFO, fault or f"Ready on {self.name}")
            self.fault = fault
            self.checked.set()
            self._wake.wait(_CLUSTER_SECONDS if self._cluster else _RETRY_SECONDS)

    def _check(self) -> str | None:
        try:
            if self._suspect:
                selfcheck.verify(self._device)
                self._suspect = False
            if self._cluster:
                self._cluster.check()
        except Exception as error:
            return str(error) or type(error).__name__
        return None
