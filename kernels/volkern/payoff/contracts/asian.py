"""Options on an arithmetic or geometric average."""

import math
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from volkern.market.market import Market
from volkern.payoff.contracts.contract import Times, times_left
from volkern.payoff.contracts.option import Option
from volkern.payoff.expressions import exp, log, real, spot, term
from volkern.payoff.program import Event, Program, Rule, State
from volkern.payoff.replay import known_value
from volkern.payoff.replication import Mix, Replication, Shape, Term, holding, put

_BLOCKS = 8
_POWERS = 1 / 8, 1 / 4, 1  # of a geometric average, as its controls. The first two have thin tails


def _geometric(market: Market, times: tuple[float, ...], count: int) -> tuple[float, Mix]:
    """The product of the spots, each to the power 1 / count, as a factor times exp(mix)."""
    factor = math.exp(np.log(market.asset.forwards(times)).sum() / count)
    return factor, tuple((time, 1 / count) for time in times)


_AVERAGE, _SHARE = real("average"), term("share")
"""The mean of the fixings so far, or of their logarithms, and the share of the newest in it."""
_FIXINGS = {
    geometric: Rule(updates=((_AVERAGE, (1 - _SHARE) * _AVERAGE + _SHARE * fixing),))
    for geometric, fixing in ((False, spot()), (True, log(spot())))
}


@dataclass(frozen=True)
class Asian(Option):
    fixings: Times = ()
    """A time that two dates share is listed twice."""
    geometric: bool = False
    past_count: int = 0
    past_total: float = 0.0
    """The sum of the past fixings, or for a geometric average, of their logarithms."""

    @property
    def count(self) -> int:
        return self.past_count + len(self.fixings)

    @property
    def all_fixed(self) -> bool:
        return not any(self.fixings)

    def compile(self) -> Program:
        times, counts = np.unique(self.fixings, return_counts=True)
        shares = counts / (self.past_count + counts.cumsum())
        fixing = Event(tuple(times.tolist()), _FIXINGS[self.geometric], {"share": shares})
        first = 0.0 if self.past_count else self.fixings[0]
        exercise = self.exercise_event(exp(_AVERAGE) if self.geometric else _AVERAGE, first)
        start = {_AVERAGE: self.past_total / max(self.past_count, 1)}
        return Program(self.expiry, (fixing, exercise), {"strike": self.strike}, start)

    def after(self, elapsed: float, state: State) -> "Asian":
        fixed = self.count - len(times_left(self.fixings, elapsed))
        return self._cut(elapsed, past_count=fixed, past_total=fixed * state[_AVERAGE])

    def _geometric_average(self, market: Market) -> tuple[float, Mix]:
        factor, mix = _geometric(market, self.fixings, self.count)
        return factor * math.exp(self.past_total / self.count), mix

    def _forward_contract(self, market: Market) -> Replication:
        if self.geometric:
            average = holding(*self._geometric_average(market))
        else:
            average = Replication(
                (self.past_total + market.asset.forwards(self.fixings).sum()) / self.count
            )
        return market.discount(self.expiry) * (average + Replication(-self.strike))

    def has_formula(self, market: Market) -> bool:
        return self.exercise == () and (self.all_fixed or (self.geometric and not market.pays_cash))

    def replicate(self, market: Market) -> Replication:
        if self.all_fixed:
            return Replication(known_value(self.program, market))
        factor, mix = self._geometric_average(market)
        puts = market.discount(self.expiry) * put(factor, self.strike, mix)
        return self.right.from_put(puts, self._forward_contract(market))

    def controls(self, market: Market) -> list[Replication]:
        fixings, ahead = self.fixings, len(self.fixings)
        if not ahead:
            return []
        forwards = market.asset.forwards(fixings)
        paid = float(np.dot(forwards, [market.asset.cash_share(time) for time in fixings]))
        average = Replication(
            terms=tuple(
                Term(forward / ahead, Shape.MEAN, numeraire=((time, 1.0),))
                for time, forward in zip(fixings, forwards.tolist(), strict=True)
            )
        )
        if self.geometric:  # its own formula would be no simulation, unless dividends bend it
            factor, mix = self._geometric_average(market)
            twin = put(factor, self.strike + paid / self.count, mix)
            powers = [holding(1, tuple((time, u * w) for time, w in mix)) for u in _POWERS]
            return [twin, average] if market.pays_cash else [average, *powers]
        factor, mix = _geometric(market, fixings, ahead)
        strike = (self.strike * self.count - self.past_total + paid) / ahead
        if strike <= 0:
            return [average]
        # (strike - A) where G < strike differs from the put only where G < strike < A. With
        # geometric averages over a few blocks in place of A, its formula is short.
        below = [Term(strike, Shape.BELOW, mix, strike / factor)]
        for block in np.array_split(np.array(fixings), min(_BLOCKS, ahead)):
            size, numeraire = _geometric(market, tuple(block.tolist()), len(block))
            below.append(
                Term(-size * len(block) / ahead, Shape.BELOW, mix, strike / factor, numeraire)
            )
        return [
            put(factor, strike, mix),
            Replication(terms=tuple(below)),
            holding(factor, mix),
            average,
        ]

    @property
    def unbounded_until(self) -> float:
        return self.fixings[-1] if self.right.calls and self.fixings else 0.0

    def through_puts(self, market: Market) -> tuple[Self, Replication]:
        puts = replace(self, right=self.right.as_puts())
        return puts, self.right.calls * self._forward_contract(market)
