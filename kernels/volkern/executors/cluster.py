"""Runs chunks on the workers of a Dask scheduler."""

import contextlib
import copy
import functools
import itertools
import time
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import CancelledError
from typing import Any, NamedTuple, Self, cast

import distributed

from volkern.devices import open_device
from volkern.devices.device import Device, Workload
from volkern.executors import Chunk, watch
from volkern.executors.threads import Threads
from volkern_schema import BackendError, __version__

Verify = Callable[[Device], None]
"""A check that raises BackendError if a device is not to be trusted."""
_BUNDLE_SECONDS = 0.15  # a task costs milliseconds, and cannot be stopped once it runs
_GRACE_SECONDS = 10  # for a killed worker to come back
_NO_WORKERS = "The scheduler has no workers. Start one with `dask worker ADDRESS`."


class _Remote(NamedTuple):
    """All that a plan reads of a device. The server itself needs no GPU."""

    name: str
    hardware: str
    tile_floats: int
    concurrent: bool


@functools.cache
def _verified(backend: str, version: str, verify: Verify) -> _Remote:
    if version != __version__:
        raise BackendError(f"A worker has volkern {__version__}, and the server {version}.")
    verify(device := open_device(backend))
    return _Remote(device.name, device.hardware, device.tile_floats, device.concurrent)


def _run(
    chunks: list[Chunk], remote: _Remote, version: str, verify: Verify
) -> tuple[list[Any], float]:
    _verified(remote.name, version, verify)
    start, executor = time.perf_counter(), Threads(open_device(remote.name, remote.tile_floats), 1)
    return list(executor.map(chunks)), time.perf_counter() - start


class Cluster:
    """An executor on a Dask cluster. `tls` is the files of the authority, the certificate and the
    key."""

    def __init__(
        self, address: str, backend: str, verify: Verify, tls: tuple[str, str, str] | None = None
    ) -> None:
        security = tls and distributed.Security(
            tls_ca_file=tls[0],
            tls_client_cert=tls[1],
            tls_client_key=tls[2],
            require_encryption=True,
        )
        try:
            self._client = distributed.Client(
                address, timeout=20, security=security, set_as_default=False
            )
        except Exception as error:  # Dask raises OSError, RuntimeError, ValueError or ssl's own
            raise BackendError(f"The scheduler cannot be reached: {error}") from None
        self._backend, self._verify, self._warm = backend, verify, set[str]()
        self._remote = _Remote(backend, "", 0, False)
        self.count = 0

    @property
    def device(self) -> Device:
        return cast(Device, self._remote)

    def suited(self, workload: Workload, work: Callable[[], float]) -> Self:
        return self

    def shrunk(self) -> Self:
        smaller = copy.copy(self)
        smaller._remote = self._remote._replace(tile_floats=self._remote.tile_floats // 4)
        return smaller

    def _workers(self) -> dict[str, int]:
        try:
            threads: dict[str, int] = self._client.nthreads()
        except Exception as error:
            raise BackendError(f"The scheduler is lost: {error}") from None
        self.count = sum(threads.values())
        return threads

    def check(self) -> None:
        """Warms up new workers. Raises BackendError if there is none, or one is unfit."""
        if not (workers := self._workers()):
            raise BackendError(_NO_WORKERS)
        same = self._remote.name, __version__, self._verify
        futures = {
            worker: self._client.submit(
                _verified, *same, workers=[worker], allow_other_workers=True, pure=False
            )
            for worker in workers.keys() - self._warm
        }
        remotes = {worker: self._result(future) for worker, future in futures.items()}
        known = {self._remote.hardware} if self._warm & workers.keys() else set()
        if len(names := known | {remote.hardware for remote in remotes.values()}) > 1:
            raise BackendError(
                f"The workers have different back ends, which give different bits: "
                f"{'; '.join(sorted(names))}. Give the server a --backend that all of them can "
                "run, and every GPU worker the same card and image."
            )
        self._remote = next(iter(remotes.values()), self._remote)
        self._warm = set(workers)

    def _result(self, future: Any) -> Any:
        last_seen = time.monotonic()
        while True:
            watch.check()
            try:
                with contextlib.suppress(TimeoutError):
                    return future.result(timeout=0.25)
            except (CancelledError, distributed.KilledWorker, OSError) as error:
                raise BackendError(f"The cluster lost the work: {type(error).__name__}.") from None
            if self._workers():
                last_seen = time.monotonic()
            elif time.monotonic() > last_seen + _GRACE_SECONDS:
                raise BackendError(_NO_WORKERS)

    def map(self, chunks: Iterable[Chunk]) -> Iterator[Any]:
        """Runs the chunks and yields their results in order. They travel in bundles, whose size
        follows the clock."""
        rest, size, window = iter(chunks), 1, deque[Any]()
        same = self._remote, __version__, self._verify
        try:
            while True:
                while len(window) <= 2 * self.count and (
                    bundle := list(itertools.islice(rest, size))
                ):
                    # A partial keeps Dask from looking inside the chunks for tasks of its own.
                    task = functools.partial(_run, bundle, *same)
                    window.append(self._client.submit(task, pure=False))
                if not window:
                    return
                results, seconds = self._result(window[0])
                window.popleft()
                size = max(min(int(len(results) * _BUNDLE_SECONDS / seconds), 4 * size, 256), 1)
                yield from results
        finally:
            if window and self._client.status == "running":
                self._client.cancel(list(window))

    def close(self) -> None:
        self._client.close()
