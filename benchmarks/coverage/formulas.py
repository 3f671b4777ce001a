"""Prices from QuantLib's formulas, and Greeks from any formula by extrapolated differences.

QuantLib's expiries are whole days, so each contract is restated on a clock that makes it a year.
"""

import functools
import itertools
import math
from collections.abc import Callable
from typing import Any

import numpy as np
import QuantLib as ql
from scipy import special

from benchmarks.coverage.terms import Figure, Figures, Json, boundary_name, changed, deviation
from benchmarks.peers import TODAY, curve

Formula = Callable[[Json], float]

_YEAR, _CLOCK = TODAY + 360, ql.Actual360()
_AMERICAN_NOISE = 1e-6  # what QuantLib may add to the payoff where exercise is optimal
_RIGHTS = {"call": ql.Option.Call, "put": ql.Option.Put}
_BARRIERS = {
    "down_in": ql.Barrier.DownIn,
    "down_out": ql.Barrier.DownOut,
    "up_in": ql.Barrier.UpIn,
    "up_out": ql.Barrier.UpOut,
}


def _process(request: Json, asset: int | None = None) -> Any:
    model, market, expiry = request["model"], request["market"], request["contract"]["expiry"]
    spot, paid = market["spot"], market["dividend_yield"]
    if asset is None:
        vol = model["vol"]
    else:
        spot, paid, vol = spot[asset], paid[asset], math.sqrt(model["assets"][asset]["v0"])
    surface = ql.BlackConstantVol(TODAY, ql.NullCalendar(), vol * math.sqrt(expiry), _CLOCK)
    return ql.BlackScholesMertonProcess(
        ql.QuoteHandle(ql.SimpleQuote(spot)),
        curve(paid * expiry, _CLOCK),
        curve(market["rate"] * expiry, _CLOCK),
        ql.BlackVolTermStructureHandle(surface),
    )


def _payoff(request: Json) -> Any:
    return ql.PlainVanillaPayoff(
        _RIGHTS[request["contract"]["right"]], request["contract"]["strike"]
    )


def _value(option: Any, engine: Any) -> float:
    option.setPricingEngine(engine)
    return option.NPV()


