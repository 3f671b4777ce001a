"""Options whose strike is set on a later date."""

from dataclasses import dataclass, replace
from typing import Self

import volkern_schema as schema
from volkern.contracts.contract import RIGHTS, Contract, Right
from volkern.contracts.portfolio import Portfolio, holding, put
from volkern.contracts.views import Paths
from volkern.devices.device import Array
from volkern.market.clock import Timeline
from volkern.market.market import Market


@dataclass(frozen=True)
class ForwardStart(Contract):
    right: Right
    reset: tuple[float]
    moneyness: float

    schedules = ("reset",)

    @classmethod
    def resolve(cls, given: schema.ForwardStart, timeline: Timeline, market: Market) -> Self:
        why = "Once reset, it is a vanilla: price it as one, with the strike that was set."
        reset = timeline.time(given.reset, "contract.reset", why)
        return cls(timeline.expiry, RIGHTS[given.right], (reset,), given.moneyness)

    def _put(self, market: Market) -> Portfolio:
        [reset] = self.reset
        strike = self.moneyness * market.forward(reset)
        change = ((reset, -1.0), (self.expiry, 1.0))
        puts = put(market.forward(self.expiry), strike, change, ((reset, 1.0),))
        return market.discount(self.expiry) * puts

    def _forward_contract(self, market: Market) -> Portfolio:
        gain = market.forward(self.expiry) - self.moneyness * market.forward(*self.reset)
        return Portfolio(market.discount(self.expiry) * gain)

    def replicate(self, market: Market) -> Portfolio:
        return self.right.from_put(self._put(market), self._forward_contract(market))

    def payoff(self, paths: Paths) -> Array:
        start, end = paths.total(self.reset), paths.total((self.expiry,))
        payoff = self.right.payoff(end - self.moneyness * start, paths.xp)
        return paths.market.discount(self.expiry) * payoff

    def controls(self, market: Market) -> list[Portfolio]:
        spots = [holding(market.spot, ((time, 1.0),)) for time in (*self.reset, self.expiry)]
        return [self._put(market), *spots] if market.pays_cash else spots

    @property
    def unbounded_until(self) -> float:
        return self.expiry if self.right.calls else self.reset[0]

    def through_puts(self, market: Market) -> tuple[Self, Portfolio]:
        puts = replace(self, right=self.right.as_puts())
        return puts, self.right.calls * self._forward_contract(market)
