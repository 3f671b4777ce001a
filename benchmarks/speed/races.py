"""The standard cases, and how runs are timed."""

import itertools
import math
import sys
import time
import tracemalloc
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import volkern

Json = dict[str, Any]
STANDARD = {"type": "heston", "v0": 0.04, "kappa": 1.5, "theta": 0.04, "sigma": 0.8, "rho": -0.7}
AAPL = {
    "type": "heston",
    "v0": 0.0642,
    "kappa": 1.491,
    "theta": 0.097,
    "sigma": 0.69,
    "rho": -0.468,
}
BASE = {"model": STANDARD, "market": {"spot": 100, "rate": 0.05}}
ASIAN = BASE | {
    "contract": {"type": "asian", "right": "call", "strike": 100, "expiry": 1, "fixings": 52}
}
ASIAN_PRICE, ASIAN_UNCERTAINTY = 5.44672, 1e-4  # by finite differences
AMERICAN_PUTS = {90: 2.80610, 100: 5.12094, 105: 7.13174, 110: 10.37850}  # each to 2e-4
EXAMPLE = Path(__file__).parents[2] / "examples/chain.csv"
ONE_CORE = volkern.Engine("cpu", threads=1)


class Row(NamedTuple):
    work: str
    ours: str
    peer: str
    ratio: float
    target: float
    accurate: bool = True


def forget() -> None:
    """Empties the engine's caches, so that a repeat gains nothing from the run before."""
    for name, module in list(sys.modules.items()):
        if name.startswith(
            ("volkern.paths", "volkern.transforms", "volkern.methods", "volkern.regression")
        ):
            for each in vars(module).values():
                if hasattr(each, "cache_info") and each.cache_info().maxsize:
                    each.cache_clear()


def race(*runs: Callable[[], Any], repeats: int = 5) -> list[tuple[float, Any]]:
    """Each run's best time and its result. They take turns, so that all see the same machine."""
    best: list[tuple[float, Any]] = [(math.inf, None)] * len(runs)
    for _, (i, run) in itertools.product(range(repeats), enumerate(runs)):
        forget()
        start = time.perf_counter()
        result = run()
        best[i] = min(best[i][0], time.perf_counter() - start), result
    return best


def cpu_seconds(run: Callable[[], float], repeats: int = 3) -> tuple[float, float]:
    """The least CPU time, and the result. Against a peer on every core, wall time would not do."""
    times = []
    for _ in range(repeats):
        start, value = time.process_time(), run()
        times.append(time.process_time() - start)
    return min(times), value


def peak(run: Callable[[], Any]) -> int:
    """The most bytes that a run holds at once."""
    tracemalloc.start()
    run()
    _, most = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    return most


def on_paths(count: int) -> Json:
    return ASIAN | {"method": {"type": "monte_carlo", "scheme": "ou", "paths": count, "steps": 52}}


def on_plain_paths(count: int) -> Json:
    """Without controls or conditioning, which is the work that the peers do."""
    request = on_paths(count)
    return request | {"method": request["method"] | {"variance_reduction": False}}


def american(right: str, strike: float, expiry: float) -> Json:
    return {
        "type": "vanilla",
        "right": right,
        "strike": strike,
        "expiry": expiry,
        "exercise": "american",
    }


def chain_of_48() -> list[Json]:
    """Calls and puts on four expiries, with quarterly cash dividends and three Greeks."""
    dividends = [{"time": 0.1 + quarter / 4, "cash": 0.5} for quarter in range(8)]
    shared = {"model": AAPL, "market": {"spot": 100, "rate": 0.04, "dividends": dividends}}
    shared |= {"tolerance": 0.005, "greeks": ["delta", "gamma", "vega"]}
    terms = itertools.product(("call", "put"), range(85, 111, 5), (0.25, 0.5, 1, 2))
    return [shared | {"contract": american(*term)} for term in terms]
