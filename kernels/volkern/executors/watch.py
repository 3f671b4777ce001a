"""Lets a caller stop a computation and see how far it is. It never changes the bits."""

import contextlib
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextvars import ContextVar, copy_context
from dataclasses import dataclass, field
from typing import NamedTuple, TypeVar

from volkern.devices.device import Device, Flag
from volkern.messages import Estimate

Answer = TypeVar("Answer")

_ESTIMATE_EVERY = 0.1  # seconds


class Stopped(BaseException):
    """Ends a computation that nobody waits for. Handlers of faults must let it through."""


@dataclass
class Watch:
    share: float = 0.0
    """The part of the work that is done. It is a guess, and never falls."""
    estimate: Estimate | None = None
    paths: int = 0
    estimated_at: float = 0.0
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


class _Span(NamedTuple):
    watch: Watch
    start: float
    width: float


_span: ContextVar[_Span | None] = ContextVar("span", default=None)


@contextlib.contextmanager
def _within(span: _Span | None) -> Iterator[None]:
    token = _span.set(span)
    try:
        yield
    finally:
        _span.reset(token)


def watching(watch: Watch) -> contextlib.AbstractContextManager[None]:
    return _within(_Span(watch, 0, 1))


def part(start: float, end: float) -> contextlib.AbstractContextManager[None]:
    """A stretch of the work, inside which shares from 0 to 1 stand for these of the whole."""
    span = _span.get()
    return _within(
        span and _Span(span.watch, span.start + start * span.width, (end - start) * span.width)
    )


def check() -> None:
    if (span := _span.get()) and span.watch.stopped:
        raise Stopped


def stoppable(device: Device, work: Callable[[int], Answer]) -> Answer:
    """Runs long kernels. `work` gets the address of a flag that is raised when the computation is
    stopped, and must wait for the kernels that read it. What it gives after a stop is not used."""
    flag, span = device.flag(), _span.get()
    flags = span.watch.flags if span else {}
    flags[flag.address] = flag

    def on_device() -> Answer:
        with device.in_use():
            return work(flag.address)

    try:
        check()
        on_main = threading.current_thread() is threading.main_thread()
        answer = _interruptibly(on_device, flag) if on_main else work(flag.address)
    finally:
        del flags[flag.address]
    check()
    return answer


def _interruptibly(work: Callable[[], Answer], flag: Flag) -> Answer:
    """Runs work on another thread, since a main thread inside a kernel does not see Ctrl-C."""
    with ThreadPoolExecutor(1) as pool:
        try:
            return pool.submit(copy_context().run, work).result()
        except KeyboardInterrupt:
            flag.host[0] = True
            raise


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
