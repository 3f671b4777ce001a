"""Greeks as weighted sums of prices, so that every method gives every one, with an error.

A method prices all the legs on one grid or one set of draws, and its errors are taken from the
sums themselves. A second sum, with bumps twice as large, shows what the finite bumps miss.
"""

import itertools
import math
from collections import defaultdict
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

import volkern_schema as schema
from volkern.devices.device import Floats
from volkern.methods.method import Bumps
from volkern.pricing.resolve import Trade
from volkern_schema.parsing import printable, suggestion
from volkern_schema.problems import refusal

_NAMED = {
    "delta": {"spot": 1},
    "gamma": {"spot": 2},
    "theta": {"time": 1},
    "rho": {"rate": 1},
    "vega": {"volatility": 1},
    "vanna": {"spot": 1, "volatility": 1},
    "volga": {"volatility": 2},
}
# The least scale of a model's field. A larger value is its own scale.
_SCALES = {"kappa": 1.0, "sigma": 0.3, "rho": 0.5, "jump_intensity": 0.5, "jump_correlation": 1.0}
_JUMP_SCALE = 0.05

# By order: multiples of the bump, and their weights. Each is of second order.
_CENTRAL = {1: {-1: -0.5, 1: 0.5}, 2: {-1: 1.0, 0: -2.0, 1: 1.0}}
_ONE_SIDED = {1: {0: -1.5, 1: 2.0, 2: -0.5}, 2: {0: 2.0, 1: -5.0, 2: 4.0, 3: -1.0}}

# A value and its check, as shares of the stencil at each stretch. The plain gap is three times the
# error. Richardson's is eight times, against the same from longer bumps. Both allow for more.
_PLAIN = {1: 1.0}, {1: 0.5, 2: -0.5}
_EXTRAPOLATED = {1: 4 / 3, 2: -1 / 3}, {1: 1 / 3, 2: -8 / 15, 3: 1 / 5}

Shift = tuple[tuple[str, float], ...]
Stencil = dict[Shift, float]


class _Axis(NamedTuple):
    scale: float
    """Over which the price changes by about its own size."""
    down: float
    up: float
    """How far it can move."""


def catalogue(model: type[Any]) -> dict[str, dict[str, int]]:
    """Each Greek of a model, as the order of its derivative in each input."""
    fields = {f"d_{name}": {name: 1} for name in model.model_fields if name != "type"}
    mixed = {"d_spot_d_v0": {"spot": 1, "v0": 1}} if "d_v0" in fields else {}
    return _NAMED | fields | mixed


def names(request: schema.PriceRequest) -> list[str]:
    if not request.greeks:
        return []
    known = catalogue(type(request.model))
    if request.greeks == "all":
        return list(known)
    for i, name in enumerate(request.greeks):
        if name not in known:
            raise refusal(
                f"greeks[{i}]",
                f'"{printable(name)}" is not a Greek of {request.model.type}. '
                + suggestion(name, known),
            )
    return list(dict.fromkeys(request.greeks))


def volatility_room(model: Any) -> float:
    """How far the volatility can be moved down."""
    if isinstance(model, schema.BlackScholes):
        return model.vol
    return math.sqrt(min(model.v0, model.theta))


def with_volatility(model: Any, shift: float) -> Any:
    """sqrt(v0) and sqrt(theta) moved together."""
    if isinstance(model, schema.BlackScholes):
        return model.model_copy(update={"vol": model.vol + shift})
    moved = {name: (math.sqrt(getattr(model, name)) + shift) ** 2 for name in ("v0", "theta")}
    return model.model_copy(update=moved)


def _shifted(trade: Trade, shift: Shift) -> Trade:
    for name, by in shift:
        market, model = trade.market, trade.model
        if name == "spot":
            trade = replace(trade, market=replace(market, spot=market.spot + by))
        elif name == "rate":
            trade = replace(trade, market=replace(market, rate=market.rate.raised(by)))
        elif name == "time":
            trade = Trade(model, market.later(by), trade.contract.later(by), trade.payment - by, by)
        elif name == "volatility":
            trade = replace(trade, model=with_volatility(model, by))
        else:
            trade = replace(trade, model=model.model_copy(update={name: getattr(model, name) + by}))
    return trade


