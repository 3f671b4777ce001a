"""Early exercise."""

import itertools
from collections.abc import Iterator

from benchmarks import peers
from benchmarks.speed.races import (
    AAPL,
    AMERICAN_PUTS,
    BASE,
    ONE_CORE,
    STANDARD,
    Row,
    american,
    race,
)
from volkern_schema import BatchAnswer


def american_puts() -> Iterator[Row]:
    process = peers.heston_process(STANDARD, 0.05)
    for strike, exact in AMERICAN_PUTS.items():
        request = BASE | {"contract": american("put", strike, 1), "tolerance": 1e-3}
        request |= {"greeks": ["delta", "gamma"], "boundary": True}
        (seconds, price), (peer_seconds, peer_price) = race(
            lambda request=request: ONE_CORE.price(request).price,
            lambda strike=strike: peers.american(process, "put", strike, 365),
        )
        yield Row(
            f"American put at {strike}, with delta, gamma and the boundary",
            f"{seconds:.3f} s, off by {abs(price.value - exact):.0e}, `error` {price.error:.0e}",
            f"{peer_seconds:.3f} s, off by {abs(peer_price - exact):.0e}",
            peer_seconds / seconds,
            1,
            max(abs(price.value - exact), price.error) <= 1e-3,
        )


def least_squares() -> Iterator[Row]:
    count, method = 100_000, {"type": "monte_carlo", "basis": {"type": "polynomial", "degree": 3}}
    request = {
        "model": {"type": "black_scholes", "vol": 0.4},
        "market": {"spot": 36, "rate": 0.06},
        "contract": american("put", 40, 1),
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
        lambda: ONE_CORE.price_batch(shared | {"contract": american(*each)} for each in terms),
        peer,
    )
    yield Row(
        "48 Americans with dividends, and three Greeks",
        f"{seconds:.2f} s, largest `error` {max(each.price.error for each in book.results):.0e}",
        f"{peer_seconds:.2f} s, prices alone",
        peer_seconds / seconds,
        10,
        all(isinstance(each, BatchAnswer) and not each.warnings for each in book.results),
    )
