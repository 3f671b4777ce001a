"""Options on the highest or lowest spot seen."""

import itertools
import math
from dataclasses import dataclass

from volkern.market.market import Market
from volkern.payoff.contracts.contract import Contract, Times
from volkern.payoff.contracts.option import RIGHTS
from volkern.payoff.contracts.settled import Settled
from volkern.payoff.contracts.vanilla import Vanilla
from volkern.payoff.expressions import extreme, maximum, minimum, real, spot, term
from volkern.payoff.program import Event, Numeraire, Program, Rule, State
from volkern.payoff.replication import Replication, holding, put

_EXTREME = real("extreme")
_FEW_DATES, _MORE_DATES = 4, 13  # for controls: beyond these, more dates explain little more


def _fall(market: Market, start: float, end: float) -> Replication:
    """By how much the spot falls between two times, if it does."""
    forward = market.asset.forward
    return put(forward(end), forward(start), ((start, -1.0), (end, 1.0)), ((start, 1.0),))


@dataclass(frozen=True)
class Lookback(Contract):
    side: int
    """1 if it looks at the maximum, and -1 at the minimum."""
    strike: float | None
    monitoring: Times | None
    past_extreme: float | None

    @property
    def _counts_today(self) -> bool:
        return self.monitoring is None or self.monitoring[0] == 0

    def _start(self, spot: float | None) -> float | None:
        """The extreme so far. A fixed strike acts as one: (M - K)+ = max(M, K) - K."""
        today = spot if self._counts_today else None
        known = [level for level in (self.past_extreme, self.strike, today) if level is not None]
        return (max if self.side > 0 else min)(known, default=None)

    def compile(self) -> Program:
        seen = extreme(self.side) if self.monitoring is None else spot()
        watch = Rule(updates=((_EXTREME, (maximum if self.side > 0 else minimum)(_EXTREME, seen)),))
        gain = self.side * (_EXTREME - (term("strike") if self.strike else spot()))
        never_loses = self.strike or self.monitoring is None or self.expiry in self.monitoring
        payment = Rule(pays=gain if never_loses else maximum(gain, 0))
        events = Event(self.monitoring, watch), Event((self.expiry,), payment)
        start = {_EXTREME: self._start(None) or (0.0 if self.side > 0 else math.inf)}
        numeraire = Numeraire(_EXTREME, self.side, -self.side * (self.strike or 0.0))
        return Program(self.expiry, events, {"strike": self.strike}, start, numeraire)

    def after(self, elapsed: float, state: State) -> Contract:
        seen = state[_EXTREME]
        left = self._cut(elapsed, past_extreme=seen if 0 < seen < math.inf else None)
        if left.monitoring != ():
            return left
        if self.strike:
            return Settled(left.expiry, self.side * (seen - self.strike), seen, lag=self.lag)
        return Vanilla(left.expiry, RIGHTS["put" if self.side > 0 else "call"], seen, lag=self.lag)

    def edges(self, asset: int = 0) -> tuple[float, ...]:
        start = self._start(None)
        return (start,) if start and self._counts_today else ()

    def controls(self, market: Market) -> list[Replication]:
        """An extreme goes with where the spot is on a few dates, with its falls from them to the
        end, and with how much it moves from date to date."""
        asset = market.asset
        strike = self._start(asset.spot) or asset.spot
        last, *earlier = times = self._spaced(_FEW_DATES)[::-1]
        controls = [put(asset.forward(time), strike, ((time, 1.0),)) for time in times]
        controls += [holding(asset.spot, ((time, 1.0),)) for time in times]
        controls += [_fall(market, time, last) for time in earlier]
        periods = itertools.pairwise((0.0, *self._spaced(_MORE_DATES)))
        return [*controls, sum((_fall(market, *period) for period in periods), Replication())]

    def _spaced(self, count: int) -> tuple[float, ...]:
        """At most so many of its times, evenly spread, and ending with the last."""
        return self.times[:: -math.ceil(len(self.times) / count)][::-1]

    @property
    def unbounded_until(self) -> float:
        return 0.0 if self.side < 0 and self.strike else self.expiry
