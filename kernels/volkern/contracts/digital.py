"""Cash-or-nothing options."""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np

import volkern_schema as schema
from volkern.contracts.contract import Contract
from volkern.contracts.portfolio import Portfolio, Shape, Term
from volkern.contracts.trigger import TOUCH
from volkern.contracts.views import Paths, Slice
from volkern.devices.device import Array
from volkern.market.clock import Timeline
from volkern.market.market import Market


@dataclass(frozen=True)
class Digital(Contract):
    side: int
    strike: float
    cash: float

    smooths = True

    @classmethod
    def resolve(cls, given: schema.Digital, timeline: Timeline, market: Market) -> Self:
        return cls(timeline.expiry, 1 if given.right == "call" else -1, given.strike, given.cash)

    @property
    def _level(self) -> float:
        return self.strike * (1 + self.side * TOUCH)  # ending on the strike pays nothing

    def scale(self, spot: float) -> float:
        return self.cash

    def edges(self) -> tuple[float, ...]:
        return () if self.expiry else (self.strike,)

    def replicate(self, market: Market) -> Portfolio:
        cash = self.cash * market.discount(self.expiry)
        level = math.nextafter(self.strike / market.forward(self.expiry), self.side * math.inf)
        below = Term(-self.side * cash, Shape.BELOW, ((self.expiry, 1.0),), level)
        return Portfolio(cash if self.side > 0 else 0.0, (below,))

    def payoff(self, paths: Paths) -> Array:
        [strike] = paths.threshold((self.expiry,), self._level)
        chance = paths.chance(-np.inf, -self.side * strike)
        return self.cash * paths.market.discount(self.expiry) * chance

    def levels(self) -> tuple[float, ...]:
        return (self.strike,)

    def settle(self, date: Slice, hold: Array, market: Market) -> Array:
        if date.time < self.expiry or date.before_dividend:
            return hold
        return hold + self.cash * date.discount * date.beyond(self._level, self.side)
