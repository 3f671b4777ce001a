"""From a validated request to numbers: dates to times, curves to forwards, defaults."""

import bisect
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

import volkern_schema as schema
from volkern.contracts import CONTRACTS
from volkern.contracts.contract import Contract
from volkern.contracts.vanilla import Vanilla
from volkern.market.clock import Clock, Timeline
from volkern.market.market import Market
from volkern.market.resolve import resolve_market
from volkern.methods.method import BoundaryPoints, Leg
from volkern.models import MODELS
from volkern.models.dynamics import Dynamics
from volkern_schema.problems import refusal

_MOST_DEFAULT_TIMES = 64


@dataclass(frozen=True)
class Trade:
    """A request's numbers. Greeks move them."""

    model: Any
    market: Market
    contract: Contract
    payment: float
    elapsed: float = 0.0

    def leg(self) -> Leg:
        return Leg(MODELS[type(self.model)](self.model), self.market, self.contract, self.elapsed)

    @property
    def delay(self) -> float:
        """What paying after expiry does to a value."""
        return self.market.discount(self.payment) / self.market.discount(self.contract.expiry)


def resolve(request: schema.PriceRequest) -> tuple[Trade, Timeline]:
    given, clock = request.contract, Clock(request.market.valuation_date, request.market.day_count)
    expiry = payment = clock.years(given.expiry, "contract.expiry", "It has expired.")
    if given.payment is not None:
        payment = clock.years(given.payment, "contract.payment")
        if payment < expiry:
            raise refusal("contract.payment", "should not be before expiry.")
    if given.exercise != "european":
        if not isinstance(given, schema.Vanilla):
            raise refusal(
                "contract.exercise", 'should be "european": only a vanilla can be exercised early.'
            )
        if payment > expiry:
            raise refusal(
                "contract.payment", "is not supported with early exercise, which pays at once."
            )

    timeline = Timeline(clock, expiry, [expiry])
    market = market_until(request.market, timeline, payment)
    contract = CONTRACTS[given.type](given, timeline, market.spot)
    return Trade(request.model, market, contract, payment), timeline


def market_until(given: schema.Market, timeline: Timeline, payment: float) -> Market:
    """With only the dividends up to expiry, whose times join the timeline."""
    market = resolve_market(given, timeline.clock, payment)
    dividends = (each._replace(time=timeline.snapped(each.time)) for each in market.dividends)
    paid = tuple(d for d in dividends if d.time <= timeline.expiry and (d.cash or d.fraction))
    timeline.known += [each.time for each in paid]
    return replace(market, dividends=paid)


def boundary_points(
    asked: bool | schema.BoundaryPoints, trade: Trade, timeline: Timeline
) -> BoundaryPoints | None:
    if asked is False:
        return None
    contract, given = trade.contract, schema.BoundaryPoints() if asked is True else asked
    if not isinstance(contract, Vanilla) or contract.exercise == () or not contract.strike:
        raise refusal(
            "boundary", "exists only for an American or Bermudan vanilla with a strike above 0."
        )
    times = _default_times(contract, timeline)
    if given.times:
        times = timeline.schedule(given.times, "boundary.times", "Leave it out.")
    if contract.exercise and given.times:
        times = tuple(_exercise_date(contract.exercise, t, i) for i, t in enumerate(times))
    variances = given.variances or _default_variances(trade)
    return BoundaryPoints(times, tuple(variances))


def _default_times(contract: Vanilla, timeline: Timeline) -> tuple[float, ...]:
    if contract.exercise:
        return contract.exercise[:: -(1 + (len(contract.exercise) - 1) // _MOST_DEFAULT_TIMES)][
            ::-1
        ]
    eighths = (timeline.snapped(contract.expiry * i / 8) for i in range(9))
    return tuple(sorted({*eighths, *timeline.known}))


def _exercise_date(dates: tuple[float, ...], time: float, place: int) -> float:
    near = bisect.bisect(dates, time)
    nearest = min(dates[max(near - 1, 0) : near + 1], key=lambda date: abs(date - time))
    if abs(nearest - time) > 1e-9:
        raise refusal(
            f"boundary.times[{place}]", f"is not an exercise date. The nearest is {nearest!r}."
        )
    return nearest


def _default_variances(trade: Trade) -> list[float]:
    dynamics: Dynamics = trade.leg().dynamics
    v0, expiry = dynamics.factor.v0, trade.contract.expiry
    if isinstance(trade.model, schema.BlackScholes):
        return [v0]
    average = dynamics.integrated_variance(expiry) / expiry if expiry else v0
    typical = v0 if average / 2 <= v0 <= 2 * average else float(f"{average:.2g}")
    return sorted({v0, *(typical * np.array([0.25, 0.5, 1, 2, 4])).tolist()})
