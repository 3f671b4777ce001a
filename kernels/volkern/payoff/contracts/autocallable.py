"""Notes with conditional coupons, early redemption and a short knock-in put."""

from dataclasses import dataclass

import numpy as np

from volkern.devices.device import Array
from volkern.market.market import Market
from volkern.payoff.contracts.contract import RIGHTS, Contract, position
from volkern.payoff.contracts.trigger import Trigger
from volkern.payoff.contracts.vanilla import Vanilla
from volkern.payoff.contracts.views import Paths, Slice
from volkern.payoff.replication import Replication, put


@dataclass(frozen=True)
class Autocallable(Contract):
    observations: tuple[float, ...]
    notional: float
    call_levels: tuple[float, ...]
    coupon: float
    """In money."""
    coupon_levels: tuple[float, ...]
    """No higher than the call levels, since a call also pays the coupon."""
    memory: bool
    missed_coupons: int
    strike: float
    knock_in_level: float
    monitoring: tuple[float, ...] | None
    hit: bool

    schedules = ("observations", "monitoring")
    smooths = True

    @property
    def _trigger(self) -> Trigger:
        return Trigger(self.knock_in_level, -1, self.monitoring, self.hit)

    @property
    def _put(self) -> Vanilla:
        return Vanilla(self.expiry, RIGHTS["put"], self.strike)

    def scale(self, spot: float) -> float:
        return self.notional

    def edges(self) -> tuple[float, ...]:
        return (self.knock_in_level,) if self.monitoring is None or 0.0 in self.monitoring else ()

    def payoff(self, paths: Paths) -> Array:
        xp, value = paths.xp, 0.0
        calls = paths.threshold(self.observations, self.call_levels)
        coupons = paths.threshold(self.observations, self.coupon_levels)
        alive = xp.full_like(calls[0], np.inf)  # the note lives on while Z is below this
        owed = [(self.missed_coupons, alive)] if self.missed_coupons else []
        for i, time in enumerate(self.observations):
            owed.append((1, alive))  # how many coupons, and the Z below which they are unpaid
            paid = sum(count * paths.chance(coupons[i], unpaid) for count, unpaid in owed)
            called = paths.chance(calls[i], alive)
            value += paths.market.discount(time) * (self.coupon * paid + self.notional * called)
            alive = xp.minimum(alive, calls[i])
            owed = [(count, xp.minimum(z, coupons[i])) for count, z in owed if self.memory]
        survival, low, _ = self._trigger.missed(paths)
        puts = self._put.payoff_between(paths, -np.inf, alive)
        puts -= survival * self._put.payoff_between(paths, low, alive)
        redeemed = paths.market.discount(self.expiry) * paths.chance(-np.inf, alive)
        return value + self.notional * (redeemed - puts / self.strike)

    def controls(self, market: Market) -> list[Replication]:
        forward, mix = market.asset.forward(self.expiry), ((self.expiry, 1.0),)
        return [put(forward, level, mix) for level in (self.strike, self.knock_in_level)]

    @property
    def layers(self) -> tuple[float, ...]:
        """Not knocked in, knocked in, and each coupon that is owed."""
        return (1.0, 0.0, float(self.missed_coupons))

    def levels(self) -> tuple[float, ...]:
        levels = (*self.call_levels, *self.coupon_levels, self.strike, self.knock_in_level)
        return tuple(level for level in levels if level)

    def settle(self, date: Slice, hold: Array, market: Market) -> Array:
        xp, notes, owed = date.xp, hold[:2], hold[2:]
        index = None if date.before_dividend else position(self.observations, date.time)
        notional, coupon = self.notional * date.discount, self.coupon * date.discount
        if index == len(self.observations) - 1:
            loss = self.notional / self.strike * self._put.settle(date, hold[:1], market)
            notes = notional - xp.concatenate([0 * loss, loss])
        notes = xp.concatenate([self._trigger.settle(date, notes[:1], notes[1:]), notes[1:]])
        if index is not None:
            called = date.beyond(self.call_levels[index], 1)
            pays = date.beyond(self.coupon_levels[index], 1)
            notes = notes + called * (notional - notes)
            notes = notes + pays * coupon + (1 - pays) * owed * self.memory
            owed = pays * coupon + (1 - pays) * owed
        return xp.concatenate([notes, owed])
