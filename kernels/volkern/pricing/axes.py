"""The inputs that Greeks move: their names, their scales, and how far each can go."""

import math
import re
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from pydantic import BaseModel

import volkern_schema as schema
from volkern.pricing.resolve import Trade

# The least scale of a model's field. A larger value is its own scale.
_SCALES = {
    "kappa": 1.0,
    "sigma": 0.3,
    "jump_intensity": 0.5,
    "jump_correlation": 1.0,
    "mean_reversion": 1.0,
    "spike_reversion": 1.0,
    "spike_intensity": 0.5,
    "up_probability": 0.3,
}
_JUMP_SCALE = 0.05
_SIGNED = ("jump_mean", "jump_correlation", "seasonal_phase")


class Axis(NamedTuple):
    scale: float
    """Over which the price changes by about its own size."""
    down: float
    up: float
    """How far it can move."""


def variances(model: Any) -> tuple[str, list[Any]]:
    """The field that lists a model's several variances, and they."""
    field = next((name for name in ("factors", "assets") if hasattr(model, name)), "")
    return field, getattr(model, field) if field else [model]


def fields(model: BaseModel) -> list[str]:
    """Every number in a model, by its place: `kappa`, `factors[1].kappa`, `correlation[0,2]`."""
    found = []
    for name, value in model:
        if name == "correlation":
            found += [f"{name}[{i},{j}]" for j in range(len(value)) for i in range(j)]
        elif isinstance(value, list):
            found += [f"{name}[{i}].{own}" for i, each in enumerate(value) for own in fields(each)]
        elif name != "type":
            found.append(name)
    return found


def _parsed(name: str) -> tuple[str, list[int], str]:
    """`factors[1].kappa` is ("factors", [1], "kappa")."""
    head, _, tail = name.partition(".")
    return head.split("[")[0], list(map(int, re.findall(r"\d+", head.partition("[")[2]))), tail


def _edited(model: Any, name: str, by: float) -> Any:
    head, places, tail = _parsed(name)
    value = getattr(model, head)
    if tail:
        value = [_edited(each, tail, by) if [i] == places else each for i, each in enumerate(value)]
    elif places:
        value = [
            [x + by * (sorted((i, j)) == places) for j, x in enumerate(row)]
            for i, row in enumerate(value)
        ]
    else:
        value += by
    return model.model_copy(update={head: value})


def _moved_together(model: Any, place: int | None) -> list[list[int]]:
    """Factors of one asset make one volatility, and each asset has its own."""
    field, each = variances(model)
    if place is not None:
        return [[place]]
    return [[i] for i in range(len(each))] if field == "assets" else [list(range(len(each)))]


def volatility_room(model: Any, place: int | None = None) -> float:
    """How far the volatility can be moved down."""
    if isinstance(model, schema.BlackScholes):
        return model.vol
    each, groups = variances(model)[1], _moved_together(model, place)
    totals = (sum(getattr(each[i], n) for i in group) for group in groups for n in ("v0", "theta"))
    return math.sqrt(min(totals))


def with_volatility(model: Any, shift: float, place: int | None = None) -> Any:
    """sqrt(v0) and sqrt(theta) moved together. Factors keep their shares of each total."""
    if isinstance(model, schema.BlackScholes):
        return model.model_copy(update={"vol": model.vol + shift})
    field, each = variances(model)
    moved = list(each)
    for group in _moved_together(model, place):
        for name in ("v0", "theta"):
            total = sum(getattr(each[i], name) for i in group)
            for i in group:
                share = getattr(each[i], name) / total if total else 1 / len(group)
                value = share * (math.sqrt(total) + shift) ** 2
                moved[i] = moved[i].model_copy(update={name: value})
    return model.model_copy(update={field: moved}) if field else moved[0]


def shifted(trade: Trade, name: str, by: float) -> Trade:
    market, model, (head, places, _) = trade.market, trade.model, _parsed(name)
    if head == "spot":
        assets = list(market.assets)
        place = places[0] if places else 0
        assets[place] = replace(assets[place], spot=assets[place].spot + by)
        return replace(trade, market=replace(assets[0], others=tuple(assets[1:])))
    if head == "rate":
        return replace(trade, market=market.raised(by))
    if head == "time":
        return Trade(model, market.later(by), trade.contract.later(by), trade.payment - by, by)
    if head == "volatility":
        return replace(trade, model=with_volatility(model, by, *places))
    return replace(trade, model=_edited(model, name, by))


def axis(trade: Trade, name: str) -> Axis:
    (dynamics, market, contract, _), (head, places, tail) = trade.leg(), _parsed(name)
    if dynamics.family == "basket" and head in ("spot", "volatility", "assets") and places:
        dynamics, market = dynamics.assets[places[0]], market.assets[places[0]]
    expiry = contract.expiry or 1.0
    variance = max(dynamics.integrated_variance(expiry) / expiry, 1e-4)
    deviation = min(max(dynamics.deviation(contract.expiry), 1e-4), 1.0)
    if head == "spot":
        gaps = [edge - market.spot for edge in contract.edges()]
        # On an edge, the derivative is taken upward, unless the edge is one that the spot drags.
        falls = not contract.fixes_today(market.spot)
        down = min([market.spot] + [-gap for gap in gaps if gap < 0 or (not gap and falls)])
        up = min([math.inf] + [gap for gap in gaps if gap > 0])
        if contract.smooths and not (contract.pastes or contract.continuous):
            # A payoff that jumps on its first date bends on that date's scale.
            deviation = min(max(dynamics.deviation(min(contract.times, default=0)), 1e-4), 1.0)
        return Axis(market.spot * deviation, down, up)
    if head == "rate":
        return Axis(deviation / expiry, math.inf, math.inf)
    if head == "time":  # prices are not smooth across an event, or a step in the forward rates
        curves = (market.rate, *(asset.dividend_yield for asset in market.assets))
        steps = [time for curve in curves for time in curve.times[1:-1]]
        events = (*contract.times, *(each.time for each in market.all_dividends), *steps)
        first = min(events, default=trade.payment or 1.0)
        return Axis(min(first, 1.0), math.inf, first)
    if head in ("volatility", "vol"):
        return Axis(math.sqrt(variance), volatility_room(trade.model, *places), math.inf)
    if head == "correlation":
        return _correlation_axis(np.array(trade.model.correlation), *places)
    owner = getattr(trade.model, head)[places[0]] if tail else trade.model
    return _field_axis(tail or head, getattr(owner, tail or head), variance)


def _field_axis(name: str, value: float, variance: float) -> Axis:
    if name == "rho":
        return Axis(0.5, value + 1, 1 - value)
    scale = max(abs(value), variance if name in ("v0", "theta") else _SCALES.get(name, _JUMP_SCALE))
    if name == "level":
        scale = value * math.sqrt(variance)
    up = 1 - value if name == "up_probability" else math.inf
    return Axis(scale, math.inf if name in _SIGNED else value, up)


def _correlation_axis(matrix: Any, i: int, j: int) -> Axis:
    """The matrix stays positive semidefinite until its determinant, a parabola, reaches 0."""
    inverse = np.linalg.inv(matrix + 1e-9 * np.eye(len(matrix)))
    size = math.sqrt(abs(inverse[i, i] * inverse[j, j]))
    down, up = (min(1 / max(size + s * inverse[i, j], 1e-9), 2.0) for s in (1, -1))
    return Axis(min(0.5, max(down, up)), down, up)
