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
    chain_of_48,
    race,
)
from volkern_schema import BatchAnswer, PriceResponse


def american_puts() -> Iterator[Row]:
    process, asked = peers.heston_process(STANDARD, 0.05), {"greeks": ["delta", "gamma"]}
    asked |= {"tolerance": 1e-3, "boundary": True}
    requests = [BASE | {"contract": american("put", k, 1)} | asked for k in AMERICAN_PUTS]

    def price_each() -> list[PriceResponse]:
        """Each has a model of its own, so that none gains from another's caches."""
        models = (STANDARD | {"sigma": STANDARD["sigma"] + 1e-8 * i} for i in itertools.count())
        return [ONE_CORE.price(put | {"model": next(models)}) for put in requests]

    (seconds, answers), (peer_seconds, peer_prices) = race(
        price_each, lambda: [peers.american(process, "put", k, 365) for k in AMERICAN_PUTS]
    )
    ours, theirs = (
        max(abs(price - exact) for price, exact in zip(prices, AMERICAN_PUTS.values(), strict=True))
        for prices in ([answer.price.value for answer in answers], peer_prices)
    )
    yield Row(
        "four American puts within 1e-3, with delta, gamma and the boundary",
        f"{seconds:.3f} s, off by {ours:.0e}",
        f"{peer_seconds:.3f} s, off by {theirs:.0e}",
        peer_seconds / seconds,
        3,
        ours <= 1e-3 and not any(answer.warnings for answer in answers),
    )
    (seconds, answer), (peer_seconds, _) = race(
        lambda: ONE_CORE.price(BASE | {"contract": american("put", 100, 1), "greeks": "all"}),
        lambda: peers.american(process, "put", 100, 365),
    )
    shown = f"{seconds:.2f} s", f"{peer_seconds:.3f} s, the price alone"
    work = "an American put with all 13 Greeks"
    yield Row(work, *shown, peer_seconds / seconds, 0.3, not answer.warnings)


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
    requests, process = chain_of_48(), peers.heston_process(AAPL, 0.04)

    def peer() -> None:
        for request in requests:
            right, strike, expiry = (request["contract"][n] for n in ("right", "strike", "expiry"))
            due = (paid for paid in request["market"]["dividends"] if paid["time"] < expiry)
            dividends = [(round(365 * paid["time"]), paid["cash"]) for paid in due]
            peers.american(process, right, strike, round(365 * expiry), dividends=dividends)

    (seconds, book), (peer_seconds, _) = race(lambda: ONE_CORE.price_batch(requests), peer)
    yield Row(
        "48 Americans with dividends, and three Greeks",
        f"{seconds:.2f} s, largest `error` {max(each.price.error for each in book.results):.0e}",
        f"{peer_seconds:.2f} s, prices alone",
        peer_seconds / seconds,
        30,
        all(isinstance(each, BatchAnswer) and not each.warnings for each in book.results),
    )
