"""Cash-or-nothing options."""

import math
from dataclasses import dataclass

from volkern.market.market import Market
from volkern.payoff.contracts.contract import Contract
from volkern.payoff.contracts.trigger import TOUCH
from volkern.payoff.expressions import spot, term
from volkern.payoff.program import Event, Program, Rule
from volkern.payoff.replication import Replication, Shape, Term

_PAYMENTS = {
    1: Rule(pays=term("cash") * (spot() >= term("level"))),
    -1: Rule(pays=term("cash") * (spot() <= term("level"))),
}


@dataclass(frozen=True)
class Digital(Contract):
    side: int
    strike: float
    cash: float

    @property
    def _level(self) -> float:
        return self.strike * (1 + self.side * TOUCH)  # ending on the strike pays nothing

    def compile(self) -> Program:
        terms = {"cash": self.cash, "level": self._level}
        return Program(self.expiry, (Event((self.expiry,), _PAYMENTS[self.side]),), terms)

    def scale(self, spot: float) -> float:
        return self.cash

    def has_formula(self, market: Market) -> bool:
        return not market.pays_cash

    def replicate(self, market: Market) -> Replication:
        cash = self.cash * market.discount(self.expiry)
        level = math.nextafter(
            self.strike / market.asset.forward(self.expiry), self.side * math.inf
        )
        below = Term(-self.side * cash, Shape.BELOW, ((self.expiry, 1.0),), level)
        return Replication(cash if self.side > 0 else 0.0, (below,))
