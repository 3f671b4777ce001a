"""The server's handles on its worker processes, and on the nursery that forks them."""

import asyncio
import contextlib
import importlib.util
import os
import pickle
import socket
import subprocess
import sys
import threading

import psutil

import volkern_schema as schema
from volkern_service import faults
from volkern_service.settings import Settings
from volkern_service.workers import messages
from volkern_service.workers.messages import Ended, Hello, Order, Reply, Setup

NURSERY = (sys.executable, "-P", "-m", "volkern_service.workers.nursery")
_STOP_SECONDS = 0.25  # that a worker has to stop by itself, before it is killed


class Crashed(Exception):
    """A worker ended in the middle of an order."""


class Worker:
    hello: Hello
    memory_at_birth: int

    def __init__(
        self,
        process: psutil.Process,
        control: socket.socket,
        reader: asyncio.StreamReader,
        writer: asyncio.StreamWriter,
    ) -> None:
        self._process, self._control, self._reader, self._writer = process, control, reader, writer
        self._orders = -1  # the setup is not one
        self._sizes: tuple[int, ...] | None = None
        self._killed_for: Exception | None = None
        self.busy = False

    @property
    def alive(self) -> bool:
        return not (self._writer.is_closing() or self._reader.at_eof())

    def memory(self) -> int:
        """Its resident bytes, or 0 if it is gone or the server has no descriptor to look with."""
        try:
            return int(self._process.memory_info().rss)
        except (psutil.Error, OSError):
            return 0

    def send(self, order: Setup | Order, body: bytes = b"") -> None:
        self._orders, self.busy = self._orders + 1, True
        if self.alive:
            self._writer.writelines((messages.head(order, len(body)), body))

    async def receive(self) -> tuple[Reply, bytes]:
        """Its next reply. Cancelling this loses nothing."""
        try:
            if not self._sizes:
                self._sizes = messages.SIZES.unpack(
                    await self._reader.readexactly(messages.SIZES.size)
                )
            frame = await self._reader.readexactly(sum(self._sizes))
        except (asyncio.IncompleteReadError, ConnectionError):
            self.kill()
            raise self._killed_for or Crashed from None
        reply, data = pickle.loads(frame), frame[self._sizes[0] :]
        self._sizes, self.busy = None, not isinstance(reply, Ended | Hello)
        return reply, data

    async def ask(self, order: Order) -> bytes:
        """The answer to an order that takes no body and has one reply."""
        self.send(order)
        reply, answer = await self.receive()
        assert isinstance(reply, Ended)
        if reply.problem:
            raise faults.Failed(reply.problem)
        return answer

    async def stop(self) -> None:
        """Ends its order, or if that takes too long, ends it."""
        try:
            self._control.send(messages.ORDER_NUMBER.pack(self._orders))
            async with asyncio.timeout(_STOP_SECONDS):
                while self.busy:
                    reply, _ = await self.receive()
                    if isinstance(reply, Ended) and reply.unfit:
                        self.kill()
        except (OSError, Crashed, faults.Refused, schema.RequestError):
            self.kill()

    def kill(self, reason: Exception | None = None) -> None:
        """Whoever waits for its reply gets `reason`, or Crashed."""
        self._killed_for = self._killed_for or reason
        self._control.close()  # first, since psutil needs a descriptor and there may be no other
        with contextlib.suppress(psutil.Error, OSError):
            self._process.kill()  # psutil makes sure that the id is still this process's
        self._writer.transport.abort()


class Nursery:
    """The process that forks workers. It starts at once, so that it loads the engine while the
    server loads the web stack."""

    def __init__(self, settings: Settings) -> None:
        if settings.scheduler and not importlib.util.find_spec("distributed"):
            raise schema.BackendError("--scheduler needs the extra `cluster`.")
        self._modules = ["volkern.executors.cluster"] if settings.scheduler else []
        self._variables = {"CUPY_CACHE_DIR": str(settings.folder / "kernels"), **os.environ}
        self._variables["OPENBLAS_NUM_THREADS"] = "1"  # workers never use its threads
        self._lock, self._closed = threading.Lock(), False
        self._start()

    def _start(self) -> None:
        self._socket, theirs = socket.socketpair()
        with theirs:
            self._process = subprocess.Popen(
                [*NURSERY, str(theirs.fileno()), *self._modules],
                stdin=subprocess.DEVNULL,
                pass_fds=[theirs.fileno()],
                env=self._variables,
            )

    def _fork(self, *sockets: socket.socket) -> psutil.Process:
        with self._lock:
            if self._process.poll() is not None and not self._closed:
                self._socket.close()
                self._start()
            socket.send_fds(self._socket, [b"w"], [handed.fileno() for handed in sockets])
            if not (pid := self._socket.recv(4, socket.MSG_WAITALL)):
                raise ConnectionError
            return psutil.Process(int.from_bytes(pid))

    async def worker(self, setup: Setup) -> Worker:
        """A new worker, with its device open. Raises BackendError if there can be none."""
        try:
            with contextlib.ExitStack() as undo, contextlib.ExitStack() as handed_over:
                ours, theirs = [], []
                for mine, other in (socket.socketpair() for _ in range(2)):
                    ours.append(undo.enter_context(mine))
                    theirs.append(handed_over.enter_context(other))
                process, (orders, control) = await asyncio.to_thread(self._fork, *theirs), ours
                streams = await asyncio.open_unix_connection(sock=orders, limit=messages.PART_BYTES)
                undo.pop_all()
        except (OSError, psutil.Error) as error:
            why = getattr(error, "strerror", None) or "the log may say why"
            raise schema.BackendError(f"No worker could be started: {why}.") from None
        worker = Worker(process, control, *streams)
        try:
            worker.hello = await _greeting(worker, setup)
            worker.memory_at_birth = worker.memory()
        except BaseException:
            worker.kill()
            raise
        return worker

    def close(self) -> None:
        self._closed = True
        self._process.kill()
        self._process.wait()
        with self._lock:
            self._socket.close()


async def _greeting(worker: Worker, setup: Setup) -> Hello:
    worker.send(setup)
    try:
        reply, _ = await worker.receive()
    except Crashed:
        raise schema.BackendError("A worker crashed as it opened its device.") from None
    if isinstance(reply, Ended):
        raise schema.BackendError(str(faults.Failed(reply.problem or "")))
    assert isinstance(reply, Hello)
    return reply
