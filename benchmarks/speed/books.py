"""The risk of a whole book."""

import itertools
import time
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from importlib.util import find_spec
from pathlib import Path

import numpy as np

import volkern_schema as schema
from benchmarks.speed.races import (
    AAPL,
    EXAMPLE,
    ONE_CORE,
    STANDARD,
    Json,
    Row,
    cpu_seconds,
    peak,
)

GREEKS = ["delta", "gamma", "vega", "theta"]
_SHARES = {
    "european": 0.45,
    "american": 0.25,
    "barrier": 0.1,
    "asian": 0.1,
    "autocallable": 0.05,
    "cliquet": 0.03,
    "worst of": 0.02,
}
_EVERY = 5
_EXPIRIES = 0.25, 0.5, 0.75, 1.0, 1.5, 2.0


def _underlyings() -> dict[str, Json]:
    """Seven under Heston with d below 1.3, two under Black-Scholes, and a local volatility."""
    market = {"spot": 100, "rate": 0.04, "dividend_yield": 0.01}
    models = [
        model | {"v0": model["v0"] * (1 + i / 10)} for i, model in enumerate([STANDARD, AAPL] * 4)
    ][:7]
    models += [{"type": "black_scholes", "vol": vol} for vol in (0.2, 0.3)]
    listed = [{"model": model, "market": market} for model in models]
    fit = ONE_CORE.calibrate(EXAMPLE, model="local_vol")
    listed.append({"model": fit.model, "market": fit.market})
    return {f"U{i}": underlying for i, underlying in enumerate(listed)}


