"""Monte Carlo."""

from collections.abc import Iterator
from functools import partial

import numpy as np

import volkern
from benchmarks import peers
from benchmarks.speed.races import (
    ASIAN,
    ASIAN_PRICE,
    ASIAN_UNCERTAINTY,
    BASE,
    EXAMPLE,
    ONE_CORE,
    STANDARD,
    Row,
    on_plain_paths,
    race,
)
from volkern.devices import open_device
from volkern.devices.device import Launch, teams_for
from volkern.paths.draws import Draws, Purpose


def throughput() -> Iterator[Row]:
    count, peer_count, two = 8_000_000, 100_000, volkern.Engine("cpu", threads=2)
    (ours, _), (both, _), (peer, _) = race(
        lambda: ONE_CORE.price(on_plain_paths(count)),
        lambda: two.price(on_plain_paths(count)),
        lambda: peers.weekly_asian(STANDARD, 0.05, peer_count, control=False).NPV(),
    )
    rate, both_rate, peer_rate = (
        52e-6 * count / ours,
        52e-6 * count / both,
        52e-6 * peer_count / peer,
    )
    shown = f"{rate:.1f} M steps/s"
    yield Row("52-step Asian, `ou`", shown, f"{peer_rate:.2f} M steps/s", rate / peer_rate, 55)
    yield Row(
        "the same on two threads",
        f"{both_rate:.1f} M steps/s",
        f"{shown} (one thread)",
        ours / both,
        1.85,
    )


def against_philox() -> Iterator[Row]:
    """A step takes one draw of four words. The peer is the kernel that only draws, and turns two of
    the words into uniforms, on so few paths that they stay in the cache."""
    count, paths, calls, device = 2_000_000, 2**15, 2000, open_device("cpu")
    out, first = np.empty((2, paths), np.float32), Draws(0, Purpose.PRICE).address(0)
    launch = Launch("resampling_uniforms", {"out": out, "paths": paths, "first": first})

    def draw() -> None:
        device.run(teams_for(paths), *[launch] * calls)

    (ours, _), (alone, _) = race(lambda: ONE_CORE.price(on_plain_paths(count)), draw)
    rate, draws = 52e-6 * count / ours, 1e-6 * paths * calls / alone
    shown = f"{rate:.0f} M steps/s", f"{draws:.0f} M draws/s (Philox alone)"
    yield Row("that Asian's steps, as a share of Philox's draws", *shown, rate / draws, 0.7)


def leverage() -> Iterator[Row]:
    """A fit to the example chain, against its own Heston parameters on the same steps."""
    fit, count, steps = ONE_CORE.calibrate(EXAMPLE, model="slv"), 1_000_000, 128
    heston = {name: fit.model[name] for name in STANDARD} | {"type": "heston"}
    contract = ASIAN["contract"] | {"strike": fit.market["spot"], "fixings": 12}
    method = {"type": "monte_carlo", "paths": count, "steps": steps, "variance_reduction": False}
    request = {"market": fit.market, "contract": contract, "method": method}
    (ours, _), (plain, _) = race(
        *(partial(ONE_CORE.price, request | {"model": model}) for model in (fit.model, heston))
    )
    rate, plain_rate = (1e-6 * count * steps / seconds for seconds in (ours, plain))
    shown = f"{rate:.0f} M steps/s", f"{plain_rate:.0f} M steps/s (its Heston model)"
    yield Row("paths of a fitted `slv`", *shown, plain / ours, 0.5)


def several_assets() -> Iterator[Row]:
    """Three Heston assets on daily steps, against one under the default scheme."""
    count, steps, put = 100_000, 252, {"right": "put", "strike": 100, "expiry": 1}
    method = {"type": "monte_carlo", "paths": count, "steps": steps, "variance_reduction": False}
    one = BASE | {"contract": put | {"type": "vanilla"}, "method": method}
    correlation = [[1, 0.5, 0.4], [0.5, 1, 0.6], [0.4, 0.6, 1]]
    three = one | {
        "model": {"type": "multi_asset", "assets": [BASE["model"]] * 3, "correlation": correlation},
        "market": BASE["market"] | {"spot": [100] * 3},
        "contract": put | {"type": "rainbow", "on": "min"},
    }
    (ours, _), (alone, _) = race(*(partial(ONE_CORE.price, request) for request in (three, one)))
    rate, one_rate = 3e-6 * count * steps / ours, 1e-6 * count * steps / alone
    shown = f"{rate:.0f} M steps/s", f"{one_rate:.0f} M steps/s (one asset)"
    yield Row("steps of each of three Heston assets", *shown, rate / one_rate, 0.5)


