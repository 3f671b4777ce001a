"""Requests restated as simpler ones of equal value, which other methods can price."""

import itertools
import math

import numpy as np

from benchmarks.coverage.terms import ENGINE, HESTON_FIELDS, Json, changed, deviation
from benchmarks.coverage.variants import SCHEDULES

ONE_ASSET_NAMES = {"delta[0]": "delta", "gamma[0,0]": "gamma"}


def simpler(request: Json) -> Json | None:
    ways = _without_past, _as_local_vol, _as_multi_heston, _summed_factors, _ratio_of_assets
    return next(filter(None, (way(request) for way in ways)), None)


def _without_past(request: Json) -> Json | None:
    """A live trade with its fixings summed up by hand."""
    market, terms = dict(request["market"]), dict(request["contract"])
    if not (fixings := market.pop("fixings", None)):
        return None
    spots, kind = [fixing["spot"] for fixing in fixings], terms["type"]
    returns = [after / before for before, after in itertools.pairwise(spots)]
    vanilla = {name: terms.get(name) for name in ("right", "expiry", "strike")} | {
        "type": "vanilla"
    }
    if kind in SCHEDULES:
        terms[SCHEDULES[kind]] = len(terms[SCHEDULES[kind]]) - len(spots)
    if kind == "forward_start":
        terms = vanilla | {"strike": spots[0]}
    elif kind == "barrier" and any(
        (s - terms["level"]) * (market["spot"] - terms["level"]) <= 0 for s in spots
    ):
        terms = vanilla
    elif kind == "lookback":
        is_high = (terms["right"] == "call") == (terms["strike"] is not None)
        terms["past_extreme"] = max(spots) if is_high else min(spots)
    elif kind == "autocallable" and terms["memory"]:
        missed = itertools.takewhile(lambda spot: spot < terms["coupon_level"], reversed(spots))
        terms["missed_coupons"] = len(list(missed))
    elif kind == "asian":
        terms["past_fixings"] = spots
    elif kind == "variance_swap":
        years, squares = -fixings[0]["time"], sum(math.log(gross) ** 2 for gross in returns)
        terms |= {
            "accrued": {"variance": squares / years, "years": years},
            "last_fixing": spots[-1],
        }
    elif kind == "cliquet":
        limited = np.clip(np.subtract(returns, 1), terms["local_floor"], terms["local_cap"])
        terms |= {"accrued_return": float(limited.sum()), "last_fixing": spots[-1]}
    return request | {"market": market, "contract": terms}


def _as_local_vol(request: Json) -> Json | None:
    """An American barrier under Black-Scholes, in a form that the separate solver takes."""
    model, terms = request["model"], request["contract"]
    if "vol" not in model or "level" not in terms or terms.get("exercise") != "american":
        return None
    flat = {"time": 1, "log_moneyness": [0], "values": [model["vol"]]}
    anchor = request["market"]["spot"]
    return request | {"model": {"type": "local_vol", "slices": [flat], "anchor": anchor}}


def _as_multi_heston(request: Json) -> Json | None:
    """`multi_asset` with constant vols or independent assets, or its first asset alone."""
    model, market, terms = request["model"], request["market"], request["contract"]
    if model["type"] != "multi_asset":
        return None
    if "weights" in terms:
        option = {name: terms[name] for name in ("right", "expiry", "strike")}
        first = {name: market[name][0] for name in ("spot", "dividend_yield")}
        return changed(request, "market", **first) | {
            "model": model["assets"][0],
            "contract": option | {"type": "vanilla"},
            "greeks": [ONE_ASSET_NAMES[name] for name in request.get("greeks", ())],
        }
    factors = [
        {"v0": own["vol"] ** 2, "kappa": 1, "theta": own["vol"] ** 2, "sigma": 0, "rho": 0}
        if "vol" in own
        else own
        for own in model["assets"]
    ]
    rhos = np.diag([factor["rho"] for factor in factors])
    matrix = np.block([[np.array(model["correlation"]), rhos], [rhos, np.eye(len(rhos))]])
    assets = [{name: factor[name] for name in HESTON_FIELDS[:4]} for factor in factors]
    return changed(
        request, "model", type="multi_heston", assets=assets, correlation=matrix.tolist()
    )


def _summed_factors(request: Json) -> Json | None:
    """Two variances with one speed, vol and correlation add up to one Heston variance."""
    first, second = request["model"].get("factors", (None, None))
    if not first or any(first[name] != second[name] for name in ("kappa", "sigma", "rho")):
        return None
    levels = {name: first[name] + second[name] for name in ("v0", "theta")}
    return request | {"model": first | levels | {"type": "heston"}}


def _ratio_of_assets(request: Json) -> Json | None:
    """The right to exchange two assets on one variance is a vanilla on their ratio (Margrabe). In
    units of the second asset the ratio follows Heston, and that asset's yield is the rate."""
    model, market, contract = request["model"], request["market"], request["contract"]
    if contract.get("weights") != [1, -1]:
        return None
    [_, between, first, _], [_, _, second, _] = model["correlation"][:2]
    asset, stretch = model["assets"][0], math.sqrt(2 - 2 * between)
    kappa = asset["kappa"] - second * asset["sigma"]
    heston = {
        "type": "heston",
        "v0": stretch**2 * asset["v0"],
        "kappa": kappa,
        "theta": stretch**2 * asset["kappa"] * asset["theta"] / kappa,
        "sigma": stretch * asset["sigma"],
        "rho": (first - second) / stretch,
    }
    (spot, strike), (paid, rate) = market["spot"], market["dividend_yield"]
    terms = {name: contract[name] for name in ("right", "expiry", "exercise") if name in contract}
    return request | {
        "model": heston,
        "market": {"spot": spot, "rate": rate, "dividend_yield": paid},
        "contract": terms | {"type": "vanilla", "strike": strike},
        "greeks": [ONE_ASSET_NAMES[name] for name in request.get("greeks", ())],
    }


def independent_rainbow(request: Json, cells: int) -> float:
    """An option on the best or worst of independent assets, from each one's Fourier calls. Their
    slopes give the chance that the best or the worst ends above each level."""
    model, market, contract = request["model"], request["market"], request["contract"]
    expiry, count, call = contract["expiry"], len(model["assets"]), contract["right"] == "call"
    dense = deviation(model, expiry) / 2
    stretched = np.sinh(np.linspace(0, math.asinh(_REACH / dense), cells + 1))
    levels = contract["strike"] * np.exp(dense * stretched * (1 if call else -1))
    chances = []
    for i, asset in enumerate(model["assets"]):
        chain = {
            "model": asset | {"type": "heston", "rho": model["correlation"][i][count + i]},
            "market": market | {name: market[name][i] for name in ("spot", "dividend_yield")},
            "right": contract["right"],
            "strike": levels,
            "expiry": expiry,
        }
        prices = np.append(ENGINE.price_chain(chain).price, 0)
        chances.append(-np.diff(prices))  # each discounted, and times its cell's width
    discount, cash = math.exp(-market["rate"] * expiry), np.array(chances)
    widths = discount * abs(np.diff(levels))
    beyond = cash[:, :-1] / widths
    if call == (contract["on"] == "min"):  # every asset must end beyond the level
        return float(widths @ beyond.prod(axis=0))
    return float(widths @ (1 - (1 - beyond).prod(axis=0)) + cash[:, -1].sum())


_REACH = 12  # in log spot. Two assets are all but never both further than this from the strike
