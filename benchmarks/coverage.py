"""Does `error` hold, and is it no wider than it need be?

Truth comes from another method: brute-force quadrature for `fourier`, `fourier` for paths and for
the PDE's Europeans, and otherwise the PDE at far finer sizes.
"""

import argparse
import os
import statistics
import sys
from collections.abc import Iterable
from concurrent.futures import ProcessPoolExecutor
from typing import NamedTuple
from unittest import mock

import volkern
from benchmarks import coverage_cases, quadrature
from benchmarks.coverage_cases import Json
from volkern_schema import Estimate

_FINER = 30  # times more accurate than the answer that it judges
_TRUTH_WORK = 15_000_000_000  # a truth that needs more is left unjudged
_MOST_REFUSED, _MOST_UNJUDGED = 0.02, 0.2  # past these shares, the study shows too little


class Trial(NamedTuple):
    seed: int
    method: str
    output: str
    miss: float
    error: float
    truth_error: float
    tolerance: float

    @property
    def judged(self) -> bool:
        """A truth that is not clearly better than the answer says nothing about it."""
        return self.truth_error <= max(self.error / 2, 1e-7)

    @property
    def holds(self) -> bool:
        return self.miss <= self.error + min(self.truth_error, 1e-7)


def truth(request: Json, found: dict[str, Estimate]) -> dict[str, Estimate]:
    if request["method"]["type"] == "fourier":
        return {"price": Estimate(value=quadrature.european(request), stderr=0, bias=0, error=0)}
    finer = request | {"method": {"type": "auto"}}
    finer["tolerance"] = max((found["price"].error or 0) / _FINER, 1e-5)
    if "greeks" in request:
        finer["greek_tolerance"] = request["greek_tolerance"] / _FINER
    with mock.patch("volkern.methods.method.PATIENT_WORK", _TRUTH_WORK):
        answer = volkern.price(finer)
    return {"price": answer.price, **answer.greeks}


def trials(seed: int) -> list[Trial]:
    """A trial for each output, or none if the payoff's variance is too great for paths.
    Every case is valid, so any other refusal is a fault, and is raised."""
    request = coverage_cases.case(seed)
    try:
        answer = volkern.price(request)
    except volkern.RequestError as error:
        [fault, *_] = error.errors
        on_paths = request["method"]["type"] == "monte_carlo"
        if on_paths and fault.field == "method.type" and "variance is infinite" in fault.message:
            return []
        raise
    found = {"price": answer.price, **answer.greeks}
    return [
        Trial(
            seed,
            request["method"]["type"],
            name,
            abs(found[name].value - true.value),
            found[name].error or 0,
            true.error or 0,
            request.get("tolerance", 1e-2) if name == "price" else 0.1 * abs(true.value) + 1e-9,
        )
        for name, true in truth(request, found).items()
    ]


def summary(own: Iterable[Trial]) -> tuple[int, float, float | None]:
    """How many were judged, the share within their error, and median error over median miss.
    For the medians each is in units of its tolerance, since contracts differ in scale."""
    judged = [trial for trial in own if trial.judged]
    large = [trial for trial in judged if trial.error > trial.tolerance / 10]
    width = None
    if large:
        width = statistics.median(t.error / t.tolerance for t in large) / statistics.median(
            t.miss / t.tolerance for t in large
        )
    return len(judged), statistics.mean(trial.holds for trial in judged), width


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--requests", type=int, default=600)
    parser.add_argument("--first-seed", type=int, default=7000)
    parser.add_argument("--method", choices=coverage_cases.METHODS, action="append")
    args = parser.parse_args()
    methods = args.method or coverage_cases.METHODS
    os.environ["VOLKERN_THREADS"] = "1"
    with ProcessPoolExecutor() as pool:
        seeds = range(args.first_seed, args.first_seed + args.requests)
        results = list(
            pool.map(trials, (s for s in seeds if coverage_cases.method_of(s) in methods))
        )
    every = [trial for result in results for trial in result]
    for trial in every:
        if trial.judged and not trial.holds:
            print(f"outside: {trial}")
    print(f"{len(results)} requests, of which {results.count([])} were refused")
    print(
        "| method | outputs | judged | not judged | within `error` | median error / median miss |"
    )
    print("| --- | --- | --- | --- | --- | --- |")
    passed = bool(every) and results.count([]) <= _MOST_REFUSED * len(results)
    for method in coverage_cases.METHODS:
        for kind in ("prices", "Greeks"):
            own = [
                t
                for t in every
                if t.method == method and (t.output == "price") == (kind == "prices")
            ]
            if own:
                count, share, width = summary(own)
                shown = f"{width:.1f}" if width else "-"
                cells = f"`{method}`", kind, count, len(own) - count, f"{share:.1%}", shown
                print(f"| {' | '.join(map(str, cells))} |")
                passed &= share >= 0.99 and (kind == "Greeks" or (width or 0) <= 10)
                passed &= len(own) - count <= _MOST_UNJUDGED * len(own)
    sys.exit(not passed)


if __name__ == "__main__":
    main()
