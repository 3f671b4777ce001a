"""Knock-in and knock-out options, with a rebate at expiry."""

from dataclasses import dataclass

from volkern.market.market import Market
from volkern.payoff.contracts.contract import Contract
from volkern.payoff.contracts.option import Right, european
from volkern.payoff.contracts.trigger import TOUCH, touches
from volkern.payoff.contracts.vanilla import Vanilla
from volkern.payoff.expressions import ZERO, flag, spot, term
from volkern.payoff.program import Event, Program, Rule
from volkern.payoff.replication import Replication, put

_HIT, _REBATE = flag("hit"), term("rebate")


@dataclass(frozen=True)
class Barrier(Contract):
    right: Right
    strike: float
    knocks_in: bool
    side: int
    level: float
    monitoring: tuple[float, ...] | None
    rebate: float
    hit: bool

    schedules = ("monitoring",)

    @property
    def _vanilla(self) -> Vanilla:
        return Vanilla(self.expiry, self.right, self.strike)

    def compile(self) -> Program:
        terms = {"strike": self.strike, "rebate": self.rebate}
        terms["trigger"] = self.level * (1 - self.side * TOUCH)
        option, expiry = european(self.right, spot()), (self.expiry,)
        if self.monitoring == ():
            last = option if self.knocks_in == self.hit else Rule(pays=_REBATE)
            return Program(self.expiry, (Event(expiry, last),), terms)
        touched = touches(self.side, continuous=self.monitoring is None)
        if self.knocks_in:
            watch = Event(self.monitoring, Rule(updates=((_HIT, _HIT | touched),)))
            last = Rule(pays=option.pays * _HIT + _REBATE * ~_HIT)
            return Program(self.expiry, (watch, Event(expiry, last)), terms, {_HIT: 0.0})
        knock_out = Rule(pays=_REBATE * touched if self.rebate else ZERO, stops=touched)
        watch = Event(self.monitoring, knock_out, paid=self.expiry)
        return Program(self.expiry, (watch, Event(expiry, option)), terms)

    def scale(self, spot: float) -> float:
        return spot + self.rebate

    def has_formula(self, market: Market) -> bool:
        return self.monitoring == () and not market.pays_cash

    def replicate(self, market: Market) -> Replication:
        if self.knocks_in == self.hit:
            return self._vanilla.replicate(market)
        return Replication(self.rebate * market.discount(self.expiry))

    def controls(self, market: Market) -> list[Replication]:
        at_level = put(market.asset.forward(self.expiry), self.level, ((self.expiry, 1.0),))
        return [self._vanilla.twin_put(market), at_level, *super().controls(market)]

    @property
    def unbounded_until(self) -> float:
        watched = self.monitoring is None or self.expiry in self.monitoring
        capped = not self.knocks_in and (self.hit or (self.side > 0 and watched))
        return 0.0 if capped else self._vanilla.unbounded_until
