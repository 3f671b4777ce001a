"""What `volkern bench` measures: each kind of work, at growing sizes, on each device."""

import itertools
import math
import timeit
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any, NamedTuple

from volkern import Engine
from volkern.api.pricing import prepare
from volkern.devices import open_device
from volkern.devices.device import Workload
from volkern_schema import PriceRequest
from volkern_service.selfcheck import SPX_2026

_SPOT, _RATE, _STEPS = 100, 0.04, 52
_BASE = {"model": SPX_2026, "market": {"spot": _SPOT, "rate": _RATE}}
_PUT = {"right": "put", "strike": _SPOT, "expiry": 1.0}
_AMERICAN = _PUT | {"type": "vanilla", "exercise": "american"}
_PLAIN_BATCH = 2**24  # paths at a time, which is enough to fill a GPU


class Rung(NamedTuple):
    """One size of one kind of work."""

    name: str
    requests: list[dict[str, Any]]
    paths: int = 0
    """The number of paths, where the work is an Asian, which plain array code can also price."""


def _asian(paths: int) -> Rung:
    request = _BASE | {"contract": _PUT | {"type": "asian", "fixings": _STEPS}}
    request["method"] = {"type": "monte_carlo", "paths": paths, "steps": _STEPS}
    return Rung(f"{_STEPS}-step Asian, {paths:,} paths", [request], paths)


def _americans(count: int) -> Rung:
    """A chain of Americans: both rights on four expiries, and as many strikes as it takes."""
    dividends = [{"time": 0.1 + quarter / 4, "cash": 0.5} for quarter in range(8)]
    shared: dict[str, Any] = {
        "model": SPX_2026,
        "market": _BASE["market"] | {"dividends": dividends},
    }
    shared |= {"greeks": ["delta", "gamma", "vega"], "tolerance": 0.005}
    strikes = [85 + 30 * i / math.ceil(count / 8) for i in range(math.ceil(count / 8))]
    terms = itertools.product(strikes, (1.0, 0.25, 0.5, 2.0), ("put", "call"))
    contracts = [_AMERICAN | {"strike": k, "expiry": t, "right": right} for k, t, right in terms]
    requests = [shared | {"contract": contract} for contract in contracts[:count]]
    return Rung(f"Americans with three Greeks, {count:,}", requests)


def _least_squares(paths: int) -> Rung:
    method = {"type": "monte_carlo", "basis": "polynomial", "paths": paths, "steps": 50}
    request = _BASE | {"contract": _AMERICAN, "method": method}
    return Rung(f"least squares on 50 dates, {paths:,} paths", [request])


_LADDERS: dict[Workload, tuple[Callable[[int], Rung], tuple[int, ...]]] = {
    Workload.PATHS: (_asian, tuple(10**power for power in range(4, 10))),
    Workload.GRID: (_americans, (1, 48, 192, 768)),
    Workload.REGRESSION: (_least_squares, (10**4, 10**5, 10**6, 10**7)),
}


def plain_asian(xp: Any, paths: int) -> float:
    """The Asian as one would write it in array code, with Euler's step, the cheapest there is."""
    v0, kappa, theta, sigma, rho = (SPX_2026[n] for n in ("v0", "kappa", "theta", "sigma", "rho"))
    random, step, payoff_sum = xp.random.default_rng(0), 1 / _STEPS, 0.0
    for first in range(0, paths, _PLAIN_BATCH):
        count = min(_PLAIN_BATCH, paths - first)
        log_growth, variance, total = xp.zeros((3, count), "f4")
        variance += v0
        for _ in range(_STEPS):
            first_shock, second_shock = random.standard_normal((2, count), dtype="f4")
            positive = xp.maximum(variance, 0)
            deviation = xp.sqrt(positive * step)
            shock = rho * first_shock + math.sqrt(1 - rho**2) * second_shock
            log_growth += (_RATE - positive / 2) * step + deviation * shock
            variance += kappa * step * (theta - positive) + sigma * deviation * first_shock
            total += xp.exp(log_growth)
        payoff_sum += float(xp.maximum(1 - total / _STEPS, 0).sum(dtype="f8"))
    return _SPOT * math.exp(-_RATE) * payoff_sum / paths


class Timing(NamedTuple):
    workload: Workload
    rung: Rung
    work: float
    """The rung's work, as `auto` weighs it."""
    seconds: list[float | None]
    """The time of each engine, and then of plain array code on the last one's device. None if not
    run."""


def _seconds(run: Callable[[], Any]) -> float:
    """The seconds of the faster of two runs, since the first may compile."""
    return min(timeit.repeat(run, number=1, repeat=2))


def ladders(engines: Sequence[Engine], most_seconds: float) -> Iterator[Timing]:
    """Times each workload at growing sizes. An engine, or plain array code, stops once a run takes
    it more than `most_seconds`."""
    xp = open_device(engines[-1].backend).xp
    for workload, (make, sizes) in _LADDERS.items():
        climbing = [True] * len(engines) + [workload is Workload.PATHS]
        for rung in map(make, sizes):
            runs: list[Callable[[], Any]] = [partial(e.price_batch, rung.requests) for e in engines]
            runs.append(partial(plain_asian, xp, rung.paths))
            pairs = zip(runs, climbing, strict=True)
            seconds = [_seconds(run) if still else None for run, still in pairs]
            problems = (prepare(PriceRequest(**request)).problem for request in rung.requests)
            yield Timing(workload, rung, sum(p.parallel_work() for p in problems), seconds)
            climbing = [taken is not None and taken <= most_seconds for taken in seconds]
            if not any(climbing[:-1]):
                break


def crossovers(timings: Sequence[Timing]) -> dict[Workload, float]:
    """The crossover of each workload: twice the largest work on which the CPU, the first engine,
    won."""
    works = {timing.workload: 0.0 for timing in timings}
    for workload, _, work, (cpu, gpu, _) in timings:
        if cpu is not None and (gpu is None or cpu < gpu):
            works[workload] = max(works[workload], 2 * work)
    return works


def header(engines: Sequence[Engine]) -> str:
    """The top of a Markdown table, with the hardware above it."""
    cpu, last = engines[0], open_device(engines[-1].backend)
    plain = "plain CuPy" if last.concurrent else "plain NumPy"
    names = ["work", *(f"`{e.backend}`" for e in engines), plain, "path-steps a second"]
    names += ["against the CPU"] * (len(engines) - 1) + [f"against {plain}"]
    card = f", and {last.hardware}" if last.concurrent else ""
    lines = f"Measured on `{cpu.backend}` with {cpu.threads} threads{card}.", ""
    return "\n".join([*lines, _line(names), _line(["---"] * len(names))])


def row(timing: Timing) -> str:
    """One timing as a row of the Markdown table. The rate and the ratios are those of the last
    engine."""
    *slower, ours, plain = timing.seconds
    cells = [timing.rung.name, *(f"{s:.3g} s" if s else "" for s in timing.seconds)]
    cells.append(f"{timing.rung.paths * _STEPS / ours:.2g}" if ours and timing.rung.paths else "")
    return _line(cells + [f"{s / ours:.3g}" if s and ours else "" for s in (*slower, plain)])


def _line(cells: Sequence[str]) -> str:
    return f"| {' | '.join(cells)} |"
