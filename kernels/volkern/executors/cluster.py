"""Runs chunks on the workers of a Dask scheduler."""

import contextlib
import copy
import functools
import itertools
import threading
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
_START_SECONDS, _RECONNECT_SECONDS, _ANSWER_SECONDS = 20, 2, 10  # to wait for the scheduler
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


class _Link:
    """The connection to a scheduler. Dask's client gives up on a lost one for good, so it is
    replaced whenever the scheduler is next needed."""

    def __init__(self, address: str, tls: tuple[str, str, str] | None) -> None:
        security = tls and distributed.Security(
            tls_ca_file=tls[0],
            tls_client_cert=tls[1],
            tls_client_key=tls[2],
            require_encryption=True,
        )
        loop = distributed.utils.LoopRunner()  # a client that fails to connect would leak its own
        loop.start()
        self._open = functools.partial(
            distributed.Client, address, loop=loop.loop, security=security, set_as_default=False
        )
        self._lock, self._is_closed = threading.Lock(), False
        self._client = self._connected(_START_SECONDS)

    def _connected(self, seconds: float) -> Any:
        try:
            return self._open(timeout=seconds)
        except Exception as error:  # Dask raises OSError, RuntimeError, ValueError or ssl's own
            raise BackendError(f"The scheduler cannot be reached: {error}") from None

    def client(self) -> Any:
        """A client that is connected. Raises BackendError while there can be none."""
        with self._lock:
            if not (self._is_closed or _is_live(self._client)):
                _close(self._client)
                self._client = self._connected(_RECONNECT_SECONDS)
            return self._client

    def close(self) -> None:
        with self._lock:
            self._is_closed = True
            _close(self._client)


def _is_live(client: Any) -> bool:
    stream = client.scheduler_comm
    return bool(client.status == "running" and stream and not stream.closed())


def _close(client: Any) -> None:
    with contextlib.suppress(TimeoutError, OSError):
        client.close(timeout=_RECONNECT_SECONDS)


def _submit(client: Any, *call: Any, **options: Any) -> Any:
    try:
        return client.submit(*call, pure=False, **options)
    except Exception:
        if _is_live(client):
            raise
        raise BackendError("The scheduler is lost.") from None


class Cluster:
    """An executor on a Dask cluster. `tls` is the files of the authority, the certificate and the
    key. While the scheduler is away, its methods raise BackendError."""

    def __init__(
        self, address: str, backend: str, verify: Verify, tls: tuple[str, str, str] | None = None
    ) -> None:
        self._link = _Link(address, tls)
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

    def _workers(self, client: Any) -> dict[str, int]:
        try:
            threads: dict[str, int] = client.nthreads(callback_timeout=_ANSWER_SECONDS)
        except Exception as error:
            raise BackendError(f"The scheduler is lost: {error}") from None
        self.count = sum(threads.values())
        return threads

    def check(self) -> None:
        """Warms up new workers. Raises BackendError if there is none, or one is unfit."""
        client = self._link.client()
        if not (workers := self._workers(client)):
            raise BackendError(_NO_WORKERS)
        same = self._remote.name, __version__, self._verify
        futures = {
            worker: _submit(client, _verified, *same, workers=[worker], allow_other_workers=True)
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
            if self._workers(future.client):
                last_seen = time.monotonic()
            elif time.monotonic() > last_seen + _GRACE_SECONDS:
                raise BackendError(_NO_WORKERS)

    def map(self, chunks: Iterable[Chunk]) -> Iterator[Any]:
        """Runs the chunks and yields their results in order. They travel in bundles, whose size
        follows the clock."""
        rest, size, window = iter(chunks), 1, deque[Any]()
        client, same = self._link.client(), (self._remote, __version__, self._verify)
        try:
            while True:
                while len(window) <= 2 * self.count and (
                    bundle := list(itertools.islice(rest, size))
                ):
                    # A partial keeps Dask from looking inside the chunks for tasks of its own.
                    task = functools.partial(_run, bundle, *same)
                    window.append(_submit(client, task))
                if not window:
                    return
                results, seconds = self._result(window[0])
                window.popleft()
                size = max(min(int(len(results) * _BUNDLE_SECONDS / seconds), 4 * size, 256), 1)
                yield from results
        finally:
            for future in window:
                future.release()  # unlike cancelling, it does not wait for the scheduler

    def close(self) -> None:
        self._link.close()
