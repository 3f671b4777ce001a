"""Swaps on realised variance."""

import itertools
import math
from dataclasses import dataclass, replace

from volkern.market.market import Market
from volkern.payoff.contracts.contract import Contract, Times
from volkern.payoff.expressions import log, real, spot, term
from volkern.payoff.program import Event, Program, Rule, State
from volkern.payoff.replication import Replication, Shape, Term, holding

_SQUARES, _LAST = real("sum of squared returns"), real("last log spot")
_RETURN = log(spot()) - _LAST
_START = Rule(updates=((_LAST, log(spot())),))
_FIXING = Rule(updates=((_SQUARES, _SQUARES + _RETURN * _RETURN), (_LAST, log(spot()))))
_PAYMENT = Rule(pays=_SQUARES / term("years") - term("strike"))
_POWERS = 1 / 16, 1 / 8, 1 / 4  # a martingale's mean bounds their fourth moments


@dataclass(frozen=True)
class VarianceSwap(Contract):
    strike: float
    fixings: Times
    years: float
    """What the squares are divided by. It does not change as time passes."""
    past_squares: float
    last_fixing: float | None = None
    start: Times = (0.0,)
    """When the first return starts, if there is no last fixing."""

    finite_at_zero = False

    def compile(self) -> Program:
        events: tuple[Event, ...] = Event(self.fixings, _FIXING), Event((self.expiry,), _PAYMENT)
        if not self.last_fixing:
            events = Event(self.start, _START), *events
        terms = {"strike": self.strike, "years": self.years}
        start = {_SQUARES: self.past_squares, _LAST: math.log(self.last_fixing or 1)}
        return Program(self.expiry, events, terms, start)

    def after(self, elapsed: float, state: State) -> Contract:
        left = self._cut(elapsed, past_squares=state[_SQUARES])
        return (
            left if left.start else replace(left, start=(0.0,), last_fixing=math.exp(state[_LAST]))
        )

    def scale(self, spot: float) -> float:
        return max(self.strike, 0.01) if self.strike else 0.04

    def has_formula(self, market: Market) -> bool:
        return not market.pays_cash

    def replicate(self, market: Market) -> Replication:
        times = (*self.start, *self.fixings)
        first, *later = map(market.asset.forward, times)
        forwards = itertools.pairwise((self.last_fixing or first, *later))
        terms = tuple(
            Term(1 / self.years, Shape.SQUARE, ((start, -1.0), (end, 1.0)), math.log(to / since))
            for (start, end), (since, to) in zip(itertools.pairwise(times), forwards, strict=True)
        )
        cash = self.past_squares / self.years - self.strike
        return market.discount(self.expiry) * Replication(cash, terms)

    def controls(self, market: Market) -> list[Replication]:
        """Sums of small powers of the gross returns. They span the log contract and the holding
        that hedges it (Neuberger, 1994), and then its miss of third order."""
        changes = list(itertools.pairwise((*self.start, *self.fixings)))
        return [
            sum(
                (holding(1, ((start, -power), (end, power))) for start, end in changes),
                Replication(),
            )
            for power in _POWERS
        ]
