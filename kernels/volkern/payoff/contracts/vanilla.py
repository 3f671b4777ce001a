"""Calls, puts and straddles: European, Bermudan or American."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from volkern.devices.device import Array
from volkern.market.market import Market
from volkern.payoff.contracts.option import Option
from volkern.payoff.contracts.views import Slice
from volkern.payoff.expressions import spot
from volkern.payoff.program import Program
from volkern.payoff.replication import Replication, holding, put


@dataclass(frozen=True)
class Vanilla(Option):
    schedules = ("exercise",)

    @property
    def case(self) -> str:
        return "european" if self.exercise == () else "early exercise"

    def compile(self) -> Program:
        return Program(self.expiry, (self.exercise_event(spot()),), {"strike": self.strike})

    def _forward_contract(self, market: Market) -> Replication:
        return Replication(
            market.discount(self.expiry) * (market.asset.forward(self.expiry) - self.strike)
        )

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

    def exercise_values(self, date: Slice) -> dict[int, Array]:
        """What a call (1) and a put (-1) pay. An American with dates h apart loses, to first
        order, what it would gain by exercising h / 4 sooner: that is the variance of a Gaussian
        walk's overshoot. Paying it leaves an error of order h^1.5."""
        values = {}
        interest, paid = date.lead if self.exercise is None else (0, 0)
        puts = self.right.puts and not date.before_dividend  # a put does better just after it
        for side in (1,) * bool(self.right.calls) + (-1,) * bool(puts):
            unit = side * date.discount
            if not paid:  # then one of the two is the larger at every spot
                owed = 1 + interest * (side * interest < 0)
                values[side] = unit * date.spots - unit * owed * self.strike
            else:
                now = unit * date.spots - unit * self.strike
                sooner = unit * (1 + paid) * date.spots - unit * (1 + interest) * self.strike
                values[side] = date.xp.maximum(now, sooner)
        return values

    def settle(self, date: Slice, hold: Array, market: Market) -> Array:
        xp = date.xp
        if date.time == self.expiry and not date.before_dividend:
            return hold + sum(map(date.positive, self.exercise_values(date).values()))
        if not self.may_exercise(date.time):
            return hold
        payoffs = self.exercise_values(date).values()
        # A convex payoff is worth at least its value with no volatility, the last row. Testing
        # against that too keeps the grid's noise from being mistaken for a gain.
        least = xp.maximum(hold[:, -1:], 0)
        if self.exercise is None and not date.before_dividend:  # it pastes on without a kink
            for payoff in payoffs:
                xp.maximum(hold, xp.where(payoff > least, payoff, -np.inf), out=hold)
            return hold
        return sum((date.positive(each - xp.maximum(hold, least)) for each in payoffs), hold)

    def exercise_today(self, spot: Array) -> Array | None:
        return self.right.payoff(spot - self.strike, np) if self.may_exercise(0.0) else None
