"""Options on the highest or lowest spot seen."""

import math
from dataclasses import dataclass

from volkern.devices.device import Array
from volkern.market.market import Market
from volkern.payoff.contracts.contract import Contract, position
from volkern.payoff.contracts.views import Slice
from volkern.payoff.expressions import (
    extreme,
    maximum,
    minimum,
    real,
    spot,
    term,
)
from volkern.payoff.program import Event, Program, Rule
from volkern.payoff.replication import Replication, put

_EXTREME = real("extreme")


@dataclass(frozen=True)
class Lookback(Contract):
    side: int
    """1 if it looks at the maximum, and -1 at the minimum."""
    strike: float | None
    monitoring: tuple[float, ...] | None
    past_extreme: float | None

    schedules = ("monitoring",)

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
        events = Event(self.monitoring, watch), Event((self.expiry,), Rule(pays=maximum(gain, 0)))
        start = {_EXTREME: self._start(None) or (0.0 if self.side > 0 else math.inf)}
        return Program(self.expiry, events, {"strike": self.strike}, start)

    def edges(self) -> tuple[float, ...]:
        start = self._start(None)
        return (start,) if start and self._counts_today else ()

    def replicate(self, market: Market) -> Replication:
        """On the day of expiry."""
        extreme = self._start(market.asset.spot) or market.asset.spot
        return Replication(max(self.side * (extreme - (self.strike or market.asset.spot)), 0))

    def controls(self, market: Market) -> list[Replication]:
        strike = self._start(market.asset.spot) or market.asset.spot
        times = self.times[:: -max(len(self.times) // 4, 1)]
        puts = [put(market.asset.forward(time), strike, ((time, 1.0),)) for time in times]
        return puts + super().controls(market)

    @property
    def unbounded_until(self) -> float:
        return 0.0 if self.side < 0 and self.strike else self.expiry

    # The value is homogeneous in the spot and the extreme, so the grid holds it for one extreme,
    # the reference. A fixed strike does not scale with them, and is kept off the grid.

    def off_grid(self, market: Market) -> float:
        return -self.side * (self.strike or 0.0) * market.discount(self.expiry)

    def reference(self, spot: float) -> float:
        start = self._start(spot)
        return start if start and self.side * (start - spot) > 0 else spot

    def fixes_today(self, spot: float) -> bool:
        return self._counts_today and self.reference(spot) == spot

    def settle(self, date: Slice, hold: Array, market: Market) -> Array:
        reference = self.reference(market.asset.spot)
        if date.time == self.expiry and not date.before_dividend:
            paid = reference if self.strike else reference - date.spots
            hold = hold + self.side * date.discount * paid
            if not self.strike and not self._watches(date):
                hold = date.positive(hold)
        return (
            self._observe(date, hold, reference, market.asset.spot) if self._watches(date) else hold
        )

    def _watches(self, date: Slice) -> bool:
        if self.monitoring is None:
            return True
        return not date.before_dividend and position(self.monitoring, date.time) is not None

    def _observe(self, date: Slice, hold: Array, reference: float, spot: float) -> Array:
        continuous = self.monitoring is None
        overshoot = date.xp.exp(self.side * date.overshoot()) if continuous else 1.0
        on_extreme = date.at(hold, reference / overshoot + 0 * date.spots[:1])
        renewed = date.spots * overshoot / reference * on_extreme
        first = self.monitoring is not None and date.time == self.monitoring[0]
        extreme = self._start(spot) if first else reference
        if extreme is None:
            return renewed
        if extreme != reference:
            hold = extreme / reference * date.at(hold, date.spots * (reference / extreme))
        return hold + date.beyond(extreme, self.side, continuous=continuous) * (renewed - hold)
