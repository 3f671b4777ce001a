"""The numbers of a scenario that a Greek can move, and how far each can go."""

import functools
import math
from collections.abc import Set

from volkern.market.market import Market
from volkern.methods.valuation import Scenario
from volkern.models.levered import in_market, later
from volkern.models.model import Marginal, Model
from volkern.parameters import TIME, Key, Parameter
from volkern.payoff import traits
from volkern.risk.directions import Direction


def _deviation(marginal: Marginal, time: float) -> float:
    return min(max(marginal.deviation(time), 1e-4), 1.0)


def parameters(scenario: Scenario) -> dict[Key, Parameter]:
    """A scenario's parameters: those of its model and its market, and the passing of time."""
    model, market, contract, _ = scenario
    horizon = contract.expiry or 1.0
    deviations = [_deviation(marginal, contract.expiry) for marginal in model.marginals]
    listed = model.parameters(horizon) | market.parameters(deviations, horizon)
    listed |= {Key("spot", (place,)): _spot(scenario, place) for place in range(len(deviations))}
    return listed | {TIME: _time(scenario)}


def listed(scenario: Scenario, keys: Set[Key | Direction]) -> dict[Key | Direction, Parameter]:
    """The parameter of each key or direction."""
    known = parameters(scenario) if any(isinstance(key, Key) for key in keys) else {}
    return {key: known[key] if isinstance(key, Key) else key.parameter(scenario) for key in keys}


def _spot(scenario: Scenario, place: int) -> Parameter:
    """One asset's spot as a parameter. A bump must stay short of the spots across which today's
    value is not smooth."""
    model, market, contract, _ = scenario
    spot, edges = market.spots[place], contract.edges(place)
    # On an edge the derivative is taken upward, unless that would set a new highest spot.
    is_upward = not (watched := contract.program.numeraire) or watched.side < 0
    low = max([0.0] + [edge for edge in edges if edge < spot or (edge == spot and is_upward)])
    high = min(
        [math.inf] + [edge for edge in edges if edge > spot or (edge == spot and not is_upward)]
    )
    # A payoff that jumps on its first date bends on that date's scale.
    jumps = traits.jumps(contract.program) and not contract.continuous
    time = min(contract.times, default=0) if jumps else contract.expiry
    return Parameter(spot, spot * _deviation(model.marginals[place], time), low, high)


def _time(scenario: Scenario) -> Parameter:
    """The passing of time as a parameter, up to the first event, step in the forward rates or
    change of slice. Prices are not smooth across those."""
    model, market, contract, _ = scenario
    curves = (market.rate, *(asset.dividend_yield for asset in market.assets))
    steps = [time for curve in curves for time in curve.times[1:-1]]
    events = (*contract.times, *(dividend.time for dividend in market.dividends), *steps)
    first = min(model.drivers.dates(events), default=contract.payment or 1.0)
    return Parameter(0.0, min(first, 1.0), high=first)


@functools.lru_cache(maxsize=64)
def _market_keys(market: Market) -> frozenset[Key]:
    return frozenset(market.parameters([1.0] * len(market.assets), 1.0))


@functools.lru_cache(maxsize=64)
def _model_keys(model: Model) -> frozenset[Key]:
    """A model's keys. Listing those of several assets takes longer than moving it, and it
    moves many times."""
    return frozenset(model.parameters(1.0))


def moved(scenario: Scenario, key: Key | Direction, by: float) -> Scenario:
    """The scenario with `by` added to a parameter, in whichever of its parts list it."""
    if not isinstance(key, Key):
        return key.moved(scenario, by)
    model, market, contract, elapsed = scenario
    if key == TIME:
        model = later(model, market, by)
        return Scenario(model, market.later(by), contract.later(by), elapsed + by)
    if key in _market_keys(market):
        market = market.moved(key, by)
        model = in_market(model, market)
    if key in _model_keys(model):
        model = model.moved(key, by)
    return Scenario(model, market, contract, elapsed)
