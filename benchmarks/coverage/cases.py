"""The seeded requests of the study, and the kinds that each one counts toward."""

import math
from random import Random
from typing import NamedTuple

from benchmarks.coverage import draws, scripts, variants
from benchmarks.coverage.terms import ENGINE, Json, deviation


class Family(NamedTuple):
    """Like requests. Each takes one of the models, one of the contracts and one of the methods."""

    slots: int
    models: tuple[str, ...]
    contracts: tuple[str, ...]
    methods: tuple[str, ...]
    late_dividends: bool = False
    levered: bool = False


class Case(NamedTuple):
    request: Json
    kinds: list[str]


NEAR_BOUNDARY, SCRIPTS = "Americans near the boundary", "scripts"
KINDS = (
    "Americans",
    NEAR_BOUNDARY,
    "dividends on or near expiry",
    "negative rates",
    "spots near barriers",
    "jumps",
    "two factors",
    "several assets",
    "leverage functions",
    SCRIPTS,
    "Greeks",
    "boundaries",
    *variants.VARIANTS,
)
_CONSTANT, _HESTON, _JUMPS = ("black_scholes",), ("heston",), ("bates", "svcj")
_PLAIN, _AFFINE = _CONSTANT + _HESTON, ("heston", "double_heston", *_JUMPS)
_EUROPEAN, _EARLY = ("european", "digital"), ("american", "american", "american", "bermudan")
_WITH_FORMULAS = (*_EUROPEAN, "geometric", "forward_start", "variance_swap", "cliquet")
_AUTO, _TRANSFER, _PATHS = ("auto",), ("conditional_pde",), ("monte_carlo",)
_GRIDS = ("auto", "finite_difference", "conditional_pde")
FAMILIES = (
    Family(5, ("heston", "bates", "double_heston"), _EUROPEAN, _AUTO),
    Family(2, _PLAIN, _EUROPEAN, _GRIDS[1:]),
    Family(2, _JUMPS, _EUROPEAN, _TRANSFER),
    Family(2, ("double_heston",), _EUROPEAN, _TRANSFER),
    Family(7, _CONSTANT, ("american",), ("auto", "integral_equation")),
    Family(7, _CONSTANT, _EARLY, _GRIDS[1:]),
    Family(12, _HESTON, _EARLY, _GRIDS),
    Family(11, _PLAIN, (*_EARLY, "american", "european"), _GRIDS, late_dividends=True),
    Family(3, ("bates",), (*_EARLY, "barrier", "near barrier"), _AUTO),
    Family(3, ("like factors",), ("american", "bermudan", "near barrier"), _AUTO),
    Family(10, _PLAIN, ("near barrier",), (*_GRIDS, *_GRIDS, *_PATHS)),
    Family(6, _PLAIN, ("barrier", "lookback", "lookback", "autocallable"), _GRIDS + _PATHS),
    Family(4, _HESTON, _WITH_FORMULAS, _PATHS),
    Family(4, _JUMPS, (*_WITH_FORMULAS, "autocallable"), _PATHS),
    Family(4, ("double_heston",), _WITH_FORMULAS, _PATHS),
    Family(1, _CONSTANT, ("asian",), _AUTO),
    Family(5, _PLAIN + _PLAIN + ("bates",), ("american", "bermudan"), _PATHS),
    Family(1, _PLAIN, ("american", "bermudan"), _PATHS, levered=True),
    Family(6, ("independent assets", "independent assets", "constant vols"), ("rainbow",), _AUTO),
    Family(3, ("shared variance",), ("exchange",), _AUTO),
    Family(2, ("shared variance",), ("early exchange",), _AUTO),
    Family(5, _PLAIN, ("european", *_EARLY[1:], "barrier", "near barrier"), _AUTO, levered=True),
    Family(1, _PLAIN, ("american", "bermudan"), _PATHS, late_dividends=True, levered=True),
    Family(1, _CONSTANT, ("early asian",), _PATHS, levered=True),
    Family(4, _PLAIN, (*_EUROPEAN, "barrier", "autocallable"), _PATHS, levered=True),
    Family(1, _PLAIN, _EUROPEAN, _PATHS, late_dividends=True, levered=True),
)
_SLOTS = [family for family in FAMILIES for _ in range(family.slots)]
_STRIDE = 37  # prime to the number of slots, so any run of seeds has about the whole mix
_NEGATIVE_RATES, _GREEKS, _BOUNDARIES, _TOLERANCES = 0.14, 0.25, 0.4, 0.15
_TOLERANCES_ON_PATHS, _AS_SCRIPTS = 0.75, 0.22
_AT_THE_BOUNDARY = 0.7  # of Americans, of which many turn out to have no boundary today
_OTHER_SCHEMES = "qe", "qe", "euler", "ijk", "tg", "drift_interpolation", "inverse_gaussian"
_RULES = (
    *[{"type": "monte_carlo"}] * 5,
    {"type": "monte_carlo", "basis": "spline"},
    {"type": "monte_carlo", "basis": "polynomial"},
)


