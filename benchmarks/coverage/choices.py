"""Scripts with choices on paths. Each has a twin on one asset that a grid can judge."""

import math
from collections.abc import Callable
from random import Random

from benchmarks.coverage import draws
from benchmarks.coverage.terms import Json, deviation

ONE_IN = 41  # seeds. It is prime to the number of slots, so every family gives up its share
_MODELS = ("black_scholes", "heston", "heston", "heston", "bates")
_OTHER = {"type": "heston", "v0": 0.04, "kappa": 2, "theta": 0.04, "sigma": 0.6, "rho": -0.6}
_FAR = 1e4
"""A second asset, and its spot over the first's. Its tail is too thin to make it the worst."""

Events = list[tuple[object, str]]
Written = tuple[Events, Json]
"""The events, in which `worst` stands for the spot, and the state."""
Level = Callable[[float, float], float]
"""Draws a level between two numbers of deviations from the spot."""


def _callable(rng: Random, level: Level, coupon: float, dates: int) -> tuple[Written, Written]:
    events = [
        (rng.choice([dates, 36]), f"hit = hit or worst < {level(-1.5, -0.3)}"),
        (dates, f"if worst >= {level(-1.5, 0)}: pay({coupon})"),
        (dates, f"{rng.choice(['', 'if not hit: '])}issuer_may_stop({100 + coupon / 2})"),
        ("expiry", "pay(min(worst, 100) if hit else 100)"),
    ]
    return ((events, {"hit": 0}),) * 2


def _memory(rng: Random, level: Level, coupon: float, dates: int) -> tuple[Written, Written]:
    """Its twin counts the missed coupons in flags."""
    pays, redeem = (
        f"worst >= {level(-0.8, 0.1)}",
        f"pay(worst if worst < {level(-1.5, -0.3)} else 100)",
    )
    rest = [(3, f"issuer_may_stop({100 + coupon / 2})"), ("expiry", redeem)]
    owing = f"owed += {coupon}\nif {pays}:\n  pay(owed)\n  owed = 0"
    counting = f"if {pays}:\n  pay({coupon} * (1 + one + two))\n  one = two = 0\n"
    counting += "else:\n  two = one\n  one = 1"
    return ([(3, owing), *rest], {"owed": 0}), ([(3, counting), *rest], {"one": 0, "two": 0})


def _puttable(rng: Random, level: Level, coupon: float, dates: int) -> tuple[Written, Written]:
    called = f"if worst >= {level(0.1, 1)}:\n  pay({100 + coupon})\n  stop()"
    events = [
        (dates, f"{called}\nholder_may_stop({level(-1, -0.2)})"),
        ("expiry", "pay(min(worst, 100))"),
    ]
    return ((events, {}),) * 2


def _game(rng: Random, level: Level, coupon: float, dates: int) -> tuple[Written, Written]:
    """Kifer's put, which the issuer may cancel for a penalty."""
    gain = f"max({level(-0.5, 0.5)} - worst, 0)"
    return (([(dates, f"holder_may_stop({gain})\nissuer_may_stop({gain} + {coupon})")], {}),) * 2


def _convertible(rng: Random, level: Level, coupon: float, dates: int) -> tuple[Written, Written]:
    soft_call = f"if worst >= {level(0, 1)}: issuer_may_stop(max(worst, {100 + 3 * coupon}))"
    events = [
        (dates, f"pay({coupon / 3})\n{soft_call}\nholder_may_stop(worst)"),
        ("expiry", "pay(100)"),
    ]
    return ((events, {}),) * 2


def _script(written: Written, worst: str, expiry: float) -> Json:
    events = [{"at": at, "do": do.replace("worst", worst)} for at, do in written[0]]
    return {"type": "script", "expiry": expiry, "scale": 100, "state": written[1], "events": events}


def _beside_another(rng: Random, request: Json) -> Json:
    """The model and the market, with a second asset that is correlated and far above the first."""
    correlation, market = rng.uniform(-0.5, 0.9), request["market"]
    model = {"type": "multi_asset", "assets": [request["model"], _OTHER]}
    model["correlation"] = [[1, correlation], [correlation, 1]]
    market = market | {"spot": [draws.SPOT, _FAR * draws.SPOT]}
    market["dividend_yield"] = [market["dividend_yield"], 0]
    market["dividends"] = [paid | {"asset": 0} for paid in market.get("dividends", ())]
    return {"model": model, "market": market}


def twins(seed: int) -> tuple[Json, Json]:
    """The request that is answered, and the one that is judged."""
    rng = Random(seed)
    model, expiry = draws.MODELS[rng.choice(_MODELS)](rng), draws.spread(rng, 0.25, 3)
    width = deviation(model, expiry)
    market = draws.market(rng, model, width, negative=rng.random() < 0.14)
    if rng.random() < 0.2:
        market["dividends"] = draws.late_dividends(rng, expiry)
    can_join = model["type"] != "bates"
    if can_join and rng.random() < 0.25:
        model = draws.levered(rng, model, expiry, width)

    def level(low: float, high: float) -> float:
        return draws.SPOT * math.exp(width * rng.uniform(low, high))

    write = rng.choice([_callable, _memory, _puttable, _game, _convertible])
    coupon = draws.SPOT * width * rng.uniform(0.04, 0.2)
    asked, judged = write(rng, level, coupon, rng.choice([2, 4, 6]))
    request = {"model": model, "market": market, "contract": _script(judged, "spot", expiry)}
    request |= {"method": {"type": "monte_carlo"}, "seed": seed}
    request["tolerance"] = draws.SPOT * width * draws.spread(rng, 3e-3, 1e-2)
    is_joined = can_join and rng.random() < 0.35
    if rng.random() < 0.4:
        shared = ["rho", "theta"] + ([] if "anchor" in model or not can_join else ["vega"])
        greek = rng.choice(shared if is_joined else [*shared, "delta", "delta", "gamma"])
        request |= {"greeks": [greek], "greek_tolerance": 0.1}
    others = _beside_another(rng, request) if is_joined else {}
    return request | others | {"contract": _script(asked, "min(spot)", expiry)}, request
