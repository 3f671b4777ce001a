"""Calls, puts and straddles: European, Bermudan or American."""

from dataclasses import dataclass, replace
from typing import Self

from volkern.market.market import Market
from volkern.payoff.contracts.option import Option
from volkern.payoff.expressions import spot
from volkern.payoff.program import Program
from volkern.payoff.replication import Replication, holding, put


@dataclass(frozen=True)
class Vanilla(Option):
    def compile(self) -> Program:
        return Program(self.expiry, (self.exercise_event(spot()),), {"strike": self.strike})

    def _forward_contract(self, market: Market) -> Replication:
        return Replication(
            market.discount(self.expiry) * (market.asset.forward(self.expiry) - self.strike)
        )

    def has_formula(self, market: Market) -> bool:
        return self.exercise == () and not market.pays_cash

    def replicate(self, market: Market) -> Replication:
        puts = put(market.asset.forward(self.expiry), self.strike, ((self.expiry, 1.0),))
        discount = market.discount(self.expiry)
        return self.right.from_put(discount * puts, self._forward_contract(market))

    def controls(self, market: Market) -> list[Replication]:
        forward = [holding(market.asset.spot, ((self.expiry, 1.0),))]
        return [self.twin_put(market), *forward] if market.pays_cash else forward

    def twin_put(self, market: Market) -> Replication:
        """The put on a spot with no cash dividends that is most like the put on the real one."""
        forward = market.asset.forward(self.expiry)
        strike = self.strike + forward * market.asset.cash_share(self.expiry)
        return put(forward, strike, ((self.expiry, 1.0),))

    @property
    def unbounded_until(self) -> float:
        return self.expiry if self.right.calls else 0.0

    def through_puts(self, market: Market) -> tuple[Self, Replication]:
        puts = replace(self, right=self.right.as_puts())
        return puts, self.right.calls * self._forward_contract(market)
