"""Starting up, and what ten times the size costs."""

import subprocess
import sys
import tracemalloc
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.speed.races import (
    ASIAN,
    BASE,
    ONE_CORE,
    Json,
    Row,
    american,
    forget,
    on_paths,
    race,
)


def start_up() -> Iterator[Row]:
    example = Path(__file__).parents[2] / "examples/european_put.json"
    commands = (
        [Path(sys.executable).with_name("volkern"), "price", example],
        [sys.executable, "-c", "import numpy, scipy.special; from pydantic import BaseModel"],
    )
    runs = (partial(subprocess.check_output, command) for command in commands)
    (ours, _), (imports, _) = race(*runs, repeats=9)
    shown = f"{ours:.2f} s", f"{imports:.2f} s (importing NumPy, `scipy.special`, pydantic)"
    yield Row("`volkern price` on a European", *shown, imports / ours, 1 / 1.5)


def _on_grid(dates: int, points: int) -> Json:
    contract = american("put", 100, 1) | {"exercise": dates}
    method = {"type": "conditional_pde", "grid": points}
    return BASE | {"contract": contract, "method": method, "tolerance": 0.1}


def _fixings(count: int) -> Json:
    method = {"type": "monte_carlo", "paths": 200_000, "steps": count}
    return ASIAN | {"contract": ASIAN["contract"] | {"fixings": count}, "method": method}


def _book(count: int) -> list[Json]:
    return [
        BASE | {"contract": american("put", k, 1)} for k in np.linspace(80, 120, count).tolist()
    ]


def _chain(strikes: int) -> bytes:
    rows = (
        f"{days},{100 * np.exp(k):.6f},{0.2 - 0.1 * k + 0.1 * k * k:.6f}\n"
        for days in range(60, 601, 60)
        for k in np.linspace(-0.3, 0.2, strikes)
    )
    return ("days,strike,iv\n" + "".join(rows)).encode()


def _peak(run: Callable[[], Any]) -> int:
    forget()
    tracemalloc.start()
    run()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def tenfold() -> Iterator[Row]:
    """The ratio is the growth that the job needs, over the larger of the two that it shows."""
    fit = partial(ONE_CORE.calibrate, spot=100, rate=0, starts=1)
    cases: dict[str, tuple[Callable[..., Any], Callable[[int], Any], int, float]] = {
        "paths": (ONE_CORE.price, on_paths, 10**6, 10),
        "fixings": (ONE_CORE.price, _fixings, 52, 10),
        "exercise dates": (ONE_CORE.price, lambda n: _on_grid(n, 512), 50, 10),
        "grid points": (ONE_CORE.price, lambda n: _on_grid(50, n), 400, 14),  # n log n
        "Americans in a batch": (ONE_CORE.price_batch, _book, 20, 10),
        "rows of a chain": (fit, _chain, 200, 10),
    }
    for name, (call, request, size, needed) in cases.items():
        small, large = (partial(call, request(n)) for n in (size, 10 * size))
        (before, _), (after, _) = race(small, large, repeats=2)
        time, memory = after / before, _peak(large) / _peak(small)
        shown = f"{time:.1f} times the time, {memory:.1f} times the memory", f"{needed} times"
        yield Row(f"ten times the {name}", *shown, needed / max(time, memory), 0.9)
