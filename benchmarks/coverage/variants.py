"""Variants of the study's requests: other barriers, live trades, other markets and other outputs.

Each changes a request that has been drawn, so the mix of the other kinds stays as it is.
"""

import itertools
import math
from collections.abc import Callable
from random import Random

from benchmarks.coverage import draws
from benchmarks.coverage.draws import SPOT
from benchmarks.coverage.terms import HESTON_FIELDS, Json, changed, deviation

SCHEDULES = {
    "barrier": "monitoring",
    "double_barrier": "monitoring",
    "lookback": "monitoring",
    "autocallable": "observations",
    "asian": "fixings",
    "variance_swap": "fixings",
    "cliquet": "resets",
}
"""The field that can have past dates, by the type of contract."""


def _width(request: Json) -> float:
    return deviation(request["model"], request["contract"]["expiry"])


def _double(rng: Random, request: Json) -> Json | None:
    terms = dict(request["contract"])
    if terms["type"] != "barrier":
        return None
    near, kind = terms.pop("level"), terms["kind"].partition("_")[2]
    far = SPOT * math.exp(math.copysign(_width(request) * rng.uniform(0.7, 2.5), SPOT - near))
    levels = {"lower": min(near, far), "upper": max(near, far)}
    return request | {"contract": terms | levels | {"type": "double_barrier", "kind": kind}}


def _at_hit(rng: Random, request: Json) -> Json | None:
    if not request["contract"].get("kind", "").endswith("out"):
        return None
    return changed(request, "contract", rebate=draws.spread(rng, 0.5, 10), rebate_paid="at_hit")


def _exercised(rng: Random, request: Json) -> Json | None:
    """Only those that a second method prices: rights on dates, and American knock-outs whose value
    at the level does not depend on the time."""
    terms, method = request["contract"], request["method"]["type"]
    if "monitoring" not in terms or "kind" not in terms:
        return None
    is_plain = request["model"]["type"] in ("black_scholes", "heston")
    if terms["monitoring"] != "continuous":
        return changed(request, "contract", exercise=terms["monitoring"]) if is_plain else None
    has_differences = (is_plain or "anchor" in request["model"]) and method != "conditional_pde"
    if not has_differences or terms["kind"] not in ("up_out", "down_out"):
        return None
    rebate = terms["rebate"] if "rebate_paid" in terms else 0
    return changed(request, "contract", exercise="american", rebate=rebate)


def _live(rng: Random, request: Json) -> Json | None:
    """With a few past dates, at which the trade has not ended."""
    terms, width = request["contract"], _width(request)
    field, expiry = SCHEDULES.get(terms["type"], ""), terms["expiry"]
    if terms["type"] == "forward_start":
        fixing = {"time": -terms["reset"], "spot": SPOT * math.exp(width * rng.uniform(-1, 1))}
        return changed(
            changed(request, "market", fixings=[fixing]), "contract", reset=fixing["time"]
        )
    is_arithmetic = terms["type"] == "asian" and "average" not in terms
    if not isinstance(count := terms.get(field), int) or is_arithmetic:
        return None
    low, high = SPOT * math.exp(-1.5 * width), SPOT * math.exp(1.5 * width)
    if terms["type"] == "autocallable":
        high = terms["autocall_level"]
    elif terms.get("kind") in ("out", "in"):
        low, high = terms["lower"], terms["upper"]
    elif "level" in terms and ("out" in terms["kind"] or "exercise" in terms):
        low, high = (low, terms["level"]) if "up" in terms["kind"] else (terms["level"], high)
    since = rng.uniform(0.05, 1)
    past = [-(k + since) * expiry / count for k in reversed(range(rng.randint(2, 4)))]
    fixings = [{"time": time, "spot": draws.spread(rng, low, high)} for time in past]
    dates = past + [expiry * k / count for k in range(1, count + 1)]
    return changed(changed(request, "market", fixings=fixings), "contract", **{field: dates})


