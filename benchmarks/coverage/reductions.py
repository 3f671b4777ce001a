"""Requests restated as simpler ones of equal value, which other methods can price."""

import math

import numpy as np

from benchmarks.coverage.terms import ENGINE, Json, deviation

ONE_ASSET_NAMES = {"delta[0]": "delta", "gamma[0,0]": "gamma"}


def summed_factors(request: Json) -> Json | None:
    """Two variances with one speed, vol and correlation add up to one Heston variance."""
    first, second = request["model"].get("factors", (None, None))
    if not first or any(first[name] != second[name] for name in ("kappa", "sigma", "rho")):
        return None
    levels = {name: first[name] + second[name] for name in ("v0", "theta")}
    return request | {"model": first | levels | {"type": "heston"}}


def ratio_of_assets(request: Json) -> Json | None:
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
