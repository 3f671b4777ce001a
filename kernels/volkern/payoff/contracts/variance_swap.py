"""Swaps on realised variance."""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

from volkern.market.market import Asset, Market
from volkern.payoff.contracts.contract import Contract, Times
from volkern.payoff.expressions import log, real, spot, term
from volkern.payoff.program import Event, Program, Rule, State
from volkern.payoff.replication import Replication, Shape, Term

_SQUARES, _LAST = real("sum of squared returns"), real("last log spot")
_RETURN = log(spot()) - _LAST
_START = Rule(updates=((_LAST, log(spot())),))
_FIXING = Rule(updates=((_SQUARES, _SQUARES + _RETURN * _RETURN), (_LAST, log(spot()))))
_PAYMENT = Rule(pays=_SQUARES / term("years") - term("strike"))
_MOST_POWER = 1 / 16  # of returns in a control. A martingale bounds the fourth moment of thrice it
_YEARLY_POWER = 1 / 512
"""That for returns over a year. It goes as one over the root of their period. The control misses
a term in its square, and rounding grows as one over that."""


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
        return squared_return_controls((*self.start, *self.fixings), market.assets[0])


def squared_return_controls(times: Sequence[float], asset: Asset) -> list[Replication]:
    """Sums of small powers of the gross returns between some times. Their second difference in the
    power is close to the sum of squared returns, and spares a fit from finding that cancellation.
    Each square also has a slope, from the forward's own return. The first comes alone too, since a
    part of it may be past."""
    periods = list(itertools.pairwise(times))
    mean_period = (times[-1] - times[0]) / max(len(periods), 1)
    unit = 2.0 ** -round(math.log2(max(math.sqrt(mean_period) / _YEARLY_POWER, 1 / _MOST_POWER)))

    def powers(amount: float, power: float) -> tuple[Term, ...]:
        mixes = (((start, -power), (end, power)) for start, end in periods)
        return tuple(Term(amount, Shape.MEAN, numeraire=mix) for mix in mixes)

    differences = powers(-5, unit) + powers(4, 2 * unit) + powers(-1, 3 * unit)
    squares, returns = Replication(2.0 * len(periods), differences), powers(1, unit)
    drifts = [math.log(asset.forward(end) / asset.forward(start)) for start, end in periods]
    steepest = max(drifts, key=abs, default=0.0)
    # Rounded, so that even periods give every bumped market the very same control.
    shares = [round(drift / steepest, 6) if steepest else 1.0 for drift in drifts]
    slopes = tuple(
        Term(share, Shape.MEAN, numeraire=each.numeraire)
        for share, each in zip(shares, returns, strict=True)
    )
    return [unit**-2 * squares, Replication(terms=slopes), Replication(terms=returns[:1])]
