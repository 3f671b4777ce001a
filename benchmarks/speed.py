"""Speed and memory, as ratios to QuantLib in the same run. Exits with 1 if a target is missed."""

import argparse
import itertools
import math
import subprocess
import sys
import time
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, NamedTuple

import volkern
from benchmarks import peers
from volkern.paths import chi_square
from volkern_schema import BatchAnswer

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
AMERICAN_PUTS = {90: 2.80610, 100: 5.12094, 105: 7.13174, 110: 10.37850}  # each to 2e-4
ONE_CORE = volkern.Engine("cpu", threads=1)


class Row(NamedTuple):
    work: str
    ours: str
    peer: str
    ratio: float
    target: float
    accurate: bool = True


def race(*runs: Callable[[], Any], repeats: int = 3) -> list[tuple[float, Any]]:
    """Each run's best time and its result. They take turns, so that all see the same machine."""
    best: list[tuple[float, Any]] = [(math.inf, None)] * len(runs)
    for _, (i, run) in itertools.product(range(repeats), enumerate(runs)):
        chi_square.table.cache_clear()
        start = time.perf_counter()
        result = run()
        best[i] = min(best[i][0], time.perf_counter() - start), result
    return best


def _paths(count: int) -> Json:
    return ASIAN | {"method": {"type": "monte_carlo", "scheme": "ou", "paths": count, "steps": 52}}


def throughput() -> Iterator[Row]:
    count, peer_count, two = 2_000_000, 40_000, volkern.Engine("cpu", threads=2)
    (ours, _), (both, _), (peer, _) = race(
        lambda: ONE_CORE.price(_paths(count)),
        lambda: two.price(_paths(count)),
        lambda: peers.weekly_asian(STANDARD, 0.05, peer_count, control=False).NPV(),
    )
    rate, both_rate, peer_rate = (
        52e-6 * count / ours,
        52e-6 * count / both,
        52e-6 * peer_count / peer,
    )
    target = 20 if ONE_CORE.backend == "cpu-avx512" else 10
    shown = f"{rate:.1f} M steps/s"
    yield Row("52-step Asian, `ou`", shown, f"{peer_rate:.2f} M steps/s", rate / peer_rate, target)
    yield Row(
        "the same on two threads",
        f"{both_rate:.1f} M steps/s",
        f"{shown} (one thread)",
        ours / both,
        1.7,
    )


def schemes() -> Iterator[Row]:
    """Against the fastest of QuantLib's schemes of each name."""
    exact = [f"BroadieKayaExactScheme{rule}" for rule in ("Lobatto", "Laguerre", "Trapezoidal")]
    call = {"type": "vanilla", "right": "call", "strike": 100, "expiry": 1}
    for name, theirs, steps, count, peer_count in (
        ("euler", ["FullTruncation"], 52, 1_000_000, 20_000),
        ("qe", ["QuadraticExponential", "QuadraticExponentialMartingale"], 52, 1_000_000, 20_000),
        ("broadie_kaya", exact, 1, 30_000, 200),
    ):
        method = {"scheme": name, "steps": steps, "paths": count, "variance_reduction": False}
        request = BASE | {"contract": call, "method": {"type": "monte_carlo"} | method}
        (seconds, _), *others = race(
            partial(ONE_CORE.price, request),
            *(partial(peers.european_on_paths, STANDARD, s, steps, peer_count) for s in theirs),
        )
        ours, peer = 1e6 * seconds / count, 1e6 * min(each for each, _ in others) / peer_count
        shown = f"{ours:.3g} µs a path", f"{peer:.3g} µs a path"
        yield Row(f"`{name}`, {steps} step{'s' * (steps > 1)}", *shown, peer / ours, 10)


def time_to_error() -> Iterator[Row]:
    # With no bias asked for, the error that the engine refines is three standard errors.
    request = ASIAN | {"method": {"type": "monte_carlo", "steps": 52}, "tolerance": 3e-4}

    def peer() -> float:
        option = peers.weekly_asian(STANDARD, 0.05, 40_000, control=True)
        option.NPV()
        return float(option.errorEstimate())

    (seconds, price), (peer_seconds, peer_error) = race(lambda: ONE_CORE.price(request).price, peer)
    scaled = peer_seconds * (peer_error / 1e-4) ** 2
    shown = f"{seconds:.2f} s, off by {abs(price.value - 5.44672):.0e}"
    yield Row(
        "that Asian to a standard error of 1e-4",
        shown,
        f"{scaled:.0f} s (scaled)",
        scaled / seconds,
        100,
        price.stderr <= 1e-4,
    )


