"""What `volkern bench` measures."""

import timeit
from collections.abc import Iterator, Sequence
from functools import partial
from typing import Any, NamedTuple

from volkern import Engine
from volkern.api import tasks
from volkern_service.selfcheck import SPX_2026

_BASE = {"model": SPX_2026, "market": {"spot": 100, "rate": 0.04}}
_PUT = {"right": "put", "strike": 100, "expiry": 1.0}
_ASIAN = _BASE | {"contract": _PUT | {"type": "asian", "fixings": 52}}
_AMERICAN = _BASE | {"contract": _PUT | {"type": "vanilla", "exercise": "american"}}
_LADDERS: tuple[dict[str, dict[str, Any]], ...] = (
    {
        f"52-step Asian, {paths:,} paths": _ASIAN
        | {"method": {"type": "monte_carlo", "paths": paths, "steps": 52}}
        for paths in (10**power for power in range(4, 10))
    },
    {
        f"American put, within {tolerance:g}": _AMERICAN | {"tolerance": tolerance}
        for tolerance in (1e-2, 1e-3, 1e-4, 2e-5)
    },
)


class Timing(NamedTuple):
    name: str
    work: float
    seconds: list[float]
    """For each engine, the better of two runs, since the first may compile."""


def ladders(engines: Sequence[Engine], most_seconds: float) -> Iterator[Timing]:
    for ladder in _LADDERS:
        for name, request in ladder.items():
            runs = (partial(engine.price, request) for engine in engines)
            seconds = [min(timeit.repeat(run, number=1, repeat=2)) for run in runs]
            yield Timing(name, tasks.price(request).cost().work, seconds)
            if max(seconds) > most_seconds:
                break


def gpu_pays_from(timings: Sequence[Timing]) -> float:
    """Past the largest work on which the CPU, which comes first, won."""
    return 2 * max((each.work for each in timings if each.seconds[0] < each.seconds[1]), default=0)
