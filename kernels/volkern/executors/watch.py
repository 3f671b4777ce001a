"""Lets a caller stop a computation and see how far it is. It never changes the bits."""

import contextlib
import time
from collections.abc import Iterator
from contextvars import ContextVar
from dataclasses import dataclass
from typing import NamedTuple

from volkern.messages import Estimate

_ESTIMATE_EVERY = 0.1  # seconds


class Stopped(BaseException):
    """Ends a computation that nobody waits for. Handlers of faults must let it through."""


@dataclass
class Watch:
    stopped: bool = False
    share: float = 0.0
    """Of the work that is done. It is a guess, and never falls."""
    estimate: Estimate | None = None
    paths: int = 0
    estimated_at: float = 0.0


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
    """Inside it, shares from 0 to 1 stand for these of the whole."""
    span = _span.get()
    return _within(
        span and _Span(span.watch, span.start + start * span.width, (end - start) * span.width)
    )


def check() -> None:
    if (span := _span.get()) and span.watch.stopped:
        raise Stopped


def wants_estimate() -> bool:
    """Only where one price is the whole of the work."""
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