def _american(right: str, strike: float, expiry: float) -> Json:
    return {
        "type": "vanilla",
        "right": right,
        "strike": strike,
        "expiry": expiry,
        "exercise": "american",
    }


def american_puts() -> Iterator[Row]:
    process = peers.heston_process(STANDARD, 0.05)
    for strike, exact in AMERICAN_PUTS.items():
        request = BASE | {"contract": _american("put", strike, 1), "tolerance": 1e-3}
        (seconds, price), (peer_seconds, peer_price) = race(
            lambda request=request: ONE_CORE.price(request).price,
            lambda strike=strike: peers.american(process, "put", strike, 365, (200, 200, 100)),
        )
        yield Row(
            f"American put at {strike}",
            f"{seconds:.2f} s, off by {abs(price.value - exact):.0e}, `error` {price.error:.0e}",
            f"{peer_seconds:.2f} s, off by {abs(peer_price - exact):.0e}",
            peer_seconds / seconds,
            2,
            max(abs(price.value - exact), price.error) <= 1e-3,
        )


def least_squares() -> Iterator[Row]:
    count, method = 100_000, {"type": "monte_carlo", "basis": {"type": "polynomial", "degree": 3}}
    request = {
        "model": {"type": "black_scholes", "vol": 0.4},
        "market": {"spot": 36, "rate": 0.06},
        "contract": _american("put", 40, 1),
        "method": method | {"paths": count, "steps": 50},
    }
    (seconds, price), (peer_seconds, peer_price) = race(
        lambda: ONE_CORE.price(request).price, lambda: peers.least_squares(count, 50)
    )
    shown = f"{seconds:.2f} s, {price.value:.3f}", f"{peer_seconds:.1f} s, {peer_price:.3f}"
    work, close = "least squares, 100,000 paths and 50 dates", abs(price.value - 7.101) < 0.07
    yield Row(work, *shown, peer_seconds / seconds, 20, close)


def chain() -> Iterator[Row]:
    times = [0.1 + quarter / 4 for quarter in range(8)]
    market = {"spot": 100, "rate": 0.04, "dividends": [{"time": t, "cash": 0.5} for t in times]}
    terms = list(itertools.product(("call", "put"), range(85, 111, 5), (0.25, 0.5, 1, 2)))
    shared = {
        "model": AAPL,
        "market": market,
        "tolerance": 0.005,
        "greeks": ["delta", "gamma", "vega"],
    }
    process = peers.heston_process(AAPL, 0.04)

    def peer() -> None:
        for right, strike, expiry in terms:
            paid = [(round(365 * t), 0.5) for t in times if t < expiry]
            peers.american(process, right, strike, round(365 * expiry), dividends=paid)

    (seconds, book), (peer_seconds, _) = race(
        lambda: ONE_CORE.price_batch(shared | {"contract": _american(*each)} for each in terms),
        peer,
    )
    yield Row(
        "48 Americans with dividends, and three Greeks",
        f"{seconds:.2f} s, largest `error` {max(each.price.error for each in book.results):.0e}",
        f"{peer_seconds:.2f} s, prices alone",
        peer_seconds / seconds,
        3,
        all(isinstance(each, BatchAnswer) and not each.warnings for each in book.results),
    )


def memory() -> Iterator[Row]:
    def peak(count: int) -> float:
        code = (
            f"import resource, volkern; volkern.price({_paths(count)!r});"
            "print(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss)"
        )
        return int(subprocess.check_output([sys.executable, "-c", code])) / 1024

    small, large = peak(10**7), peak(10**8)
    shown = f"{large:.0f} MiB", f"{small:.0f} MiB (10 million)"
    yield Row("peak memory at 100 million paths", *shown, small / large, 1 / 1.1)


def main() -> None:
    every = {
        f.__name__: f
        for f in (throughput, schemes, time_to_error, american_puts, least_squares, chain, memory)
    }
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=every, action="append")
    print(f"Back end {ONE_CORE.backend}\n")
    names, missed = parser.parse_args().only or every, False
    print("| work | volkern | QuantLib | ratio | target | |\n| --- | --- | --- | --- | --- | --- |")
    for row in (row for name in names for row in every[name]()):
        met = row.accurate and row.ratio >= row.target
        missed |= not met
        cells = *row[:3], f"{row.ratio:.3g}", f"{row.target:.3g}", "met" if met else "MISSED"
        print(f"| {' | '.join(cells)} |", flush=True)
    sys.exit(missed)


if __name__ == "__main__":
    main()