def _matrix(rng: Random, size: int) -> list[list[float]]:
    loadings = [rng.uniform(-0.7, 0.98) for _ in range(size)]
    return [
        [1 if i == j else a * b for j, b in enumerate(loadings)] for i, a in enumerate(loadings)
    ]


def _one_of_several(rng: Random, request: Json) -> Json:
    """An option on the first of some correlated assets, which must price as under its own model."""
    terms, [first, *others] = request["contract"], request["model"]["assets"]
    if rng.random() < 0.5:
        first = draws.levered(rng, first, terms["expiry"], _width(request))
    model = {"assets": [first, *others], "correlation": _matrix(rng, 1 + len(others))}
    weights = [1] + [0] * len(others)
    return changed(changed(request, "model", **model), "contract", on="basket", weights=weights)


def _no_touch(rng: Random, request: Json) -> Json:
    """It pays 1 unless one of two assets touches its level. Their log spots have no drift."""
    market, expiry = request["market"], request["contract"]["expiry"]
    vols = [asset["vol"] for asset in request["model"]["assets"]]
    levels = [
        spot * math.exp(-vol * math.sqrt(expiry) * draws.spread(rng, 0.2, 2))
        for spot, vol in zip(market["spot"], vols, strict=True)
    ]
    events = [{"at": "expiry", "do": "pay(min(lowest / level) > 1)"}]
    contract = {"type": "script", "expiry": expiry, "terms": {"level": levels}, "events": events}
    yields = [market["rate"] - vol**2 / 2 for vol in vols]
    asked = {"tolerance": draws.spread(rng, 3e-3, 1e-2), "greek_tolerance": 0.2}
    return changed(request, "market", dividend_yield=yields) | {"contract": contract} | asked


def _multi_asset(rng: Random, request: Json) -> Json | None:
    if request["contract"].get("on") not in ("max", "min"):
        return None
    assets, matrix = request["model"]["assets"], request["model"]["correlation"]
    count, is_constant = len(assets), not assets[0]["sigma"]
    own = [
        {"type": "black_scholes", "vol": math.sqrt(asset["v0"])}
        if is_constant
        else asset | {"type": "heston", "rho": matrix[i][count + i]}
        for i, asset in enumerate(assets)
    ]
    spots = [row[:count] for row in matrix[:count]]
    request = request | {"model": {"type": "multi_asset", "assets": own, "correlation": spots}}
    if not is_constant:
        return _one_of_several(rng, request) if rng.random() < 0.5 else request
    request |= {"greeks": [*request.get("greeks", ())[:1], "d_correlation[0,1]"]}
    request.setdefault("greek_tolerance", 0.05)
    return _no_touch(rng, request) if rng.random() < 0.4 else request


def _is_on_both_grids(request: Json) -> bool:
    """Whether no formula gives its price, and two grids do. The other judges want a flat market."""
    terms, is_plain = request["contract"], request["model"]["type"] in ("black_scholes", "heston")
    has_exercise = "exercise" in terms
    is_watched = terms["type"] in ("barrier", "double_barrier", "lookback", "autocallable")
    is_either = has_exercise != is_watched and terms["type"] != "asian"
    return is_plain and is_either and request["method"]["type"] != "integral_equation"


def _with_dividends(rng: Random, request: Json) -> Json | None:
    if not _is_on_both_grids(request) or "exercise" in request["contract"]:
        return None
    paid = draws.late_dividends(rng, request["contract"]["expiry"])
    if request["contract"]["type"] == "lookback":  # which has no grid under cash
        paid = [
            {"time": d["time"], "fraction": d.get("fraction") or d["cash"] / SPOT} for d in paid
        ]
    return changed(request, "market", dividends=paid)


def _curve(forwards: dict[float, float]) -> list[Json]:
    """Zero rates, from the forward rate that holds up to each time."""
    times = sorted(forwards)
    steps = (forwards[end] * (end - start) for start, end in itertools.pairwise([0, *times]))
    integrals = itertools.accumulate(steps)
    return [{"time": t, "zero_rate": y / t} for t, y in zip(times, integrals, strict=True)]


