"""Random models, markets and contracts: d from 0.02 to 20, |rho| to 0.99, a day to 10 years."""

import math
from random import Random

import numpy as np

from benchmarks.coverage.terms import Json

SPOT = 100
NEAR = 0.25  # deviations, from a barrier or an exercise boundary


def spread(rng: Random, low: float, high: float) -> float:
    return math.exp(rng.uniform(math.log(low), math.log(high)))


def expiry(rng: Random) -> float:
    return rng.choice([spread(rng, 1 / 365, 10), spread(rng, 0.1, 5)])


def factor(rng: Random) -> Json:
    kappa, theta, d = spread(rng, 0.3, 8), spread(rng, 0.01, 0.2), spread(rng, 0.02, 20)
    sigma = min(math.sqrt(4 * kappa * theta / d), 4)
    return {
        "v0": theta * spread(rng, 0.3, 4),
        "kappa": d * sigma**2 / (4 * theta),
        "theta": theta,
        "sigma": sigma,
        "rho": rng.choice([rng.uniform(-0.99, 0.99), rng.uniform(-0.99, -0.4)]),
    }


def _black_scholes(rng: Random) -> Json:
    return {"type": "black_scholes", "vol": spread(rng, 0.05, 0.9)}


def _heston(rng: Random) -> Json:
    return {"type": "heston"} | factor(rng)


def _bates(rng: Random) -> Json:
    return factor(rng) | {
        "type": "bates",
        "jump_intensity": spread(rng, 0.1, 2),
        "jump_mean": rng.uniform(-0.2, 0.05),
        "jump_std": rng.uniform(0.03, 0.2),
    }


def _svcj(rng: Random) -> Json:
    return _bates(rng) | {
        "type": "svcj",
        "variance_jump_mean": spread(rng, 0.01, 0.1),
        "jump_correlation": rng.uniform(-1, 0),
    }


def _double_heston(rng: Random) -> Json:
    return {"type": "double_heston", "factors": [factor(rng), factor(rng)]}


def _like_factors(rng: Random) -> Json:
    """Two factors that differ only in their levels, so that their sum is one Heston variance."""
    whole, start, level = factor(rng), rng.uniform(0.1, 0.9), rng.uniform(0.2, 0.8)
    shares = (start, level), (1 - start, 1 - level)
    factors = [whole | {"v0": a * whole["v0"], "theta": b * whole["theta"]} for a, b in shares]
    return {"type": "double_heston", "factors": factors}


def _multi_heston(factors: list[Json], correlation: np.ndarray) -> Json:
    np.fill_diagonal(correlation, 1)
    assets = [{name: value for name, value in f.items() if name != "rho"} for f in factors]
    return {"type": "multi_heston", "assets": assets, "correlation": correlation.tolist()}


def _independent_assets(rng: Random) -> Json:
    factors = [factor(rng) for _ in range(rng.choice([2, 2, 3, 5]))]
    return _multi_heston(factors, np.kron(np.ones((2, 2)), np.diag([f["rho"] for f in factors])))


def _constant_vols(rng: Random) -> Json:
    levels = [spread(rng, 0.01, 0.3) for _ in range(2)]
    correlation = np.eye(4)
    correlation[0, 1] = correlation[1, 0] = rng.uniform(-0.9, 0.95)
    return _multi_heston(
        [{"v0": v, "kappa": 1, "theta": v, "sigma": 0} for v in levels], correlation
    )


def _shared_variance(rng: Random) -> Json:
    """Two correlated assets on one variance, so that their ratio is a Heston asset."""
    first, second, rest = rng.uniform(-0.9, 0.5), rng.uniform(-0.9, 0), rng.uniform(-0.5, 0.8)
    correlation = np.outer(*[[first, second, 1, 1]] * 2)
    correlation[[0, 1], [1, 0]] += rest * math.sqrt((1 - first**2) * (1 - second**2))
    return _multi_heston([factor(rng)] * 2, correlation)


MODELS = {
    "black_scholes": _black_scholes,
    "heston": _heston,
    "bates": _bates,
    "svcj": _svcj,
    "double_heston": _double_heston,
    "like factors": _like_factors,
    "independent assets": _independent_assets,
    "constant vols": _constant_vols,
    "shared variance": _shared_variance,
}


