"""What a program reads of the variance, in terms of a tile."""

import functools
import math
from collections.abc import Hashable
from typing import Any

import numpy as np

from volkern.market.market import Market
from volkern.models.leverage import Leverage
from volkern.models.model import Drivers
from volkern.paths.payoffs.reading import read
from volkern.paths.tile import Plane
from volkern.payoff.expressions import (
    ZERO,
    Expr,
    Op,
    log,
    maximum,
    number,
    rewrite,
    spot,
    term,
    total,
)
from volkern.payoff.program import Rule

_SAME_TIME = 1e-9  # years
_KNOTS_A_SUM = 32  # which keeps a slice's expression shallow


def _inflow(drivers: Drivers, place: int) -> float:
    factor = drivers.factors[place]
    return factor.kappa * factor.theta + (0 if place else drivers.jumps.variance_inflow)


def _mean(drivers: Drivers, place: int, years: float, now: Any) -> Any:
    """The mean of one factor over the next years."""
    factor = drivers.factors[place]
    rate = factor.kappa * years
    kept = factor.decayed_time(years) / years if years else 1.0
    gathered = years * ((1 - kept) / rate if rate > 1e-4 else 1 / 2 - rate / 6)
    return kept * now + _inflow(drivers, place) * gathered


def _places(drivers: Drivers, asset: int) -> range:
    """Those of an asset's factors."""
    return range(asset, asset + 1) if drivers.mixing else range(len(drivers.factors))


def _most_knots(leverage: Leverage) -> int:
    return max(len(slice_.knots) for slice_ in leverage.slices.slices)


def _leverage(asset: int, knots: int) -> Expr:
    """A slice, as a constant and a multiple of max(log spot, knot) for each knot."""
    hinges = [
        term(("bend", asset, i)) * maximum(log(spot(asset)), term(("knot", asset, i)))
        for i in range(knots)
    ]
    sums = (total(hinges[i : i + _KNOTS_A_SUM]) for i in range(0, knots, _KNOTS_A_SUM))
    return term(("leverage", asset)) + total(sums)


def terms(drivers: Drivers, market: Market, dates: tuple[float, ...]) -> dict[Hashable, Any]:
    """The numbers of the slices that hold on some dates."""
    by_label: dict[Hashable, Any] = {}
    for asset, leverage in enumerate(drivers.leverages):
        frame, slices = leverage.frame(market.assets[asset]), leverage.slices
        (knots, bends), constants = np.zeros((2, _most_knots(leverage), len(dates))), []
        for column, time in enumerate(dates):
            places, values, slopes = slices.slices[slices.place_at(time - _SAME_TIME)].table().T
            knots[: len(places), column] = places + math.log(frame.net_forward(time))
            bends[: len(places), column] = np.diff(slopes, prepend=0)
            constants.append(values[0] - bends[:, column] @ knots[:, column])
        by_label["leverage", asset] = np.array(constants)
        for name, rows in (("knot", knots), ("bend", bends)):
            by_label |= {(name, asset, i): row for i, row in enumerate(rows)}
    return by_label


@functools.lru_cache(maxsize=256)
def lowered(rule: Rule, drivers: Drivers, *, today: bool) -> Rule:
    """The mean over years to come is only for an asset whose leverage is 1."""

    def seen(node: Expr) -> Expr | None:
        if node.op is Op.INTEGRATED:
            return ZERO if today else read(Plane.INTEGRATED, node.label)
        if node.op is not Op.VARIANCE:
            return None
        asset, years, places = node.label, node.args[0].label, _places(drivers, node.label)
        nows = (number(drivers.v0s[i]) if today else read(Plane.VARIANCE, i) for i in places)
        mean = total(_mean(drivers, i, years, now) for i, now in zip(places, nows, strict=True))
        if not drivers.leverages:
            return mean
        leverage = _leverage(asset, _most_knots(drivers.leverages[asset]))
        return leverage * leverage * mean

    updates = tuple((variable, rewrite(value, seen)) for variable, value in rule.updates)
    return Rule(rewrite(rule.pays, seen), (), rewrite(rule.stops, seen), updates)


def on_mean_path(drivers: Drivers, node: Expr, time: float) -> float:
    """What a leaf reads at a time on the path on which each factor keeps to its mean, with each
    leverage held at today's. It is what all paths read today, or where no variance is random."""
    asset, mean = node.label, 0.0
    for place in _places(drivers, asset):
        factor = drivers.factors[place]
        if node.op is Op.INTEGRATED:
            mean += time * _mean(drivers, place, time, factor.v0)
        else:
            now = factor.v0 + (
                _inflow(drivers, place) - factor.kappa * factor.v0
            ) * factor.decayed_time(time)
            mean += _mean(drivers, place, node.args[0].label, now)
    if not drivers.leverages:
        return mean
    leverage = drivers.leverages[asset]
    return float(leverage.slices.slices[0].at(leverage.today)) ** 2 * mean