def american(request: Json, nodes: int) -> float:
    """Of QuantLib's two iterations, A is the more accurate, but it diverges where the drift is
    large beside the vol."""
    market, engine = request["market"], ql.QdFpAmericanEngine
    drift = abs(market["rate"] - market["dividend_yield"]) * math.sqrt(
        request["contract"]["expiry"]
    )
    iteration = engine.FP_A if drift < request["model"]["vol"] / 2 else engine.FP_B
    scheme = ql.QdFpLegendreTanhSinhScheme(18 * nodes + 1, nodes // 2 + 2, nodes, 1e-11)
    option = ql.VanillaOption(_payoff(request), ql.AmericanExercise(TODAY, _YEAR))
    return _value(option, engine(_process(request), scheme, iteration))


def on_one_side(price: Formula, request: Json) -> Formula:
    """An American's price, but NaN across the exercise boundary from a request's spot. Gamma jumps
    there, so a difference that spans it is no truth."""

    def is_exercised(moved: Json, value: float) -> bool:
        gain = moved["market"]["spot"] - moved["contract"]["strike"]
        gain *= 1 if moved["contract"]["right"] == "call" else -1
        return gain > 0 and value - gain < _AMERICAN_NOISE

    today = is_exercised(request, price(request))
    return lambda moved: v if is_exercised(moved, v := price(moved)) == today else math.nan


def barrier(request: Json) -> float:
    """QuantLib pays a knock-out's rebate at the hit, so a knock-in's, paid at expiry, stands in."""
    contract, engine = request["contract"], ql.AnalyticBarrierEngine(_process(request))

    def priced(kind: str, rebate: float) -> float:
        terms = contract["level"], rebate, _payoff(request), ql.EuropeanExercise(_YEAR)
        return _value(ql.BarrierOption(_BARRIERS[kind], *terms), engine)

    kind, rebate = contract["kind"], contract["rebate"]
    if kind.endswith("in") or "rebate_paid" in contract:
        return priced(kind, rebate)
    twin, discount = (
        kind.replace("out", "in"),
        math.exp(-request["market"]["rate"] * contract["expiry"]),
    )
    return priced(kind, 0) + rebate * discount - priced(twin, rebate) + priced(twin, 0)


def double_barrier(request: Json) -> float:
    """By Ikeda and Kunitomo's series, and for the rebate, Hui's. QuantLib's first needs a strike
    between the levels, so one beyond them is moved there, and the rest is paid as cash."""
    contract, process = request["contract"], _process(request)
    levels, expiry = (contract["lower"], contract["upper"]), ql.EuropeanExercise(_YEAR)
    strike, side = (
        float(np.clip(contract["strike"], *levels)),
        1 if contract["right"] == "call" else -1,
    )

    def survives(payoff: Any, engine: Any) -> float:
        return _value(
            ql.DoubleBarrierOption(ql.DoubleBarrier.KnockOut, *levels, 0, payoff, expiry), engine
        )

    inside = _payoff(changed(request, "contract", strike=strike))
    cash = _between(request, at_hit=False)
    out = survives(inside, ql.AnalyticDoubleBarrierEngine(process, 40))
    out += max(side * (strike - contract["strike"]), 0) * cash
    if contract["kind"] == "in":
        whole = _value(
            ql.VanillaOption(_payoff(request), expiry), ql.AnalyticEuropeanEngine(process)
        )
        return whole - out + contract["rebate"] * cash
    discount = math.exp(-request["market"]["rate"] * contract["expiry"])
    touch = _between(request, at_hit=True) if "rebate_paid" in contract else discount - cash
    return out + contract["rebate"] * touch


def _between(request: Json, *, at_hit: bool) -> float:
    """The value of 1 that is paid at expiry if no level is hit, or else at the hit, by a sine
    series in the log spot."""
    market, contract, variance = (
        request["market"],
        request["contract"],
        request["model"]["vol"] ** 2,
    )
    x, width = (math.log(end / contract["lower"]) for end in (market["spot"], contract["upper"]))
    tilt = (market["rate"] - market["dividend_yield"]) / variance - 1 / 2
    square, n = tilt**2 + 2 * market["rate"] / variance, np.arange(1, 200)
    waves = n * math.pi / width
    ends = math.exp(-tilt * x), math.exp(tilt * (width - x))
    decayed = np.exp(-(waves**2 + square) * variance * contract["expiry"] / 2) * np.sin(waves * x)
    modes = 2 / width * waves * (ends[0] - (-1) ** n * ends[1]) * decayed
    if not at_hit:
        return float(modes @ (1 / (waves**2 + tilt**2)))
    root = np.sqrt(square + 0j)
    lasting = (ends[0] * np.sinh(root * (width - x)) + ends[1] * np.sinh(root * x)) / np.sinh(
        root * width
    )
    return float(lasting.real - modes @ (1 / (waves**2 + square)))


def no_touch(request: Json) -> float:
    """The chance that two Brownian motions with no drift stay in a wedge (Iyengar, 1985)."""
    model, market, contract = request["model"], request["market"], request["contract"]
    terms = zip(market["spot"], contract["terms"]["level"], model["assets"], strict=True)
    a, b = (
        math.log(s / level) / math.sqrt(own["v0"] * contract["expiry"]) for s, level, own in terms
    )
    rho, n = model["correlation"][0][1], np.arange(1, 200, 2)
    x, orders = (a - rho * b) / math.sqrt(1 - rho**2), n * math.pi / math.acos(-rho)
    radius = math.hypot(x, b)
    bessels = sum(special.ive((orders + side) / 2, radius**2 / 4) for side in (1, -1))
    chance = math.sqrt(2 / math.pi) * radius * (np.sin(orders * math.atan2(b, x)) / n) @ bessels
    return float(chance * math.exp(-market["rate"] * contract["expiry"]))


def lookback(request: Json) -> float:
    contract, spot, process = request["contract"], request["market"]["spot"], _process(request)
    exercise = ql.EuropeanExercise(_YEAR)
    if contract["strike"] is None:
        payoff = ql.FloatingTypePayoff(_RIGHTS[contract["right"]])
        option = ql.ContinuousFloatingLookbackOption(spot, payoff, exercise)
        return _value(option, ql.AnalyticContinuousFloatingLookbackEngine(process))
    option = ql.ContinuousFixedLookbackOption(spot, _payoff(request), exercise)
    return _value(option, ql.AnalyticContinuousFixedLookbackEngine(process))


WATCHED = {"barrier": barrier, "double_barrier": double_barrier, "lookback": lookback}
"""The formula of each contract that is watched at every moment."""


def asian(request: Json, nodes: int) -> float:
    """By Choi's quadrature."""
    count = request["contract"]["fixings"]
    fixings = [TODAY + 360 * k // count for k in range(1, count + 1)]
    terms = fixings, _payoff(request), ql.EuropeanExercise(_YEAR)
    option = ql.DiscreteAveragingAsianOption(ql.Average.Arithmetic, 0.0, 0, *terms)
    return _value(option, ql.ChoiAsianEngine(_process(request), nodes))


def rainbow(request: Json) -> float:
    """By Stulz's formula, for two assets with constant vols."""
    on = ql.MaxBasketPayoff if request["contract"]["on"] == "max" else ql.MinBasketPayoff
    option = ql.BasketOption(on(_payoff(request)), ql.EuropeanExercise(_YEAR))
    correlation = request["model"]["correlation"][0][1]
    return _value(option, ql.StulzEngine(_process(request, 0), _process(request, 1), correlation))


def american_boundary(request: Json, edges: Figures, fine: Formula, rough: Formula) -> Figures:
    """The boundary from prices alone. Its error is from a lower degree and a rougher formula."""
    named = {}
    for i, time in enumerate(request["boundary"]["times"]):
        later = changed(request, "contract", expiry=request["contract"]["expiry"] - time)
        if near := edges.get(boundary_name(i, 0), Figure(0, 0)).value:
            (lower, edge), (_, other) = (_edges(later, near, price) for price in (fine, rough))
            if not math.isnan(error := 2 * (abs(edge - lower) + abs(edge - other))):
                named[boundary_name(i, 0)] = Figure(edge, error)
    return named


def _edges(request: Json, near: float, price: Formula) -> list[float]:
    """The root of the time value is smooth beside the boundary, where it falls to 0. It is read at
    spots beyond an edge that is roughly known, and followed back by polynomials of two degrees."""
    contract = request["contract"]
    side = 1 if contract["right"] == "put" else -1
    step = side * 0.04 * deviation(request["model"], contract["expiry"])
    spots = near * np.exp(step * np.arange(1, 6))
    values = [price(changed(request, "market", spot=spot)) for spot in spots]
    time_values = values - side * (contract["strike"] - spots)
    if time_values.min() <= 0:
        return [math.nan] * 2
    roots = np.sqrt(time_values)
    return [float(np.polynomial.Polynomial.fit(roots[:n], spots[:n], n - 1)(0)) for n in (4, 5)]


# Greeks by differences

_ORDERS = {
    "price": {},
    "delta": {"spot": 1},
    "gamma": {"spot": 2},
    "delta[0]": {"spot": 1},
    "gamma[0,0]": {"spot": 2},
    "d_correlation[0,1]": {"correlation": 1},
    "theta": {"time": 1},
    "rho": {"rate": 1},
    "vega": {"vol": 1},
    "vanna": {"spot": 1, "vol": 1},
    "volga": {"vol": 2},
}
_CENTRAL = {1: {-1: -0.5, 1: 0.5}, 2: {-1: 1.0, 0: -2.0, 1: 1.0}}
_BUMP = 0.005  # of each input's scale


def _moved(request: Json, name: str, by: float) -> Json:
    model, market = request["model"], request["market"]
    if name == "time":
        return changed(request, "contract", expiry=request["contract"]["expiry"] - by)
    if name == "vol" and "vol" in model:
        return changed(request, "model", vol=model["vol"] + by)
    if name == "vol":
        return changed(
            request, "model", **{n: (model[n] ** 0.5 + by) ** 2 for n in ("v0", "theta")}
        )
    if name == "correlation":
        matrix = np.array(model["correlation"])
        matrix[[0, 1], [1, 0]] += by
        return changed(request, "model", correlation=matrix.tolist())
    if name == "spot" and "assets" in model:
        return changed(request, "market", spot=[market["spot"][0] + by, *market["spot"][1:]])
    return changed(request, "market", **{name: market[name] + by})


def _bumps(request: Json) -> dict[str, float]:
    contract, spot = request["contract"], np.ravel(request["market"]["spot"])[0]
    expiry, width = contract["expiry"], deviation(request["model"], contract["expiry"])
    names = ("strike",) if contract["type"] == "lookback" else ("level", "lower", "upper")
    room = min(abs((contract.get(name) or 0) - spot) for name in names)
    return {
        "spot": float(min(_BUMP * spot * width, room / 5)),
        "correlation": _BUMP / 2,
        "time": _BUMP * expiry,
        "rate": min(_BUMP * width / expiry, 2e-5),
        "vol": _BUMP * width / math.sqrt(expiry),
    }


def differenced(
    request: Json, formula: Formula, rougher: Formula | None, rounding: float
) -> Figures:
    """The price and Greeks by Richardson's extrapolation. The error is the gap to longer bumps,
    twice that to a rougher formula if there is one, and what the price's `rounding` can add."""
    bumps = _bumps(request)

    @functools.cache
    def priced(price: Formula, moves: tuple[tuple[str, float], ...]) -> float:
        return price(functools.reduce(lambda moved, move: _moved(moved, *move), moves, request))

    def extrapolated(price: Formula, orders: dict[str, int], stretch: int) -> float:
        total = 0.0
        for share, times in ((4 / 3, stretch), (-1 / 3, 2 * stretch)):
            steps = {name: times * bumps[name] for name in orders}
            axes = [
                [
                    ((name, k * steps[name]), w / steps[name] ** order)
                    for k, w in _CENTRAL[order].items()
                ]
                for name, order in orders.items()
            ]
            for picks in itertools.product(*axes):
                moves = tuple(move for move, _ in picks if move[1])
                total += share * math.prod(w for _, w in picks) * priced(price, moves)
        return total

    found, dated = {}, "fixings" in request["contract"]  # a new expiry would move the fixings
    for name in ("price", *request.get("greeks", ())):
        if not (dated and name == "theta"):
            if (orders := _ORDERS.get(name)) is None:  # a Greek of the model goes unjudged here
                continue
            value = extrapolated(formula, orders, 1)
            error = abs(value - extrapolated(formula, orders, 2))
            error += 2 * abs(value - extrapolated(rougher, orders, 1)) if rougher else 0
            error += rounding * math.prod((2 / bumps[n]) ** k for n, k in orders.items())
            found[name] = Figure(value, error)
    return found
