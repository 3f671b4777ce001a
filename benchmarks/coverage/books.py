"""The coverage of a book's totals, buckets and scenarios. Exits with 1 if it misses its aim.

A book on paths is judged by the same book on a grid, and one on finite differences by the
conditional PDE. Vol buckets have books of their own, in `quotes.py`.
"""

import argparse
import math
import sys
from collections import defaultdict
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from random import Random
from unittest import mock

import volkern
import volkern_schema as schema
from benchmarks.coverage import draws, quotes
from benchmarks.coverage.report import HEADER, METHOD_HOLDS, Row
from benchmarks.coverage.terms import ENGINE, Figure, Json, deviation
from benchmarks.coverage.trials import Trial
from benchmarks.tables import publish, table

_KINDS = "european", "digital", "barrier", "near barrier", "autocallable"
_ANSWER_WORK, _TRUTH_WORK = 100_000_000, 500_000_000


def book(seed: int) -> tuple[Json, str]:
    """One to three trades on one underlying, long and short, and the method that takes them."""
    rng = Random(seed)
    model, expiry = (
        draws.MODELS[rng.choice(["black_scholes", "heston"])](rng),
        draws.spread(rng, 0.05, 3),
    )
    width, method = (
        deviation(model, expiry),
        rng.choice(["monte_carlo"] * 3 + ["finite_difference"] * 2),
    )
    market = draws.market(rng, model, width, negative=rng.random() < 0.14)
    times = sorted(expiry * rng.uniform(0.1, 1.3) for _ in range(3))
    market["rate"] = [{"time": t, "zero_rate": market["rate"] + rng.gauss(0, 0.002)} for t in times]
    if rng.random() < 0.3:
        market["dividends"] = draws.late_dividends(rng, expiry)
    kinds: tuple[str, ...] = (*_KINDS, "american", "bermudan")
    if method == "monte_carlo" and rng.random() < 0.6:  # a regression for each knot is too slow
        model, kinds = draws.levered(rng, model, expiry, width), _KINDS
    contracts = [
        draws.contract(rng, rng.choice(kinds), expiry, width) for _ in range(rng.randint(1, 3))
    ]
    move = {"spot": {"X": width * rng.uniform(-0.5, 0.5)}, "days": rng.choice([0, 1, 100 * expiry])}
    return {
        "underlyings": {"X": {"model": model, "market": market}},
        "trades": [{"contract": c | {"quantity": rng.choice([-1, 1, 2])}} for c in contracts],
        "greeks": ["delta", "gamma"],
        "buckets": ["rate", "yield", "dividend", "knots"],
        "scenarios": [move],
        "seed": seed,
        "tolerance": draws.SPOT * width * draws.spread(rng, 2e-3, 1e-2),
        "greek_tolerance": draws.spread(rng, 0.03, 0.3),
    }, method


def _figures(request: Json, method: str, work: float) -> dict[str, Figure]:
    trades = [trade | {"method": {"type": method}} for trade in request["trades"]]
    with mock.patch("volkern.methods.method.PATIENT_WORK", work):
        answer: schema.RiskResponse = ENGINE.risk(request | {"trades": trades})
    listed: list[tuple[str, object]] = [("totals: price", answer.price)]
    listed += [(f"totals: {name}", greek) for name, greek in answer.greeks["X"].items()]
    listed += [("scenarios: change", each.change) for each in answer.scenarios]
    for kind, buckets in answer.buckets["X"].items():
        listed += [(f"buckets: {kind}[{i}]", bucket) for i, bucket in enumerate(buckets)]
    numbers = {name: Figure(vars(each)["value"], vars(each)["error"]) for name, each in listed}
    return {name: figure for name, figure in numbers.items() if figure.error}


def outcomes(seed: int) -> list[tuple[str, list[Trial]]]:
    """One book's method and trials, unless either method refuses it."""
    request, method = book(seed)
    judge = "finite_difference" if method == "monte_carlo" else "conditional_pde"
    finer = {
        "tolerance": request["tolerance"] / 50,
        "greek_tolerance": request["greek_tolerance"] / 50,
    }
    try:
        answer = _figures(request, method, _ANSWER_WORK)
        truths = _figures(request | finer, judge, _TRUTH_WORK)
    except volkern.RequestError:
        return []
    unknown = Figure(math.nan, math.inf)
    listed = [Trial(n, *own, None, *truths.get(n, unknown), judge) for n, own in answer.items()]
    return [(f"`{method}`", listed)]


def _rows(books: list[tuple[str, list[Trial]]]) -> Iterator[Row]:
    grouped = defaultdict[str, list[list[Trial]]](list)
    for kind, listed in books:
        for part in dict.fromkeys(trial.output.partition(":")[0] for trial in listed):
            grouped[f"{part}, {kind}"].append([t for t in listed if t.output.startswith(part)])
    for name, group in sorted(grouped.items()):
        yield Row(name, len(group), [trial for listed in group for trial in listed], METHOD_HOLDS)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--books", type=int, default=200)
    parser.add_argument("--chains", type=int, default=32, help="each has three books")
    parser.add_argument("--first-seed", type=int, default=920_000)
    parser.add_argument("--processes", type=int, help="default: one for each core")
    parser.add_argument("--write", action="store_true", help="put the table in docs/accuracy.md")
    args = parser.parse_args()
    books = []
    with ProcessPoolExecutor(args.processes) as pool:
        for study, count in ((outcomes, args.books), (quotes.outcomes, args.chains)):
            seeds = range(args.first_seed, args.first_seed + count)
            for seed, of_seed in zip(seeds, pool.map(study, seeds), strict=True):
                books += of_seed
                for kind, listed in of_seed:
                    for trial in (trial for trial in listed if trial.judged and not trial.holds):
                        print(f"outside: seed {seed}, {kind}, {trial}", flush=True)
    rows = list(_rows(books))
    text = table(("", "books", *HEADER[1:-1]), (row.cells()[:-1] for row in rows))
    publish("accuracy.md", "books", text, write=args.write)
    sys.exit(any(row.share < row.aim for row in rows))


if __name__ == "__main__":
    main()
