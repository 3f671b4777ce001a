"""Speed and memory against the targets. Exits with 1 if one is missed."""

import argparse
import os
import platform
import re
import sys
from pathlib import Path

import QuantLib as ql

from benchmarks.speed import (
    books,
    columns,
    curves,
    exercise,
    fitting,
    gpu,
    grids,
    paths,
    scaling,
    scripts,
    service,
)
from benchmarks.speed.races import ONE_CORE, Row
from benchmarks.tables import DOCS, publish, table

TABLES = {
    "pricing": (
        *(paths.throughput, paths.against_philox, paths.payoffs, paths.python_peers),
        *(paths.time_to_error, paths.unlike_trades, paths.schemes),
        *(exercise.american_puts, exercise.chain, exercise.least_squares, fitting.calibration),
        *(columns.black_scholes_americans, columns.europeans),
    ),
    "scripts": (
        paths.leverage,
        paths.several_assets,
        scripts.scripted_asian,
        scripts.phoenix,
        scripts.scripted_barrier,
    ),
    "books": (books.whole_book, books.adjoints),
    "grids": (grids.choice,),
    "service": (
        *(service.request_rate, service.batch, service.isolation),
        *(service.overload, service.steady_memory, service.workers),
    ),
    "scaling": (scaling.start_up, scaling.tenfold),
}


def _hardware() -> str:
    info = Path("/proc/cpuinfo")
    names = re.findall(r"model name\s*: (.*)", info.read_text() if info.exists() else "")
    return (
        f"Measured on {os.cpu_count()} cores of {(names or [platform.machine()])[0]}, back end "
        f"`{ONE_CORE.backend}`, Python {platform.python_version()}, QuantLib {ql.__version__}."
    )


def _cells(row: Row) -> tuple[str, ...]:
    met = row.accurate and row.ratio >= row.target
    cells = *row[:3], f"{row.ratio:.3g}", f"{row.target:.3g}", "met" if met else "**missed**"
    print(*cells, sep=" | ", file=sys.stderr)
    return cells


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    names = [*TABLES, "gpu", *(run.__name__ for runs in TABLES.values() for run in runs)]
    parser.add_argument("--only", choices=names, nargs="+", help="tables, or single races")
    parser.add_argument("--write", action="store_true", help="update docs/performance.md")
    given, missed = parser.parse_args(), False
    chosen = set(given.only or (*TABLES, "gpu"))
    publish("performance.md", "hardware", _hardware(), write=given.write)
    for name, runs in TABLES.items():
        rows = [_cells(row) for run in runs if {name, run.__name__} & chosen for row in run()]
        missed |= any(row[-1] != "met" for row in rows)
        if name in chosen:
            text = table(("work", "volkern", "peer", "ratio", "target", ""), rows)
            publish("performance.md", name, text, write=given.write)
    if "gpu" in chosen:
        publish("performance.md", "gpu", f"{gpu.kernels()}\n\n{gpu.calls()}", write=given.write)
    if given.write and "pricing" in chosen:
        curves.draw(DOCS / "time_to_error.png")
    sys.exit(missed)


if __name__ == "__main__":
    main()
