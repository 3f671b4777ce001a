"""The names of the Greeks, and which derivative each one is."""

import itertools
import math
from collections import Counter
from dataclasses import replace
from typing import Any

import volkern_schema as schema
from volkern.api import fields
from volkern.api.models import model_until, parameter_keys
from volkern.messages import Notice
from volkern.methods.valuation import Scenario
from volkern.models.levered import Levered, each_levered
from volkern.parameters import RATE, TIME, VOLATILITY, Key
from volkern.risk.bumps import Derivative
from volkern.risk.parallel import with_vega
from volkern_schema.parsing import printable, suggestion
from volkern_schema.problems import refusal

_LEAST_HORIZON = 2**-8  # years
_PARALLEL = 0.08  # the share by which a move may miss. Noise alone gives up to half of it


def _spot(place: int) -> Key:
    return Key("spot", (place,))


def _volatility(place: int) -> Key:
    return Key(VOLATILITY.name, (place,))


_OF_ONE_ASSET: dict[str, Derivative] = {
    "delta": {_spot(0): 1},
    "gamma": {_spot(0): 2},
    "theta": {TIME: 1},
    "rho": {RATE: 1},
    "vega": {VOLATILITY: 1},
    "vanna": {_spot(0): 1, VOLATILITY: 1},
    "volga": {VOLATILITY: 2},
}


def catalogue(model: Any) -> dict[str, Derivative]:
    """Every Greek of a request's model, by name."""
    assets = range(len(getattr(model, "assets", ())))
    named, spots = dict(_OF_ONE_ASSET), {"spot": _spot(0)}
    for i in assets or range(len(getattr(model, "factors", ()))):
        named[f"vega[{i}]"] = {_volatility(i): 1}
    if assets:
        del named["delta"], named["gamma"], named["vanna"]
        spots = {f"spot[{i}]": _spot(i) for i in assets}
        named |= {f"delta[{i}]": {_spot(i): 1} for i in assets}
        named |= {f"vanna[{i}]": {_spot(i): 1, _volatility(i): 1} for i in assets}
        for i, j in itertools.combinations_with_replacement(assets, 2):
            named[f"gamma[{i},{j}]"] = Counter((_spot(i), _spot(j)))
    keys = parameter_keys(model)
    named |= {f"d_{name}": {key: 1} for name, key in keys.items()}
    for (spot_name, spot), (name, key) in itertools.product(spots.items(), keys.items()):
        if key.name == "v0":
            named[f"d_{spot_name}_d_{name}"] = {spot: 1, key: 1}
    return named


def asked(request: schema.PriceRequest | schema.ChainRequest) -> dict[str, Derivative]:
    """The Greeks that a request asks for, each once."""
    if not request.greeks:
        return {}
    known = catalogue(request.model)
    if request.greeks == "all":
        return known
    for i, name in enumerate(request.greeks):
        if name not in known:
            placed = [other for other in known if other.startswith(f"{name}[0")]
            raise refusal(
                f"greeks[{i}]",
                f'"{printable(name)}" is not a Greek of {request.model.type}. '
                + (f'Give a place, as in "{placed[0]}".' if placed else suggestion(name, known)),
            )
    return {name: known[name] for name in request.greeks}


def with_volatility(
    request: schema.PriceRequest, scenario: Scenario
) -> tuple[Scenario, list[Notice]]:
    """The scenario with the move that defines vega, which a leverage function must work out."""
    model, market, contract, _ = scenario
    given = getattr(request.model, "assets", [request.model])

    def with_move(asset: Levered, place: int) -> Levered:
        if not contract.expiry:  # no move matters
            return replace(asset, vega=asset.leverage.slices)
        if isinstance(given[place], schema.LocalVol):
            return with_vega(asset, contract.expiry)
        from volkern.calibration.vega import with_refitted_vega  # most callers never need it

        # That takes particles, so nearby expiries share one move.
        horizon = 2.0 ** math.ceil(math.log2(max(contract.expiry, _LEAST_HORIZON)))
        far = model_until(request.model, request.market, market, horizon).marginals[place]
        assert isinstance(far, Levered)
        with fields.naming_refusals():
            moving = with_refitted_vega(far, horizon, contract.expiry)
        misses.append(float(moving.misses[-1]))
        return moving.model

    misses = [0.0]
    scenario = scenario._replace(model=each_levered(model, with_move))
    if max(misses) < _PARALLEL:
        return scenario, []
    message = (
        "No move of the leverage was found that raises all implied vols alike. The one that vega "
        f"and vol shifts follow is off by up to {max(misses):.0%} at expiry, from 10 to 90 delta."
    )
    return scenario, [Notice("vega_not_parallel", message)]