def _contract(kind: str, random: np.random.Generator) -> Json:
    expiry, strike = float(random.choice(_EXPIRIES)), round(random.uniform(85, 115), 2)
    months, right = round(12 * expiry), str(random.choice(["call", "put"]))
    option = {"type": "vanilla", "right": right, "strike": strike}
    levels = {"autocall_level": strike, "coupon_level": 80, "knock_in_level": 65, "strike": 100}
    note = {"observations": months // 3, "coupon": 0.02, "knock_in_monitoring": 1, "notional": 100}
    limits = {"local_cap": strike / 4000, "global_floor": 0}
    terms: dict[str, Json] = {
        "european": option,
        "american": option | {"exercise": "american"},
        "barrier": option
        | {"type": "barrier", "kind": "down_out", "level": 75, "monitoring": "continuous"},
        "asian": option | {"type": "asian", "fixings": months},
        "autocallable": {"type": "autocallable", **levels, **note},
        "cliquet": {"type": "cliquet", "resets": months, "notional": 100, **limits},
        "worst of": option | {"type": "rainbow", "on": "min"},
    }
    quantity = int(random.integers(1, 100)) * (1 if random.random() < 0.6 else -1)
    return terms[kind] | {"expiry": expiry, "quantity": quantity}


def mixed_book(count: int) -> Json:
    random, underlyings, trades = np.random.default_rng(0), _underlyings(), []
    for kind, share in _SHARES.items():
        for _ in range(round(count * share)):
            first = int(random.integers(8 if kind == "worst of" else 10))
            on = [f"U{first}", f"U{first + 1}"] if kind == "worst of" else [f"U{first}"]
            trades.append({"on": on, "contract": _contract(kind, random)})
    pairs = [{"between": [f"U{i}", f"U{i + 1}"], "value": 0.5} for i in range(9)]
    return {"underlyings": underlyings, "correlation": pairs, "trades": trades, "greeks": GREEKS}


def _alone(book: Json, trade: Json) -> Json:
    first, *others = (book["underlyings"][name] for name in trade["on"])
    if not others:
        return dict(first) | {"contract": trade["contract"], "greeks": GREEKS}
    model = {"assets": [first["model"], others[0]["model"]], "correlation": [[1, 0.5], [0.5, 1]]}
    names = "delta[{0}]", "gamma[{0},{0}]", "vega[{0}]"
    return {
        "model": {"type": "multi_asset", **model},
        "market": first["market"] | {"spot": [100, 100]},
        "contract": trade["contract"],
        "greeks": [*(name.format(i) for i in (0, 1) for name in names), "theta"],
    }


def _resident() -> int:
    """The peak of this process's memory. That of `getrusage` starts at its parent's."""
    return int(Path("/proc/self/status").read_text("ascii").split("VmHWM:")[1].split()[0])


def _run(count: int) -> tuple[float, int, schema.RiskResponse]:
    """A book's CPU time, what it adds to the process's peak memory, and its answer."""
    book, before, start = mixed_book(count), _resident(), time.process_time()
    answer = ONE_CORE.risk(book)
    return time.process_time() - start, _resident() - before, answer


def whole_book() -> Iterator[Row]:
    """Each book runs in a new process. The loop is timed on a share of the trades of each kind."""
    with ProcessPoolExecutor(1, max_tasks_per_child=1) as pool:
        (few, least, _), (ours, memory, answer) = pool.map(_run, (100, 1000))
    book, start = mixed_book(1000), time.process_time()
    singles = [ONE_CORE.price(_alone(book, trade)).price for trade in book["trades"][::_EVERY]]
    loop = _EVERY * (time.process_time() - start)
    pairs = zip(singles, (trade.price for trade in answer.trades[::_EVERY]), strict=True)
    agrees = all(abs(a.value - b.value) <= a.error + b.error for a, b in pairs)
    is_met = all(notice.code != "tolerance_not_met" for notice in answer.warnings)
    work = "totals of 1,000 mixed trades on 10 underlyings, with four Greeks"
    shown = f"{ours:.0f} s", f"{loop:.0f} s (each trade in a loop, scaled from a fifth of them)"
    yield Row(work, *shown, loop / ours, 10, agrees and is_met)
    shown = f"{ours / few:.1f} times the time, {memory / least:.1f} times the memory", "10 times"
    yield Row("ten times the trades", *shown, 10 / max(ours / few, memory / least), 1)


_WEEKS, _PATHS, _KNOTS = 52, 2**20, np.linspace(-0.5, 0.5, 21)


def _local_vols() -> list[list[float]]:
    """A skew for each week, [week, knot]."""
    weeks = np.arange(_WEEKS)[:, None]
    vols: list[list[float]] = (0.2 - 0.1 * _KNOTS + 0.0005 * weeks).tolist()
    return vols


def _by_dal() -> tuple[float, float]:
    """The CPU time of dal-python's adjoints, at the best of its settings, and its price."""
    import dal

    today = dal.Date_(2027, 1, 1)
    dal.EvaluationDate_Set(today)
    texts = ["IF spot() >= 130:1 THEN alive = 0 END"] * _WEEKS
    texts[0] = f"alive = 1 {texts[0]}"
    texts[-1] += " c pays alive * MAX(spot() - 100, 0)"
    product = dal.Product_New([today.AddDays(7 * week) for week in range(1, _WEEKS + 1)], texts)
    spots, times = (100 * np.exp(_KNOTS)).tolist(), (7 * np.arange(_WEEKS) / 365).tolist()
    vols = dal.DoubleMatrix_(np.transpose(_local_vols()).tolist())
    surface, flat = (
        dal.LocalVolSurfaceData_New("", spots, times, vols),
        dal.BSModelData_New(100, 0.2, 0, 0),
    )
    model = dal.BSLocalVolModelData_New("", "EQ[X]", "USD", "X", flat, surface)

    def run(**options: object) -> float:
        return float(dal.MonteCarlo_Value(product, model, _PATHS, enable_aad=True, **options)["PV"])

    settings = itertools.product(("sobol", "mrg32"), (False, True))
    return min(cpu_seconds(partial(run, method=m, compiled=c), 1) for m, c in settings)


def adjoints() -> Iterator[Row]:
    """A weekly barrier's slopes in 1,092 local vols, the spot, the rate and the yield."""
    slices = [
        {"time": 7 * week / 365, "log_moneyness": _KNOTS.tolist(), "values": vols}
        for week, vols in enumerate(_local_vols(), 1)
    ]
    on = {"model": {"type": "local_vol", "slices": slices, "anchor": 100}, "market": {"spot": 100}}
    terms = {"kind": "up_out", "level": 130, "monitoring": _WEEKS, "expiry": 364 / 365}
    contract = {"type": "barrier", "right": "call", "strike": 100, **terms}

    def trade(paths: int) -> Json:
        method = {"type": "monte_carlo", "paths": paths, "steps": _WEEKS}
        return {"contract": contract, "method": method | {"variance_reduction": False}}

    def risks(paths: int) -> float:
        asked = {"buckets": ["knots", "rate", "yield"], "greeks": ["delta"]}
        book = {"underlyings": {"X": on}, "trades": [trade(paths)], **asked}
        return ONE_CORE.risk(book).price.value

    one, _ = cpu_seconds(lambda: ONE_CORE.price(on | trade(_PATHS)).price.value)
    ours, price = cpu_seconds(partial(risks, _PATHS))
    work = "a barrier's 1,095 first-order risks under local volatility"
    yield Row(
        work, f"{ours:.2f} s", f"{one:.2f} s (its price, on as many paths)", one / ours, 1 / 4
    )
    if find_spec("dal"):
        theirs, their_price = _by_dal()
        shown = f"{ours:.2f} s", f"{theirs:.2f} s"
        yield Row(
            "the same, against dal-python",
            *shown,
            theirs / ours,
            1,
            abs(price - their_price) < 0.05,
        )
    many, few = (peak(partial(risks, paths)) / 2**20 for paths in (_PATHS, _PATHS // 8))
    shown = f"{many:.0f} MiB", f"{few:.0f} MiB (an eighth of the paths)"
    yield Row("its peak memory", *shown, few / many, 0.9)
