"""Lets a caller stop a computation and see how far it is. It never changes the bits."""

import contextlib
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextvars import ContextVar, copy_context
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Self, TypeVar

from volkern.devices.device import Device, Flag, Launch
from volkern.messages import Estimate

Answer = TypeVar("Answer")
Value = TypeVar("Value")

_ESTIMATE_EVERY = 0.1  # seconds


class Stopped(BaseException):
    """Ends a computation that nobody waits for. Handlers of faults must let it through."""


@dataclass(kw_only=True)
class _Stop:
    """What ends some work once it is set."""

    flags: dict[int, Flag] = field(default_factory=dict)
    """The stop flags of the kernels that are running for it, by address."""
    _stopped: bool = False

    @property
    def stopped(self) -> bool:
        return self._stopped

    @stopped.setter
    def stopped(self, stopped: bool) -> None:
        self._stopped = stopped
        for flag in self.flags.copy().values():
            flag.host[0] = stopped


@dataclass
class Watch(_Stop):
    share: float = 0.0
    """The part of the work that is done. It is a guess, and never falls."""
    estimate: Estimate | None = None
    paths: int = 0
    estimated_at: float = 0.0


class _Span(NamedTuple):
    watch: Watch
    start: float
    width: float


_span: ContextVar[_Span | None] = ContextVar("span", default=None)
_stops: ContextVar[tuple[_Stop, ...]] = ContextVar("stops", default=())


@contextlib.contextmanager
def _setting(variable: ContextVar[Value], value: Value) -> Iterator[None]:
    token = variable.set(value)
    try:
        yield
    finally:
        variable.reset(token)


@contextlib.contextmanager
def watching(watch: Watch) -> Iterator[None]:
    with _setting(_span, _Span(watch, 0, 1)), _setting(_stops, (watch,)):
        yield


def part(start: float, end: float) -> contextlib.AbstractContextManager[None]:
    """A stretch of the work, inside which shares from 0 to 1 stand for these of the whole."""
    span = _span.get()
    return _setting(
        _span,
        span and _Span(span.watch, span.start + start * span.width, (end - start) * span.width),
    )


def check() -> None:
    for stop in _stops.get():
        if stop.stopped:
            raise Stopped


class Delegated:
    """A block that hands work to a pool of threads. Work that is left when the block ends is
    stopped, so that none outlasts a fault or Ctrl-C, which only the main thread sees."""

    def __init__(self, pool: ThreadPoolExecutor) -> None:
        self._pool, self._stop = pool, _Stop()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self._stop.stopped = True

    def submit(self, work: Callable[..., Answer], *arguments: Any) -> Future[Answer]:
        def run() -> Answer:
            _stops.set((*_stops.get(), self._stop))
            check()
            return work(*arguments)

        return self._pool.submit(copy_context().run, run)


def stoppable(device: Device, work: Callable[[int], Answer]) -> Answer:
    """Runs long kernels. `work` gets the address of a flag that is raised when the computation is
    stopped, and must wait for the kernels that read it. What it gives after a stop is not used."""

    def on_device() -> Answer:
        with device.in_use():
            return stoppable(device, work)

    if threading.current_thread() is threading.main_thread():  # in a kernel it sees no Ctrl-C
        with ThreadPoolExecutor(1) as pool, Delegated(pool) as helper:
            return helper.submit(on_device).result()
    flag, stops = device.flag(), _stops.get()
    for stop in stops:
        stop.flags[flag.address] = flag
    try:
        check()
        answer = work(flag.address)
    finally:
        for stop in stops:
            del stop.flags[flag.address]
    check()
    return answer


def run_stoppably(device: Device, teams: int, launches: Sequence[Launch]) -> None:
    """Runs launches of which some are long, and waits for them."""

    def work(stop: int) -> None:
        told = (
            Launch(kernel, {**fields, "stop": stop} if is_long else fields)
            for kernel, fields, is_long in launches
        )
        device.run(teams, *told)
        device.to_host(device.xp.zeros(1))

    stoppable(device, work)


def wants_estimate() -> bool:
    """Whether an estimate is due. It is only where one price is the whole of the work."""
    span = _span.get()
    return bool(
        span and span.width == 1 and time.monotonic() > span.watch.estimated_at + _ESTIMATE_EVERY
    )


def report(share: float, estimate: Estimate | None = None) -> None:
    if span := _span.get():
        span.watch.share = max(span.watch.share, span.start + min(share, 1) * span.width)
        if estimate and span.width == 1:
            span.watch.estimate, span.watch.estimated_at = estimate, time.monotonic()


def count_paths(paths: int) -> None:
    if span := _span.get():
        span.watch.paths += paths
