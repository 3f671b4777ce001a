"""Seeded random requests: d from 0.02 to 20, |rho| to 0.99, a day to 10 years."""

import math
import random
from typing import Any

import volkern

Json = dict[str, Any]
METHODS = ("fourier", "monte_carlo", "conditional_pde")


_OTHER_SCHEMES = ("euler", "ijk", "tg", "drift_interpolation", "inverse_gaussian", "mcmc_smith")


def _spread(rng: random.Random, low: float, high: float) -> float:
    return math.exp(rng.uniform(math.log(low), math.log(high)))


def _model(rng: random.Random, kinds: list[str]) -> Json:
    kappa, theta, d = _spread(rng, 0.3, 8), _spread(rng, 0.01, 0.2), _spread(rng, 0.02, 20)
    sigma = min(math.sqrt(4 * kappa * theta / d), 4)
    model = {
        "type": rng.choice(kinds),
        "v0": theta * _spread(rng, 0.3, 4),
        "kappa": d * sigma**2 / (4 * theta),
        "theta": theta,
        "sigma": sigma,
        "rho": rng.choice([rng.uniform(-0.99, 0.99), rng.uniform(-0.99, -0.4)]),
    }
    if model["type"] != "heston":
        model |= {
            "jump_intensity": _spread(rng, 0.1, 2),
            "jump_mean": rng.uniform(-0.2, 0.05),
            "jump_std": rng.uniform(0.03, 0.2),
        }
    if model["type"] == "svcj":
        model |= {
            "variance_jump_mean": _spread(rng, 0.01, 0.1),
            "jump_correlation": rng.uniform(-1, 0),
        }
    return model


def _contract(rng: random.Random, kind: str, expiry: float, deviation: float) -> Json:
    def level(low: float, high: float) -> float:
        return 100 * math.exp(deviation * rng.uniform(low, high))

    option = {"right": rng.choice(["call", "put"]), "strike": level(-2, 2)}
    dates = rng.choice([2, 4, 12, 26])
    side = rng.choice([-1, 1])
    terms: dict[str, Json] = {
        "european": option | {"type": "vanilla"},
        "american": option | {"type": "vanilla", "exercise": "american"},
        "bermudan": option | {"type": "vanilla", "exercise": dates},
        "digital": option,
        "asian": option | {"fixings": dates, "average": "geometric", "strike": level(-1, 1)},
        "forward_start": {"right": option["right"], "reset": expiry * rng.uniform(0.1, 0.8)},
        "variance_swap": {"strike": deviation**2 / expiry, "fixings": dates},
        "cliquet": {"resets": dates, "local_floor": -deviation / 2, "local_cap": deviation / 3},
        "barrier": option
        | {
            "strike": level(-1, 1),
            "kind": ("down", "up")[side > 0] + rng.choice(["_in", "_out"]),
            "level": level(0.2 * side, 1.5 * side),
            "monitoring": rng.choice([dates, dates, "continuous"]),
            "rebate": rng.choice([0, 1]),
        },
        "lookback": {
            "right": option["right"],
            "strike": rng.choice([None, level(-1, 1)]),
            "monitoring": rng.choice([dates, dates, "continuous"]),
        },
        "autocallable": {
            "observations": min(dates, 12),
            "notional": 100,
            "autocall_level": level(-0.2, 0.5),
            "coupon": 0.02,
            "coupon_level": level(-1, -0.3),
            "memory": side > 0,
            "strike": 100,
            "knock_in_level": level(-1.5, -0.7),
            "knock_in_monitoring": rng.choice([1, 24]),
        },
    }
    return {"type": kind, "expiry": expiry} | terms[kind]


_KINDS = {
    "fourier": ["european", "european", "digital"],
    "monte_carlo": ["european"] * 3
    + [
        "digital",
        "asian",
        "asian",
        "forward_start",
        "variance_swap",
        "cliquet",
        "bermudan",
        "american",
    ],
    "conditional_pde": ["american"] * 5
    + [
        "bermudan",
        "bermudan",
        "european",
        "digital",
        "barrier",
        "barrier",
        "lookback",
        "autocallable",
    ],
}


def _near_boundary(rng: random.Random, request: Json, deviation: float) -> float | None:
    """A strike that puts the spot just outside the exercise region, or a little inside."""
    first = 0 if request["contract"]["exercise"] == "american" else None
    asked = {"times": None if first is None else [0], "variances": [request["model"]["v0"]]}
    boundary = volkern.price(request | {"boundary": asked, "tolerance": 0.1}).boundary
    assert boundary
    edge, strike = boundary.spots[0][0], request["contract"]["strike"]
    if edge is None or abs(math.log(edge / strike)) > 4 * deviation:
        return None
    side = 1 if request["contract"]["right"] == "call" else -1
    return float(strike * 100 / edge * math.exp(side * deviation * rng.uniform(-0.05, 0.4)))


def method_of(seed: int) -> str:
    """A fifth are for `fourier`, and two fifths each for the other methods."""
    return METHODS[(seed % 5 + 1) // 2]


def case(seed: int) -> Json:
    rng = random.Random(seed)
    method = method_of(seed)
    model = _model(rng, ["heston"] * 3 + ["bates"] + ["svcj"] * (method != "fourier"))
    expiry = rng.choice([_spread(rng, 1 / 365, 10), _spread(rng, 0.1, 10)])
    weight = -math.expm1(-model["kappa"] * expiry) / (model["kappa"] * expiry)
    deviation = math.sqrt(expiry * (weight * model["v0"] + (1 - weight) * model["theta"]))
    kind = rng.choice(_KINDS[method])
    contract = _contract(rng, kind, expiry, deviation)
    scale = {"digital": 1, "cliquet": 1, "variance_swap": contract.get("strike")}.get(kind) or 100
    request = {
        "model": model,
        "market": {
            "spot": 100,
            "rate": rng.uniform(-0.01, 0.08),
            "dividend_yield": rng.choice([0, rng.uniform(0, 0.08)]),
        },
        "contract": contract,
        "method": {"type": method},
        "seed": seed,
    }
    if method == "monte_carlo":
        request["method"] = {
            "type": method,
            "scheme": rng.choice(["ou", "ou", "qe", rng.choice(_OTHER_SCHEMES)]),
            "sampler": rng.choice(["sobol", "philox"]),
        }
        request["tolerance"] = scale * min(deviation, 0.3) * _spread(rng, 2e-3, 1e-2)
        if scale != 100:
            request["tolerance"] = scale * _spread(rng, 2e-3, 1e-2) * (1 + 4 * (scale != 1))
        if kind in ("american", "bermudan"):
            request["method"] = rng.choice([{"type": method}, {"type": method, "basis": "spline"}])
            request["tolerance"] *= 3
            return request
    if method == "conditional_pde":
        request["tolerance"] = scale * _spread(rng, 5e-5, 3e-4)
        if kind in ("american", "bermudan"):
            if rng.random() < 0.6:
                contract["right"] = "put"
            if rng.random() < 0.5:
                contract["strike"] = _near_boundary(rng, request, deviation) or contract["strike"]
            elif rng.random() < 0.4:
                request["market"]["dividends"] = [
                    {"time": expiry * rng.uniform(0.05, 0.95), "cash": 1.5}
                ]
    if method != "fourier" and rng.random() < 0.3:
        of_spot = [] if kind in ("variance_swap", "cliquet") else ["delta", "gamma"]  # else 0
        request |= {"greeks": [*of_spot, "vega"], "greek_tolerance": 0.1}
    return request
