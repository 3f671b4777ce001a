"""Knock-in and knock-out options, with one level or two, and a rebate."""

import functools
import operator
from dataclasses import dataclass

from volkern.market.curve import SAME_TIME
from volkern.market.market import Market
from volkern.payoff.contracts.contract import Times
from volkern.payoff.contracts.option import Option, european
from volkern.payoff.contracts.trigger import TOUCH, touches
from volkern.payoff.contracts.vanilla import Vanilla
from volkern.payoff.expressions import ZERO, flag, spot, term
from volkern.payoff.program import Event, Program, Rule, State
from volkern.payoff.replication import Replication, put

_HIT, _REBATE = flag("hit"), term("rebate")


@dataclass(frozen=True, kw_only=True)
class Barrier(Option):
    knocks_in: bool
    levels: tuple[tuple[int, float], ...]
    """Each level, after its side: 1 above the spot, and -1 below."""
    monitoring: Times | None
    """When the levels are watched. It is empty once it is known whether one is hit."""
    rebate: float
    """What is still to pay if it is knocked out, or never knocked in."""
    pays_at_hit: bool
    hit: bool

    @property
    def _vanilla(self) -> Vanilla:
        return Vanilla(self.expiry, self.right, self.strike, self.exercise)

    @property
    def _rebate_time(self) -> float:
        """When the rebate is paid, once it is known to be due."""
        return 0.0 if self.pays_at_hit else self.expiry

    def compile(self) -> Program:
        terms = {"strike": self.strike, "rebate": self.rebate}
        if self.monitoring == ():
            if self.knocks_in == self.hit:
                return self._vanilla.program
            return Program(self.expiry, (Event((self._rebate_time,), Rule(pays=_REBATE)),), terms)
        triggers = {("trigger", side): level * (1 - side * TOUCH) for side, level in self.levels}
        by_level = (touches(side, continuous=self.monitoring is None) for side, _ in self.levels)
        touched = functools.reduce(operator.or_, by_level)
        if self.knocks_in:
            watch = Event(self.monitoring, Rule(updates=((_HIT, _HIT | touched),)))
            return Program(self.expiry, (watch, *self._once_in()), terms | triggers, {_HIT: 0.0})
        knock_out = Rule(pays=_REBATE * touched if self.rebate else ZERO, stops=touched)
        watch = Event(self.monitoring, knock_out, paid=None if self.pays_at_hit else self.expiry)
        return Program(self.expiry, (watch, self.exercise_event(spot())), terms | triggers)

    def _once_in(self) -> tuple[Event, ...]:
        """A knock-in's payments and rights."""
        expiry, rebate = (self.expiry,), _REBATE * ~_HIT
        if self.exercise == ():
            return (Event(expiry, Rule(pays=european(self.right, spot()).pays * _HIT + rebate)),)
        gains = self.exercise_event(spot()).rule.choices
        rights = Event(self.exercise, Rule(choices=tuple(gain * _HIT for gain in gains)))
        return (Event(expiry, Rule(pays=rebate)), rights) if self.rebate else (rights,)

    def after(self, elapsed: float, state: State) -> "Barrier":
        if state.get(_HIT):
            return self._cut(elapsed, hit=True, monitoring=())
        has_paid = self.hit and self.pays_at_hit and elapsed > SAME_TIME
        return self._cut(elapsed, rebate=0.0 if has_paid else self.rebate)

    def scale(self, spot: float) -> float:
        return spot + self.rebate

    def has_formula(self, market: Market) -> bool:
        is_dead = self.knocks_in != self.hit
        return self.monitoring == () and (is_dead or self.exercise == ()) and not market.pays_cash

    def replicate(self, market: Market) -> Replication:
        if self.knocks_in == self.hit:
            return self._vanilla.replicate(market)
        return Replication(self.rebate * market.discount(self._rebate_time))

    def controls(self, market: Market) -> list[Replication]:
        forward, end = market.asset.forward(self.expiry), ((self.expiry, 1.0),)
        at_levels = (put(forward, level, end) for _, level in self.levels)
        return [self._vanilla.twin_put(market), *at_levels, *super().controls(market)]

    @property
    def unbounded_until(self) -> float:
        watched = self.monitoring is None or self.expiry in self.monitoring
        has_ceiling = watched and any(side > 0 for side, _ in self.levels)
        capped = not self.knocks_in and (self.hit or has_ceiling)
        return 0.0 if capped else self._vanilla.unbounded_until
