"""Greeks as weighted sums of prices, so that every method gives every one, with an error.

A method prices all the legs on one grid or one set of draws, and its errors are taken from the
sums themselves. A second sum, with bumps twice as large, shows what the finite bumps miss.
"""

import functools
import itertools
import math
from collections import Counter, defaultdict
from typing import Any, NamedTuple

import numpy as np

import volkern_schema as schema
from volkern.devices.device import Floats
from volkern.methods.method import Bumps
from volkern.pricing import axes
from volkern.pricing.axes import Axis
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
# By order: multiples of the bump, and their weights. Each is of second order.
_CENTRAL = {1: {-1: -0.5, 1: 0.5}, 2: {-1: 1.0, 0: -2.0, 1: 1.0}}
_ONE_SIDED = {1: {0: -1.5, 1: 2.0, 2: -0.5}, 2: {0: 2.0, 1: -5.0, 2: 4.0, 3: -1.0}}

# A value and its check, as shares of the stencil at each stretch. The plain gap is three times the
# error. Richardson's is eight times, against the same from longer bumps. Both allow for more.
_PLAIN = {1: 1.0}, {1: 0.5, 2: -0.5}
_EXTRAPOLATED = {1: 4 / 3, 2: -1 / 3}, {1: 1 / 3, 2: -8 / 15, 3: 1 / 5}

Shift = tuple[tuple[str, float], ...]
Stencil = dict[Shift, float]


def catalogue(model: Any) -> dict[str, dict[str, int]]:
    """Each Greek of a model, as the order of its derivative in each input."""
    own, (field, each) = axes.fields(model), axes.variances(model)
    named = dict(_NAMED)
    if field:
        places = range(len(each))
        named |= {f"vega[{i}]": {f"volatility[{i}]": 1} for i in places}
    if field == "assets":
        del named["delta"], named["gamma"], named["vanna"]
        named |= {f"delta[{i}]": {f"spot[{i}]": 1} for i in places}
        named |= {f"vanna[{i}]": {f"spot[{i}]": 1, f"volatility[{i}]": 1} for i in places}
        for i, j in itertools.combinations_with_replacement(places, 2):
            named[f"gamma[{i},{j}]"] = dict(Counter((f"spot[{i}]", f"spot[{j}]")))
    spots = [f"spot[{i}]" for i in range(len(each))] if field == "assets" else ["spot"]
    mixed = {f"d_{s}_d_{v}": {s: 1, v: 1} for s in spots for v in own if v.endswith("v0")}
    return named | {f"d_{name}": {name: 1} for name in own} | mixed


def specimen(kind: Any) -> Any:
    """A model of this kind, of two assets if any, with only its shape."""
    lists = {
        "factors": [specimen(schema.Factor)] * 2 if "factors" in kind.model_fields else None,
        "assets": [specimen(schema.Asset)] * 2 if "assets" in kind.model_fields else None,
        "correlation": [[0.0] * 4] * 4,
    }
    return kind.model_construct(**{n: lists.get(n, 0.0) for n in kind.model_fields if n != "type"})


def names(request: schema.PriceRequest) -> list[str]:
    if not request.greeks:
        return []
    known = catalogue(request.model)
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


def _smoothness(trade: Trade) -> float:
    """Small d and strong correlation put a spike in the density, which a bump must not span."""
    moving = [factor for factor in trade.leg().dynamics.drivers if factor.sigma]
    widest = max((min(f.dimension, 1) * (1 - f.rho**2) for f in moving), default=1)
    return min(max(2 * math.sqrt(widest), 0.25), 1.0)


def _differences(axis: Axis, name: str, order: int, bumps: Bumps) -> tuple[float, dict[int, float]]:
    """The bump and its stencil. At a parameter's edge it is one-sided."""
    relative = bumps.spot if name.startswith("spot") else (bumps.first, bumps.second)[order - 1]
    bump = relative * axis.scale
    away = bump if axis.up >= axis.down else -bump
    if bumps.forward and order == 1 and not name.startswith("spot"):
        return away, {0: -1.0, 1: 1.0}
    room = min(axis.down, axis.up)
    if bumps.wide and order == 2 and not name.startswith("spot"):  # its longest stretch is 3
        return (min(bump, room / 3.1), _CENTRAL[2]) if bump < room else (away / 2, _ONE_SIDED[2])
    return (bump, _CENTRAL[order]) if 2 * bump < room else (away, _ONE_SIDED[order])


def _stencil(trade: Trade, orders: dict[str, int], bumps: Bumps, stretch: int) -> Stencil:
    factors = []
    for name, order in orders.items():
        bump, weights = _differences(axes.axis(trade, name), name, order, bumps)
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
    units, known = [1.0], catalogue(trade.model) if greeks else {}
    for name in greeks:
        orders = known[name]
        value, check = _PLAIN
        if name == "volga" and bumps.wide:
            value, check = _EXTRAPOLATED
        elif name != "volga" and bumps.forward:
            check = {}
        values.append(_mixed(trade, orders, bumps, value))
        checks.append(_mixed(trade, orders, bumps, check))
        units.append(math.prod(axes.axis(trade, each).scale ** k for each, k in orders.items()))
    shifts = list(dict.fromkeys(shift for stencil in values + checks for shift in stencil))
    trades = [
        functools.reduce(lambda t, move: axes.shifted(t, *move), shift, trade) for shift in shifts
    ]
    delays = np.array([each.delay for each in trades])
    weights, check_weights = (
        np.array([[stencil.get(shift, 0.0) for shift in shifts] for stencil in stencils]) * delays
        for stencils in (values, checks)
    )
    return Outputs(trades, weights, check_weights, np.array(units))
