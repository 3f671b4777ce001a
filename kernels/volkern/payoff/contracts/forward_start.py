"""Options whose strike is set on a later date."""

from dataclasses import dataclass, replace
from typing import Self

from volkern.market.market import Market
from volkern.payoff.contracts.contract import Contract, Times
from volkern.payoff.contracts.option import Right
from volkern.payoff.contracts.vanilla import Vanilla
from volkern.payoff.expressions import real, spot, term
from volkern.payoff.program import Event, Program, Rule, State
from volkern.payoff.replication import Replication, holding, put

_STRIKE = real("strike")
_RESET = Rule(updates=((_STRIKE, term("moneyness") * spot()),))


@dataclass(frozen=True)
class ForwardStart(Contract):
    right: Right
    reset: Times
    """The one time at which the strike is set."""
    moneyness: float

    def compile(self) -> Program:
        payment = Rule(pays=self.right.pays(spot() - _STRIKE))
        events = Event(self.reset, _RESET), Event((self.expiry,), payment)
        return Program(self.expiry, events, {"moneyness": self.moneyness}, {_STRIKE: 0.0})

    def after(self, elapsed: float, state: State) -> Contract:
        left = self._cut(elapsed)
        return (
            left if left.reset else Vanilla(left.expiry, self.right, state[_STRIKE], lag=self.lag)
        )

    def _put(self, market: Market) -> Replication:
        [reset] = self.reset
        strike = self.moneyness * market.asset.net_forward(reset)
        change = ((reset, -1.0), (self.expiry, 1.0))
        puts = put(market.asset.net_forward(self.expiry), strike, change, ((reset, 1.0),))
        return market.discount(self.expiry) * puts

    def _forward_contract(self, market: Market) -> Replication:
        gain = market.asset.forward(self.expiry) - self.moneyness * market.asset.forward(
            *self.reset
        )
        return Replication(market.discount(self.expiry) * gain)

    def has_formula(self, market: Market) -> bool:
        return not market.pays_cash

    def replicate(self, market: Market) -> Replication:
        return self.right.from_put(self._put(market), self._forward_contract(market))

    def controls(self, market: Market) -> list[Replication]:
        spots = [holding(market.asset.spot, ((time, 1.0),)) for time in (*self.reset, self.expiry)]
        return [self._put(market), *spots] if market.pays_cash else spots

    def periods(self) -> list[tuple[float, float]]:
        return [*super().periods(), (self.reset[0], self.expiry)]

    @property
    def unbounded_until(self) -> float:
        return self.expiry if self.right.calls else self.reset[0]

    def through_puts(self, market: Market) -> tuple[Self, Replication]:
        puts = replace(self, right=self.right.as_puts())
        return puts, self.right.calls * self._forward_contract(market)
