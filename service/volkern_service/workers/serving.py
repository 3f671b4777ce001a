"""A worker's life: one thread carries out orders, and another listens for the server."""

import contextlib
import itertools
import os
import pickle
import select
import socket
import threading
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import volkern_schema as schema
from volkern.api.fields import estimate
from volkern.executors.blas import serial_blas
from volkern.executors.watch import Stopped, Watch, check, watching
from volkern_service import faults, selfcheck
from volkern_service.workers import messages, orders
from volkern_service.workers.executors import Executors
from volkern_service.workers.messages import Ended, Order, Part, Progress, Reply, Setup

_PROGRESS_SECONDS = 0.1


def warm_up() -> None:
    """Prices a little on the CPU, so that workers inherit what first requests load."""
    with contextlib.suppress(schema.BackendError):  # each worker will meet it too, and say so
        selfcheck.warm_up()


class _Channel:
    """The worker's end of the socket that carries orders and replies."""

    def __init__(self, connection: socket.socket) -> None:
        self._connection, self._incoming = connection, connection.makefile("rb")
        self._lock = threading.Lock()

    def receive(self) -> tuple[Any, bytes]:
        if not (sizes := self._incoming.read(messages.SIZES.size)):
            raise ConnectionError
        message, body = map(self._incoming.read, messages.SIZES.unpack(sizes))
        return pickle.loads(message), body

    def send(self, reply: Reply, data: bytes = b"") -> None:
        with self._lock:
            self._connection.sendall(messages.head(reply, len(data)) + data)

    def send_parts(self, part: Part, data: bytes) -> None:
        for start in range(0, len(data), messages.PART_BYTES):
            check()
            self.send(part, data[start : start + messages.PART_BYTES])


class _Worker:
    def __init__(self, channel: _Channel) -> None:
        self._channel = channel
        self._watches: dict[int, Watch] = {}
        """The watch of each order, by its number. A stop may come before its order has been
        read."""
        self._current: Watch | None = None
        self._reporting = threading.Lock()
        """Keeps an order's progress from being sent after its end."""

    def work(self, setup: Setup) -> None:
        try:
            executors = Executors(setup)
        except Exception as error:
            self._channel.send(_failure(error, "start", Watch()))
            return
        self._channel.send(executors.hello())
        with serial_blas():  # once, and not for each order
            for number in itertools.count(1):
                order, body = self._channel.receive()
                self._watches.pop(number - 1, None)
                self._current = self._watches.setdefault(number, Watch())
                ending = self._carry_out(order, body, executors, self._current)
                with self._reporting:
                    self._current = None
                self._channel.send(*ending)
                del body, ending
                executors.rest()

    def _carry_out(
        self, order: Order, body: bytes, executors: Executors, watch: Watch
    ) -> tuple[Ended, bytes]:
        try:
            with watching(watch):
                answer = orders.carry_out(order, body, executors, self._channel)
                if len(answer) > messages.PART_BYTES:
                    self._channel.send_parts(Part(), answer)
                    answer = b""
        except Stopped:
            return Ended(watch.paths), b""
        except ConnectionError:
            raise
        except Exception as error:
            ended = _failure(error, order.request_id, watch)
            return ended._replace(unfit=ended.unfit or executors.may_be_at_fault(error)), b""
        return Ended(watch.paths), answer

    def listen(self, control: socket.socket, setup: Setup) -> None:
        """Stops orders as the server asks, and reports progress. Returns when the server is gone,
        however it went."""
        seconds = _PROGRESS_SECONDS if setup.reports_progress else None
        while True:
            if not select.select([control], [], [], seconds)[0]:
                self._report()
            elif asked := control.recv(messages.ORDER_NUMBER.size, socket.MSG_WAITALL):
                [number] = messages.ORDER_NUMBER.unpack(asked)
                self._watches.setdefault(number, Watch()).stopped = True
            else:
                return

    def _report(self) -> None:
        with self._reporting:
            if watch := self._current:
                so_far = estimate(watch.estimate).model_dump() if watch.estimate else None
                self._channel.send(Progress(watch.share, so_far))


def _failure(error: Exception, request_id: str, watch: Watch) -> Ended:
    problem = faults.problem(error, request_id).model_dump_json()
    return Ended(watch.paths, problem, unfit=not isinstance(error, schema.VolkernError))


def serve(connection: socket.socket, control: socket.socket) -> None:
    """Returns when the server is gone. The caller must then end the process, work and all."""
    with contextlib.suppress(ConnectionError):
        setup, _ = (channel := _Channel(connection)).receive()
        os.nice(setup.niceness)  # before any thread starts, since on Linux each has its own
        worker = _Worker(channel)
        working = ThreadPoolExecutor(1, "orders").submit(worker.work, setup)
        working.add_done_callback(lambda _: os._exit(0))
        worker.listen(control, setup)
