"""Notes with conditional coupons, early redemption and a short knock-in put."""

from collections import Counter, defaultdict
from collections.abc import Iterator
from dataclasses import dataclass

from volkern.market.market import Market
from volkern.payoff.contracts.contract import Contract, Times, times_left
from volkern.payoff.contracts.trigger import TOUCH, touches
from volkern.payoff.expressions import count, flag, maximum, spot, term
from volkern.payoff.program import Event, Program, Rule, State
from volkern.payoff.replication import Replication, put

_HIT, _OWED = flag("knocked in"), count("coupons owed")
_NOTIONAL, _STRIKE = term("notional"), term("strike")
_CALLED, _COUPON_DUE = spot() >= term("call_level"), spot() >= term("coupon_level")
_OBSERVATIONS = {  # by memory
    False: Rule(pays=term("coupon") * _COUPON_DUE + _NOTIONAL * _CALLED, stops=_CALLED),
    True: Rule(
        pays=term("coupon") * (_COUPON_DUE * (_OWED + 1)) + _NOTIONAL * _CALLED,
        stops=_CALLED,
        updates=((_OWED, (_OWED + 1) * ~_COUPON_DUE),),
    ),
}
_LOSS = -_NOTIONAL / _STRIKE * maximum(_STRIKE - spot(), 0)


@dataclass(frozen=True)
class Autocallable(Contract):
    observations: Times
    notional: float
    call_levels: tuple[float, ...]
    coupon: float
    """The coupon of one observation, in money."""
    coupon_levels: tuple[float, ...]
    """The spots at which coupons are paid. They are no higher than the call levels, since a call
    also pays the coupon."""
    memory: bool
    missed_coupons: int
    strike: float
    knock_in_level: float
    monitoring: Times | None
    """When the knock-in level is watched. It is empty once it is known whether the put is knocked
    in."""
    hit: bool

    def compile(self) -> Program:
        terms = {
            "notional": self.notional,
            "coupon": self.coupon,
            "strike": self.strike,
            ("trigger", -1): self.knock_in_level * (1 + TOUCH),
        }
        events = list(self._observing())
        start = {_OWED: float(self.missed_coupons)} if self.memory else {}
        if self.monitoring != ():
            touched = touches(-1, continuous=self.monitoring is None)
            events.append(Event(self.monitoring, Rule(updates=((_HIT, _HIT | touched),))))
            start[_HIT] = 0.0
        loss = _LOSS * (_HIT if _HIT in start else float(self.hit))
        events.append(Event((self.expiry,), Rule(pays=_NOTIONAL + loss)))
        return Program(self.expiry, tuple(events), terms, start)

    def _observing(self) -> Iterator[Event]:
        """The observations. An event has each time once, so a second one at a time goes into a
        later event. Today's stand apart, since only their levels are edges of today's value."""
        rows, seen = defaultdict(list), Counter[float]()
        for time, *levels in zip(
            self.observations, self.call_levels, self.coupon_levels, strict=True
        ):
            rows[time > 0, seen[time]].append((time, *levels))
            seen[time] += 1
        for key in sorted(rows):
            times, calls, coupons = zip(*rows[key], strict=True)
            each = {"call_level": calls, "coupon_level": coupons}
            yield Event(times, _OBSERVATIONS[self.memory], each)

    def after(self, elapsed: float, state: State) -> "Autocallable":
        left = len(times_left(self.observations, elapsed))
        return self._cut(
            elapsed,
            call_levels=self.call_levels[-left:],
            coupon_levels=self.coupon_levels[-left:],
            missed_coupons=round(state.get(_OWED, 0)),
            **{"hit": True, "monitoring": ()} if state.get(_HIT) else {},
        )

    def scale(self, spot: float) -> float:
        return self.notional

    def controls(self, market: Market) -> list[Replication]:
        forward, mix = market.asset.forward(self.expiry), ((self.expiry, 1.0),)
        return [put(forward, level, mix) for level in (self.strike, self.knock_in_level)]