def case(seed: int) -> Case:
    rng, family = Random(seed), _SLOTS[seed * _STRIDE % len(_SLOTS)]
    model, kind = draws.MODELS[rng.choice(family.models)](rng), rng.choice(family.contracts)
    method, expiry = rng.choice(family.methods), draws.expiry(rng)
    width = deviation(model, expiry)
    market = draws.market(rng, model, width, negative=rng.random() < _NEGATIVE_RATES)
    if family.levered:
        model = draws.levered(rng, model, expiry, width)
    if family.late_dividends:
        market["dividends"] = draws.late_dividends(rng, expiry)
    if method == "integral_equation" and max(market["rate"], market["dividend_yield"]) < 0:
        method = "auto"  # it may have two boundaries
    contract = draws.contract(rng, kind, expiry, width)
    request = {"model": model, "market": market, "contract": contract, "seed": seed}
    near = kind == "american" and rng.random() < _AT_THE_BOUNDARY and _move_strike(rng, request)
    request["method"] = {"type": method}
    on_paths = method == "monte_carlo" or kind == "asian" or "assets" in model
    request |= (_on_paths if on_paths else _on_grids)(rng, request)
    request, varied = variants.varied(seed, request)
    counted = (
        kind == "american",
        near and "curves" not in varied,  # which move the boundary
        family.late_dividends,
        market["rate"] < 0,
        kind == "near barrier",
        "jump_mean" in model,
        "factors" in model,
        "assets" in model,
        family.levered,
        scripts.can_be_written(request) and rng.random() < _AS_SCRIPTS,
        "greeks" in request,
        "boundary" in request,
        *(name in varied for name in variants.VARIANTS),
    )
    return Case(request, [name for name, counts in zip(KINDS, counted, strict=True) if counts])


def _move_strike(rng: Random, request: Json) -> bool:
    """Puts the spot just outside the exercise region, or a little inside, if there is one."""
    contract = request["contract"]
    width = deviation(request["model"], contract["expiry"])
    asked = {"times": [0]}
    if "slices" not in request["model"]:
        asked["variances"] = [_variance(request["model"])]
    [[edge]] = ENGINE.price(request | {"boundary": asked, "tolerance": 0.1}).boundary.spots
    if not edge or abs(math.log(edge / contract["strike"])) > 4 * width:
        return False
    outside = width * rng.uniform(-0.05, draws.NEAR)
    contract["strike"] *= (
        draws.SPOT / edge * math.exp(outside if contract["right"] == "call" else -outside)
    )
    return True


def _variance(model: Json) -> float:
    return model["vol"] ** 2 if "vol" in model else model.get("factors", [model])[0]["v0"]


def _on_grids(rng: Random, request: Json) -> Json:
    """What else a request for a grid or a formula asks."""
    model, contract, asked = request["model"], request["contract"], {}
    plain = model["type"] in _PLAIN
    if rng.random() < _TOLERANCES:
        scale = 1 if contract["type"] == "digital" else draws.SPOT
        asked["tolerance"] = scale * draws.spread(rng, 2e-5, 5e-4)
    if rng.random() < _GREEKS:
        further = rng.sample(["theta", "rho", "vega", "vega", "vanna", "volga"], 2) if plain else []
        asked["greeks"] = ["delta", "gamma", *dict.fromkeys(further)]
    if plain and "exercise" in contract and rng.random() < _BOUNDARIES:
        dates, expiry = contract["exercise"], contract["expiry"]
        shares = [0, rng.uniform(0.1, 0.95)] if dates == "american" else [1 / dates]
        multiples = [1] if "vol" in model else [1, draws.spread(rng, 0.3, 3)]
        asked["boundary"] = {
            "times": [expiry * share for share in shares],
            "variances": sorted(_variance(model) * multiple for multiple in multiples),
        }
    return asked


def _on_paths(rng: Random, request: Json) -> Json:
    """What else a request for paths asks. Early exercise would run to its work limit by default,
    which is seconds for each output, so it gets looser tolerances."""
    model, contract, asked = request["model"], request["contract"], {}
    width, early = deviation(model, contract["expiry"]), "exercise" in contract
    if early:
        asked["tolerance"] = draws.SPOT * width * draws.spread(rng, 5e-3, 1.5e-2)
        asked["method"] = rng.choice(_RULES)
    elif (
        model["type"] == "heston"
        and contract["type"] in ("vanilla", "asian")
        and rng.random() < 0.7
    ):
        asked["tolerance"] = draws.SPOT * width * draws.spread(rng, 2e-3, 1e-2)
        sampler = rng.choice(["sobol", "philox"])
        asked["method"] = request["method"] | {
            "scheme": rng.choice(_OTHER_SCHEMES),
            "sampler": sampler,
        }
    elif rng.random() < _TOLERANCES_ON_PATHS:
        scale = {"digital": 1, "cliquet": 1, "variance_swap": 10 * width**2 / contract["expiry"]}
        size = scale.get(contract["type"], draws.SPOT * width)
        asked["tolerance"] = size * draws.spread(rng, 5e-4, 3e-3)
    if rng.random() < _GREEKS:
        of_spot = ["delta[0]", "gamma[0,0]"] if "assets" in model else ["delta", "gamma"]
        others = ["rho", "theta"] if "leverage" in model else ["vega", "vega", "rho", "theta"]
        further = [] if "assets" in model else [rng.choice(others)]
        scales_away = contract["type"] in ("variance_swap", "cliquet")
        asked["greeks"] = further if scales_away else of_spot + further
        if "tolerance" in asked:
            asked["greek_tolerance"] = 0.05
        if early:
            asked |= {"greeks": [rng.choice(asked["greeks"])], "greek_tolerance": 0.3}
    return asked