def _axis(trade: Trade, name: str) -> _Axis:
    dynamics, market, contract, _ = trade.leg()
    expiry = contract.expiry or 1.0
    variance = max(dynamics.integrated_variance(expiry) / expiry, 1e-4)
    deviation = min(max(dynamics.deviation(contract.expiry), 1e-4), 1.0)
    if name == "spot":
        gaps = [edge - market.spot for edge in contract.edges()]
        down = min([market.spot] + [-gap for gap in gaps if gap < 0 or (not gap and _falls(trade))])
        up = min([math.inf] + [gap for gap in gaps if gap > 0])
        if contract.smooths and not (contract.pastes or contract.continuous):
            # A payoff that jumps on its first date bends on that date's scale.
            deviation = min(max(dynamics.deviation(min(contract.times, default=0)), 1e-4), 1.0)
        return _Axis(market.spot * deviation, down, up)
    if name == "rate":
        return _Axis(deviation / expiry, math.inf, math.inf)
    if name == "time":  # prices are not smooth across an event, or a step in the forward rates
        steps = market.rate.times[1:-1] + market.dividend_yield.times[1:-1]
        events = (*contract.times, *(each.time for each in market.dividends), *steps)
        first = min(events, default=trade.payment or 1.0)
        return _Axis(min(first, 1.0), math.inf, first)
    if name in ("volatility", "vol"):
        return _Axis(math.sqrt(variance), volatility_room(trade.model), math.inf)
    value = getattr(trade.model, name)
    least = variance if name in ("v0", "theta") else _SCALES.get(name, _JUMP_SCALE)
    scale = least if name == "rho" else max(abs(value), least)
    if name == "rho":
        return _Axis(scale, value + 1, 1 - value)
    signed = name in ("jump_mean", "jump_correlation")
    return _Axis(scale, math.inf if signed else value, math.inf)


def _falls(trade: Trade) -> bool:
    """On an edge, the derivative is taken upward, unless the edge is one that the spot drags."""
    return not trade.contract.fixes_today(trade.market.spot)


def _smoothness(trade: Trade) -> float:
    """Small d and strong correlation put a spike in the density, which a bump must not span."""
    factor = trade.leg().dynamics.factor
    if not factor.sigma:
        return 1.0
    return min(max(2 * math.sqrt(min(factor.dimension, 1) * (1 - factor.rho**2)), 0.25), 1.0)


def _differences(
    axis: _Axis, name: str, order: int, bumps: Bumps
) -> tuple[float, dict[int, float]]:
    """The bump and its stencil. At a parameter's edge it is one-sided."""
    relative = bumps.spot if name == "spot" else (bumps.first, bumps.second)[order - 1]
    bump = relative * axis.scale
    away = bump if axis.up >= axis.down else -bump
    if bumps.forward and order == 1 and name != "spot":
        return away, {0: -1.0, 1: 1.0}
    room = min(axis.down, axis.up)
    if bumps.wide and order == 2 and name != "spot":  # its longest stretch is 3
        return (min(bump, room / 3.1), _CENTRAL[2]) if bump < room else (away / 2, _ONE_SIDED[2])
    return (bump, _CENTRAL[order]) if 2 * bump < room else (away, _ONE_SIDED[order])


def _stencil(trade: Trade, orders: dict[str, int], bumps: Bumps, stretch: int) -> Stencil:
    factors = []
    for name, order in orders.items():
        bump, weights = _differences(_axis(trade, name), name, order, bumps)
        bump *= _smoothness(trade) if bumps.wide else 1
        bump *= stretch
        factors.append([((name, k * bump), w / bump**order) for k, w in weights.items()])
    return {
        tuple(move for move, _ in picks if move[1]): math.prod(weight for _, weight in picks)
        for picks in itertools.product(*factors)
    }


def _mixed(trade: Trade, orders: dict[str, int], bumps: Bumps, mix: dict[int, float]) -> Stencil:
    total: Stencil = defaultdict(float)
    for stretch, share in mix.items():
        for shift, weight in _stencil(trade, orders, bumps, stretch).items():
            total[shift] += share * weight
    return total


class Outputs(NamedTuple):
    trades: list[Trade]
    weights: Floats
    checks: Floats
    units: Floats
    """[output]: a price divided by this is the natural size of the output."""


def outputs(trade: Trade, greeks: list[str], bumps: Bumps) -> Outputs:
    """The price and then each Greek, as sums over shifted trades."""
    values: list[Stencil] = [{(): 1.0}]
    checks: list[Stencil] = [{}]
    units = [1.0]
    for name in greeks:
        orders = catalogue(type(trade.model))[name]
        value, check = _PLAIN
        if name == "volga" and bumps.wide:
            value, check = _EXTRAPOLATED
        elif name != "volga" and bumps.forward:
            check = {}
        values.append(_mixed(trade, orders, bumps, value))
        checks.append(_mixed(trade, orders, bumps, check))
        units.append(math.prod(_axis(trade, each).scale ** k for each, k in orders.items()))
    shifts = list(dict.fromkeys(shift for stencil in values + checks for shift in stencil))
    trades = [_shifted(trade, shift) for shift in shifts]
    delays = np.array([each.delay for each in trades])
    weights, check_weights = (
        np.array([[stencil.get(shift, 0.0) for shift in shifts] for stencil in stencils]) * delays
        for stencils in (values, checks)
    )
    return Outputs(trades, weights, check_weights, np.array(units))