def _with_curves(rng: Random, request: Json) -> Json | None:
    """The rate wanders. So does the yield, or it is paid in a day or so, as forwards imply."""
    if not _is_on_both_grids(request):
        return None
    market, expiry = request["market"], request["contract"]["expiry"]

    def wandering(rate: float) -> dict[float, float]:
        times = (expiry * rng.uniform(0.02, 1.2) for _ in range(rng.randint(2, 8)))
        return {time: rate + rng.gauss(0, size) for time in times}

    size, yields = draws.spread(rng, 0.002, 0.05), {}
    if rng.random() < 0.3:
        start, length = expiry * rng.uniform(0.05, 0.95), expiry * draws.spread(rng, 0.002, 0.02)
        paid = min(_width(request) * rng.uniform(0.02, 0.2), start)  # a zero rate below 100%
        yields = {start: 0, start + length: paid / length, 2 * expiry: 0}
    curves = wandering(market["rate"]), yields or wandering(market["dividend_yield"])
    return changed(request, "market", rate=_curve(curves[0]), dividend_yield=_curve(curves[1]))


def _unevenly(rng: Random, request: Json) -> Json | None:
    """With dates at random times, of which one is often within days of today or of expiry."""
    terms = request["contract"]
    field = "exercise" if "exercise" in terms else "monitoring"
    if not _is_on_both_grids(request) or not isinstance(terms.get(field), int):
        return None
    if "boundary" in request:  # which is read on the first of the even dates
        return None
    close = draws.spread(rng, 0.002, 0.05)
    shares = {rng.choice([close, 1 - close]), *(rng.random() for _ in range(rng.randint(1, 5))), 1}
    return changed(request, "contract", **{field: [terms["expiry"] * s for s in sorted(shares)]})


def _with_model_greeks(rng: Random, request: Json) -> Json | None:
    is_heston, method = request["model"]["type"] == "heston", request["method"]["type"]
    if not (is_heston and _is_on_both_grids(request)) or method == "monte_carlo":
        return None
    return request | {"greeks": [f"d_{name}" for name in rng.sample(HESTON_FIELDS, 2)]}


def _with_surface(rng: Random, request: Json) -> Json | None:
    model, terms = request["model"], request["contract"]
    if not _is_on_both_grids(request) or "exercise" not in terms:
        return None
    variance = model["vol"] ** 2 if "vol" in model else model["v0"] * draws.spread(rng, 0.3, 3)
    spots = sorted(terms["strike"] * math.exp(_width(request) * rng.uniform(-2, 2)) for _ in "ab")
    time = terms["expiry"] * rng.random() if terms["exercise"] == "american" else 0
    return request | {"surface": {"times": [time], "variances": [variance], "spots": spots}}


VARIANTS: dict[str, tuple[float, Callable[[Random, Json], Json | None]]] = {
    "double barriers": (0.22, _double),
    "rebates at the hit": (0.4, _at_hit),
    "barriers with early exercise": (0.4, _exercised),
    "live trades": (0.25, _live),
    "`multi_asset`": (0.8, _multi_asset),
    "dividends under watched levels": (0.2, _with_dividends),
    "curves": (0.15, _with_curves),
    "uneven dates": (0.25, _unevenly),
    "Greeks of the model": (0.12, _with_model_greeks),
    "surfaces": (0.1, _with_surface),
}
"""Each with the share that it takes of the requests which can have it."""


def varied(seed: int, request: Json) -> tuple[Json, list[str]]:
    """A request, and the names of the variants that it has been given."""
    rng, names = Random(f"variants of {seed}"), []
    for name, (share, vary) in VARIANTS.items():
        if rng.random() < share and (variant := vary(rng, request)):
            request, names = variant, [*names, name]
    return request, names