def payoffs() -> Iterator[Row]:
    method = {"type": "monte_carlo", "paths": 1_000_000, "steps": 60, "variance_reduction": False}
    levels = {"autocall_level": 130, "coupon_level": 90, "strike": 100, "knock_in_level": 60}
    note = {"type": "autocallable", "observations": 60, "knock_in_monitoring": 60, "expiry": 5}
    note |= levels | {"coupon": 0.005, "memory": True}
    (ours, _), (asian, _) = race(
        *(
            partial(ONE_CORE.price, BASE | {"contract": contract, "method": method})
            for contract in (note, ASIAN["contract"] | {"expiry": 5, "fixings": 60})
        )
    )
    shown = f"{ours:.2f} s", f"{asian:.2f} s (an Asian on the same paths)"
    yield Row("autocallable with memory, 60 dates", *shown, asian / ours, 0.7)


def python_peers() -> Iterator[Row]:
    """PyFENG and FinancePy, where they are installed, each at its best size of batch."""
    count, peer_count = 1_000_000, 100_000
    others = peers.python_asians(STANDARD, 0.05, peer_count)
    (ours, _), *found = race(lambda: ONE_CORE.price(on_plain_paths(count)), *others.values())
    if found:
        (peer, price), name = min(zip(found, others, strict=True))
        rate, peer_rate = 52e-6 * count / ours, 52e-6 * peer_count / peer
        shown = f"{rate:.0f} M steps/s", f"{peer_rate:.1f} M steps/s ({name})"
        work = "the same, against the faster of PyFENG and FinancePy"
        yield Row(work, *shown, rate / peer_rate, 10, abs(price - ASIAN_PRICE) < 0.1)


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
    """The request as a user makes it, with its bias measured. The peer's error is noise alone."""
    request = ASIAN | {"tolerance": 4e-4}

    def peer() -> float:
        option = peers.weekly_asian(STANDARD, 0.05, 50_000, control=True)
        option.NPV()
        return float(option.errorEstimate())

    (seconds, price), (peer_seconds, peer_error) = race(lambda: ONE_CORE.price(request).price, peer)
    scaled, miss = peer_seconds * (peer_error / 1e-4) ** 2, abs(price.value - ASIAN_PRICE)
    yield Row(
        "that Asian within 4e-4, bias included",
        f"{seconds:.2f} s, off by {miss:.0e}",
        f"{scaled:.0f} s (scaled to a standard error of 1e-4)",
        scaled / seconds,
        200,
        price.error <= 4e-4 and miss <= price.error + ASIAN_UNCERTAINTY,
    )


def unlike_trades() -> Iterator[Row]:
    """Four Asians and two cliquets with a global floor, at the default tolerance."""
    terms = (100, 1, 12), (105, 1, 52), (95, 0.5, 26), (100, 2, 24)
    contracts = [ASIAN["contract"] | {"strike": k, "expiry": t, "fixings": n} for k, t, n in terms]
    cliquet = {"type": "cliquet", "notional": 100, "local_cap": 0.02, "global_floor": 0}
    contracts += [cliquet | {"expiry": years, "resets": 12 * years} for years in (1, 3)]
    book = [BASE | {"contract": contract} for contract in contracts]
    (together, batch), (apart, _) = race(
        lambda: ONE_CORE.price_batch(book), lambda: list(map(ONE_CORE.price, book)), repeats=2
    )
    shown = f"{together:.2f} s", f"{apart:.2f} s (one by one)"
    met = not any(answer.warnings for answer in batch.results)
    yield Row("six unlike trades on paths, as a batch", *shown, apart / together, 1.2, met)