def levered(rng: Random, model: Json, expiry: float, deviation: float) -> Json:
    """Black-Scholes or Heston under rough slices with a skew. One may be short and high, as over
    earnings."""
    skew, smile, slices = rng.uniform(-0.4, 0.15), rng.uniform(0, 0.08), []
    times = sorted(expiry * rng.uniform(0.05, 1.2) for _ in range(rng.randint(1, 4)))
    levels = {time: spread(rng, 0.75, 1.3) for time in times}
    if rng.random() < 0.3:
        levels[times[0] + 0.01 * expiry] = 3
    for time, level in sorted(levels.items()):
        scores = sorted(rng.uniform(-3, 3) for _ in range(rng.randint(1, 9)))
        scores = [z for before, z in zip([-4, *scores], scores, strict=False) if z - before > 0.002]
        logs = (skew * z + smile * z * z + rng.gauss(0, 0.04) for z in scores)
        values = [model.get("vol", 1) * level * math.exp(min(x, 1.2)) for x in logs]
        places = [deviation * (time / expiry) ** 0.5 * z for z in scores]
        slices.append({"time": time, "log_moneyness": places, "values": values})
    anchor = rng.choice([None, SPOT, SPOT * math.exp(deviation * rng.uniform(-0.5, 0.5))])
    if "vol" in model:
        return {"type": "local_vol", "slices": slices, "anchor": anchor}
    return model | {"type": "slv", "leverage": slices, "anchor": anchor}


def market(rng: Random, model: Json, deviation: float, *, negative: bool) -> Json:
    """Under a negative rate the yield may be negative too, which can give two boundaries."""

    def paid() -> float:
        return rng.choice([0, rng.uniform(-0.04, 0.02) if negative else rng.uniform(0, 0.08)])

    rate = rng.uniform(-0.03, -0.001) if negative else rng.uniform(0, 0.08)
    if "assets" not in model:
        return {"spot": SPOT, "rate": rate, "dividend_yield": paid()}
    others = [SPOT * math.exp(deviation * rng.uniform(-1, 1)) for _ in model["assets"][1:]]
    yields = [paid() for _ in model["assets"]]
    return {"spot": [SPOT, *others], "rate": rate, "dividend_yield": yields}


def late_dividends(rng: Random, expiry: float) -> list[Json]:
    """A dividend on expiry or in the last twentieth of the term, and perhaps an earlier one."""
    last = rng.choice([expiry, expiry * (1 - spread(rng, 1e-3, 0.05))])
    times = [expiry * rng.uniform(0.05, 0.9)] * (rng.random() < 0.3) + [last]
    size = rng.choice([{"cash": spread(rng, 0.3, 4)}] * 2 + [{"fraction": spread(rng, 3e-3, 0.04)}])
    return [{"time": time} | size for time in times]


def contract(rng: Random, kind: str, expiry: float, deviation: float) -> Json:
    def level(low: float, high: float) -> float:
        return SPOT * math.exp(deviation * rng.uniform(low, high))

    right, dates, side = (
        rng.choice(["call", "put"]),
        rng.choice([2, 4, 12, 26]),
        rng.choice([-1, 1]),
    )
    option, close = (
        {"right": right, "strike": level(-2, 2)},
        {"right": right, "strike": level(-1, 1)},
    )
    early = option | {"type": "vanilla", "right": rng.choice([right, right, "put"])}
    barrier = close | {
        "type": "barrier",
        "kind": ("up" if side > 0 else "down") + rng.choice(["_in", "_out"]),
        "level": level(NEAR * side, 1.5 * side),
        "monitoring": rng.choice([dates, "continuous"]),
        "rebate": rng.choice([0, 1]),
    }
    asian = close | {"type": "asian", "fixings": min(dates, 4)}
    exchange = {"type": "rainbow", "on": "basket", "weights": [1, -1], "right": right, "strike": 0}
    terms: dict[str, Json] = {
        "european": option | {"type": "vanilla"},
        "american": early | {"exercise": "american"},
        "bermudan": early | {"exercise": dates},
        "digital": option,
        "geometric": close | {"type": "asian", "fixings": dates, "average": "geometric"},
        "asian": asian,
        "early asian": asian | {"exercise": "american" if side > 0 else asian["fixings"]},
        "forward_start": {"right": right, "reset": expiry * rng.uniform(0.1, 0.8)},
        "variance_swap": {"strike": deviation**2 / expiry, "fixings": dates},
        "cliquet": {"resets": dates, "local_floor": -deviation / 2, "local_cap": deviation / 3},
        "barrier": barrier,
        "near barrier": barrier
        | {"level": SPOT * math.exp(side * deviation * spread(rng, 3e-3, NEAR))},
        "lookback": {
            "right": right,
            "strike": rng.choice([None, close["strike"]]),
            "monitoring": barrier["monitoring"],
        },
        "autocallable": {
            "observations": min(dates, 12),
            "notional": 100,
            "autocall_level": level(-0.2, 0.5),
            "coupon": 0.02,
            "coupon_level": level(-1, -0.3),
            "memory": side > 0,
            "strike": SPOT,
            "knock_in_level": level(-1.5, -0.7),
            "knock_in_monitoring": rng.choice([1, 24]),
        },
        "rainbow": close | {"on": rng.choice(["max", "min"])},
        "exchange": exchange,
        "early exchange": exchange | {"exercise": min(dates, 12)},
    }
    return {"type": kind, "expiry": expiry} | terms[kind]
