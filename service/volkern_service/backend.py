"""The workers of a server, and whether they can be trusted."""

import asyncio
import contextlib
import logging
from collections.abc import AsyncIterator

import volkern_schema as schema
from volkern_service import faults, lanes
from volkern_service.lanes import Lane, LaneKind
from volkern_service.memory import MemoryGuard
from volkern_service.metrics import Metrics
from volkern_service.settings import Settings
from volkern_service.workers.handles import Crashed, Nursery, Worker
from volkern_service.workers.messages import CheckCluster, CheckKernels, Describe, Setup

_log = logging.getLogger("volkern")
_ROUND_SECONDS, _RETRY_SECONDS = 1, 30
_MOST_SHARES = 4  # of the self-check, which run side by side on a CPU


class Backend:
    def __init__(self, settings: Settings, nursery: Nursery, metrics: Metrics) -> None:
        self._settings, self._nursery = settings, nursery
        self._setup = Setup(settings.backend, settings.threads, settings.scheduler, settings.tls)
        guard = MemoryGuard(settings.max_memory)
        self.quick, self.medium, self.large, self.jobs = self._lanes = [
            Lane(kind, self._hire, settings, guard, metrics)
            for kind in (lanes.QUICK, lanes.MEDIUM, lanes.LARGE, lanes.JOBS)
        ]
        self.name = settings.backend
        self.fault: str | None = "The kernels are warming up."
        self.checked = asyncio.Event()
        """Set once the first check has ended, either way."""
        self._check_at: float | None = 0
        """When the kernels must be checked, by the event loop's clock."""
        self._kernel_fault: str | None = None
        self._lookout: Worker | None = None
        """The worker that watches the cluster."""
        self._described: schema.Capabilities | None = None
        self._describing = asyncio.Lock()
        self._keeper: asyncio.Task[None] | None = None

    async def start(self) -> None:
        """Raises BackendError if the back end cannot be opened, or the scheduler be reached."""
        async with self._own_worker(self._setup) as first:
            self._hello, self.name = first.hello, first.hello.backend
        if self._settings.scheduler:
            self._lookout = await self._nursery.worker(self._setup._replace(connects=True))
        self._keeper = asyncio.create_task(self._keep())

    def close(self) -> None:
        if self._keeper:
            self._keeper.cancel()
        if self._lookout:
            self._lookout.kill()
        for lane in self._lanes:
            lane.close()

    def require_ready(self) -> None:
        if self.fault:
            raise schema.BackendError(self.fault)

    def suspect(self) -> None:
        """Has the kernels checked again, after a fault that may be the device's."""
        if self._check_at is None:
            self._check_at = 0

    async def capabilities(self) -> schema.Capabilities:
        async with self._describing:
            if not self._described:
                async with self._own_worker(Setup("cpu", 1)) as worker:
                    text = await worker.ask(Describe())
                self._described = schema.Capabilities.model_validate_json(text)
        return self._described.model_copy(update={"backend": self.name})

    @contextlib.asynccontextmanager
    async def _own_worker(self, setup: Setup) -> AsyncIterator[Worker]:
        worker = await self._nursery.worker(setup)
        try:
            yield worker
        except Crashed:
            raise schema.BackendError("A worker crashed.") from None
        finally:
            worker.kill()

    async def _hire(self, kind: LaneKind) -> Worker:
        setup = self._setup._replace(
            niceness=kind.niceness, reports_progress=kind is lanes.JOBS, loads_kernels=True
        )
        while True:
            try:
                return await self._nursery.worker(setup)
            except schema.BackendError as error:
                _log.error(str(error))
                self.suspect()
                await asyncio.sleep(_ROUND_SECONDS)

    async def _open_lanes(self) -> None:
        """On a GPU every worker holds a context, so there are few."""
        threads, on_gpu = self._hello.threads, self._hello.on_gpu
        quick = max(min(threads + 1, 4 if on_gpu else 16), 2)
        others = 2 if on_gpu else 2 * max(threads // 8, 1)
        counts = quick, others, others, self._settings.job_slots
        await asyncio.gather(*map(Lane.open, self._lanes, counts))

    async def _keep(self) -> None:
        if self._hello.on_gpu:  # one worker compiles the kernels, and the rest find them cached
            await self._check_kernels()
        async with asyncio.TaskGroup() as group:
            opening = group.create_task(self._open_lanes())
            while True:
                fault = await self._check_kernels() or await self._check_cluster()
                if not (fault or opening.done() or (await asyncio.wait([opening], timeout=1))[0]):
                    continue
                if fault != self.fault:
                    level = logging.ERROR if fault else logging.INFO
                    _log.log(level, fault or f"Ready on {self.name}")
                self.fault = fault
                self.checked.set()
                await asyncio.sleep(_ROUND_SECONDS)
                for lane in self._lanes:
                    lane.replace_the_dead()

    async def _check_kernels(self) -> str | None:
        """Runs the self-check if it is due, and gives any fault. Each check has new workers, since
        a GPU context that broke stays broken."""

        async def check(share: int) -> str | None:
            try:
                async with self._own_worker(self._setup) as worker:
                    await worker.ask(CheckKernels(share, shares))
            except schema.VolkernError as error:
                return str(error)
            return None

        clock = asyncio.get_running_loop().time
        if self._check_at is not None and self._check_at <= clock():
            shares = 1 if self._hello.on_gpu else min(self._hello.threads, _MOST_SHARES)
            failures = await asyncio.gather(*map(check, range(shares)))
            self._kernel_fault = next(filter(None, failures), None)
            self._check_at = clock() + _RETRY_SECONDS if self._kernel_fault else None
        return self._kernel_fault

    async def _check_cluster(self) -> str | None:
        if not self._lookout:
            return None
        try:
            if not self._lookout.alive:
                self._lookout = await self._nursery.worker(self._setup)
            self.name = (await self._lookout.ask(CheckCluster())).decode()
        except Crashed:
            return self.fault
        except (faults.Failed, schema.BackendError) as error:
            return str(error)
        return None
