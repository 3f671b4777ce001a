"""Moves that no model or market lists, since a request picks them: those of its buckets."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np

from volkern.market.curve import Curve
from volkern.market.market import Asset
from volkern.methods.valuation import Scenario
from volkern.models.levered import Levered, each_levered, in_market
from volkern.models.slices import Slice, Slices
from volkern.parameters import RATE, VOLATILITY, Key, Parameter


class Direction(Protocol):
    """A line through a scenario. It stands wherever a `Key` does."""

    def __hash__(self) -> int: ...

    @property
    def name(self) -> str: ...

    def parameter(self, scenario: Scenario) -> Parameter: ...

    def moved(self, scenario: Scenario, by: float) -> Scenario: ...


def _deviation(scenario: Scenario, place: int) -> float:
    return min(max(scenario.model.marginals[place].deviation(scenario.contract.expiry), 1e-4), 1.0)


def _reach(curve: Curve, time: float, scenario: Scenario) -> float:
    """The years for which a move of one zero rate counts. That is the expiry, or more beyond the
    curve's end, where the last two points are levers."""
    expiry = scenario.contract.expiry or 1.0
    return max(expiry, abs(curve.raised_at(time, 1).integral(expiry) - curve.integral(expiry)))


def _with_asset(scenario: Scenario, place: int, asset: Asset) -> Scenario:
    assets = scenario.market.assets
    market = replace(scenario.market, assets=(*assets[:place], asset, *assets[place + 1 :]))
    return scenario._replace(model=in_market(scenario.model, market), market=market)


@dataclass(frozen=True)
class RatePillar:
    """The zero rate at one point of the discount curve. Yields hold still, as under rho."""

    time: float
    name = "rate"

    def parameter(self, scenario: Scenario) -> Parameter:
        least = min(_deviation(scenario, i) for i in range(len(scenario.market.assets)))
        return Parameter(0.0, least / _reach(scenario.market.rate, self.time, scenario))

    def moved(self, scenario: Scenario, by: float) -> Scenario:
        market = scenario.market.with_rate(scenario.market.rate.raised_at(self.time, by))
        return scenario._replace(model=in_market(scenario.model, market), market=market)


@dataclass(frozen=True)
class YieldPillar:
    """The zero rate at one point of an asset's yield curve."""

    asset: int
    time: float
    name = "yield"

    def parameter(self, scenario: Scenario) -> Parameter:
        reach = _reach(scenario.market.assets[self.asset].dividend_yield, self.time, scenario)
        return Parameter(0.0, _deviation(scenario, self.asset) / reach)

    def moved(self, scenario: Scenario, by: float) -> Scenario:
        asset = scenario.market.assets[self.asset]
        raised = asset.dividend_yield.raised_at(self.time, by)
        return _with_asset(scenario, self.asset, replace(asset, dividend_yield=raised))


@dataclass(frozen=True)
class DividendSize:
    """One of an asset's dividends: its cash, or else its fraction."""

    asset: int
    place: int
    name = "dividend"

    def parameter(self, scenario: Scenario) -> Parameter:
        asset = scenario.market.assets[self.asset]
        _, cash, fraction = asset.dividends[self.place]
        deviation = _deviation(scenario, self.asset)
        if cash:
            return Parameter(cash, asset.spot * deviation, 0.0)
        return Parameter(fraction, deviation, 0.0, 1.0)

    def moved(self, scenario: Scenario, by: float) -> Scenario:
        asset = scenario.market.assets[self.asset]
        dividends = list(asset.dividends)
        paid = dividends[self.place]
        dividends[self.place] = (
            paid._replace(cash=paid.cash + by)
            if paid.cash
            else paid._replace(fraction=paid.fraction + by)
        )
        return _with_asset(scenario, self.asset, replace(asset, dividends=tuple(dividends)))


