"""From a validated request to numbers: dates to times, curves to forwards, defaults."""

import functools
from dataclasses import dataclass, replace
from typing import Any

import volkern_schema as schema
from volkern.contracts import CONTRACTS
from volkern.contracts.contract import Contract
from volkern.market.clock import Clock, Timeline
from volkern.market.market import Market
from volkern.market.resolve import resolve_market
from volkern.market.seasonal import SeasonalMarket
from volkern.methods.method import Leg
from volkern.models import MODELS
from volkern.models.dynamics import Dynamics
from volkern_schema.problems import refusal


@dataclass(frozen=True)
class Trade:
    """A request's numbers. Greeks move them."""

    model: Any
    market: Market
    contract: Contract
    payment: float
    elapsed: float = 0.0

    def leg(self) -> Leg:
        return self._leg

    @functools.cached_property
    def _leg(self) -> Leg:
        return Leg(*world(self.model, self.market, self.elapsed), self.contract, self.elapsed)

    @property
    def delay(self) -> float:
        """What paying after expiry does to a value."""
        return self.market.discount(self.payment) / self.market.discount(self.contract.expiry)


def world(model: Any, market: Market, elapsed: float = 0) -> tuple[Dynamics, Market]:
    if isinstance(model, schema.Commodity):
        market = SeasonalMarket.of(market, model, elapsed)
    return MODELS[type(model)](model), market


def resolve(request: schema.PriceRequest) -> tuple[Trade, Timeline]:
    given, clock = request.contract, Clock(request.market.valuation_date, request.market.day_count)
    expiry = payment = clock.years(given.expiry, "contract.expiry", "It has expired.")
    if given.payment is not None:
        payment = clock.years(given.payment, "contract.payment")
        if payment < expiry:
            raise refusal("contract.payment", "should not be before expiry.")
    if given.exercise != "european":
        if not isinstance(given, schema.Vanilla | schema.Asian | schema.Rainbow):
            raise refusal(
                "contract.exercise",
                'should be "european": only vanillas, Asians and rainbows exercise early.',
            )
        if payment > expiry:
            raise refusal(
                "contract.payment", "is not supported with early exercise, which pays at once."
            )

    if isinstance(request.model, schema.MultiHeston) != isinstance(given, schema.Rainbow):
        raise refusal("contract.type", "rainbow and multi_heston go only with each other.")
    timeline = Timeline(clock, expiry, [expiry])
    market = market_until(request.model, request.market, timeline, payment)
    contract = CONTRACTS[given.type](given, timeline, market)
    return Trade(request.model, market, contract, payment), timeline


def market_until(model: Any, given: schema.Market, timeline: Timeline, payment: float) -> Market:
    """With only the dividends up to expiry, whose times join the timeline."""
    if isinstance(model, schema.Commodity):
        for name in ("dividend_yield", "forwards", "dividends"):
            if getattr(given, name):
                raise refusal(f"market.{name}", "has no place here: commodity sets its own drift.")
    count, assets = len(getattr(model, "assets", [model])), []
    for asset in resolve_market(given, timeline.clock, payment, count).assets:
        dividends = (each._replace(time=timeline.snapped(each.time)) for each in asset.dividends)
        paid = tuple(d for d in dividends if d.time <= timeline.expiry and (d.cash or d.fraction))
        timeline.known += [each.time for each in paid]
        assets.append(replace(asset, dividends=paid))
    return replace(assets[0], others=tuple(assets[1:]))