@dataclass(frozen=True)
class Mixture:
    """Several of a model's parameters together, each at its own rate."""

    rates: tuple[tuple[Key, float], ...]
    leverage: "LeverageMove | None" = None
    """What a leverage function does along with them."""
    name = "mixture"

    def parameter(self, scenario: Scenario) -> Parameter:
        listed = scenario.model.parameters(scenario.contract.expiry or 1.0)
        moving = [(listed[key], rate) for key, rate in self.rates if rate]
        moving += [(self.leverage.parameter(scenario), 1.0)] if self.leverage else []
        ends = [sorted((-p.room_down / rate, p.room_up / rate)) for p, rate in moving]
        scale = min(parameter.scale / abs(rate) for parameter, rate in moving)
        return Parameter(0.0, scale, max(low for low, _ in ends), min(high for _, high in ends))

    def moved(self, scenario: Scenario, by: float) -> Scenario:
        model = (self.leverage.moved(scenario, by) if self.leverage else scenario).model
        for key, rate in self.rates:
            model = model.moved(key, rate * by)
        return scenario._replace(model=model)


@dataclass(frozen=True)
class LeverageMove:
    """A move of one asset's leverage function or local volatility."""

    asset: int
    shares: Slices
    """What a unit of the move adds to the function, as shares of it. They have all its knots."""
    name = "leverage"

    def _shares(self, marginal: Levered, scenario: Scenario) -> list[Slice]:
        """The shares for each of the model's own slices."""
        ends = np.array(marginal.leverage.slices.ends(scenario.contract.expiry))
        middles = ends - np.diff(ends, prepend=0) / 2
        return [self.shares.slices[self.shares.place_at(time)] for time in middles.tolist()]

    def largest(self, scenario: Scenario) -> float:
        """The largest share, among the slices that hold before the contract's expiry."""
        marginal = scenario.model.marginals[self.asset]
        assert isinstance(marginal, Levered)
        return max(max(map(abs, shares.values)) for shares in self._shares(marginal, scenario))

    def parameter(self, scenario: Scenario) -> Parameter:
        scale = 1 / largest if (largest := self.largest(scenario)) else math.inf
        return Parameter(0.0, scale, -scale, scale)

    def moved(self, scenario: Scenario, by: float) -> Scenario:
        def moved(marginal: Levered, place: int) -> Levered:
            if place != self.asset:
                return marginal
            pairs = zip(
                marginal.leverage.slices.slices, self._shares(marginal, scenario), strict=True
            )
            return marginal.with_slices(
                slice_.raised(shares, by) if any(shares.values) else slice_
                for slice_, shares in pairs
            )

        return scenario._replace(model=each_levered(scenario.model, moved))


@dataclass(frozen=True)
class KnotValue:
    """One value of one slice of an asset's leverage function, in units of itself."""

    asset: int
    slices: range
    """The places of the slices that it is in. A request's slice may have been cut into several."""
    knot: int
    name = "knot"

    def parameter(self, scenario: Scenario) -> Parameter:
        return Parameter(0.0, 1.0, -1.0)

    def moved(self, scenario: Scenario, by: float) -> Scenario:
        def moved(marginal: Levered, place: int) -> Levered:
            if place != self.asset:
                return marginal
            slices = list(marginal.leverage.slices.slices)
            for i in self.slices:
                knots, values = slices[i]
                raised = (
                    *values[: self.knot],
                    (1 + by) * values[self.knot],
                    *values[self.knot + 1 :],
                )
                slices[i] = Slice(knots, raised)
            return marginal.with_slices(slices)

        return scenario._replace(model=each_levered(scenario.model, moved))


def is_on_spots_side(scenario: Scenario, orders: Mapping[Key | Direction, int]) -> bool:
    """Whether a derivative is a first one in an input that leaves the variances' paths alone."""
    [(key, order), *others] = orders.items()
    if others or order > 1 or isinstance(key, Mixture):
        return False
    if not isinstance(key, Key) or key.name != VOLATILITY.name:
        return not isinstance(key, Key) or key.name in ("spot", RATE.name)
    marginals = scenario.model.marginals
    moved = [marginals[place] for place in key.places] or marginals
    return all(isinstance(marginal, Levered) for marginal in moved)
