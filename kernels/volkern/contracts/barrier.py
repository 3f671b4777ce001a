"""Knock-in and knock-out options, with a rebate at expiry."""

from dataclasses import dataclass
from typing import Self

import volkern_schema as schema
from volkern.contracts.contract import RIGHTS, Contract, Right
from volkern.contracts.portfolio import Portfolio, put
from volkern.contracts.trigger import Trigger, breach_notice
from volkern.contracts.vanilla import Vanilla
from volkern.contracts.views import Paths, Slice
from volkern.devices.device import Array
from volkern.market.clock import Timeline
from volkern.market.market import Market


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
    found_hit: bool
    """Whether only the spot says that it is hit."""

    schedules = ("monitoring",)
    smooths = True

    @classmethod
    def resolve(cls, given: schema.Barrier, timeline: Timeline, market: Market) -> Self:
        why = "Leave out past dates, and set contract.already_hit if one of them was a hit."
        monitoring = timeline.monitoring(given.monitoring, "contract.monitoring", why)
        side = 1 if given.kind.startswith("up") else -1
        beyond = side * (market.spot - given.level) >= 0
        hit = given.already_hit or beyond
        return cls(
            timeline.expiry,
            RIGHTS[given.right],
            given.strike,
            given.kind.endswith("in"),
            side,
            given.level,
            () if hit else monitoring,
            given.rebate,
            hit,
            beyond and not given.already_hit,
        )

    @property
    def case(self) -> str:
        return "hit" if self.hit else "not hit"

    @property
    def _vanilla(self) -> Vanilla:
        return Vanilla(self.expiry, self.right, self.strike)

    @property
    def _trigger(self) -> Trigger:
        return Trigger(self.level, self.side, self.monitoring, self.hit)

    def notices(self) -> list[schema.Notice]:
        return [breach_notice("contract.level")] if self.found_hit else []

    def edges(self) -> tuple[float, ...]:
        watched_now = self.monitoring is None or 0.0 in self.monitoring
        return self._vanilla.edges() + (self.level,) * watched_now

    def replicate(self, market: Market) -> Portfolio:
        if self.knocks_in == self.hit:
            return self._vanilla.replicate(market)
        return Portfolio(self.rebate * market.discount(self.expiry))

    def payoff(self, paths: Paths) -> Array:
        survival, low, high = self._trigger.missed(paths)
        option = survival * self._vanilla.payoff_between(paths, low, high)
        missed = survival * paths.chance(low, high)
        rebate = self.rebate * paths.market.discount(self.expiry)
        if self.knocks_in:
            return self._vanilla.payoff(paths) - option + rebate * missed
        return option + rebate * (1 - missed)

    def controls(self, market: Market) -> list[Portfolio]:
        at_level = put(market.forward(self.expiry), self.level, ((self.expiry, 1.0),))
        return [self._vanilla.twin_put(market), at_level, *super().controls(market)]

    @property
    def unbounded_until(self) -> float:
        watched = self.monitoring is None or self.expiry in self.monitoring
        capped = not self.knocks_in and (self.hit or (self.side > 0 and watched))
        return 0.0 if capped else self._vanilla.unbounded_until

    @property
    def layers(self) -> tuple[float, ...]:
        return (1.0, 0.0) if self.knocks_in else (1.0,)  # a knock-in also carries its vanilla

    def levels(self) -> tuple[float, ...]:
        return (*self._vanilla.levels(), self.level)

    def settle(self, date: Slice, hold: Array, market: Market) -> Array:
        rebate = self.rebate * market.discount(self.expiry)
        vanilla = self._vanilla.settle(date, hold[-1:], market)
        if not self.knocks_in:
            return self._trigger.settle(date, vanilla, rebate)
        waiting = hold[:1] + rebate * (date.time == self.expiry and not date.before_dividend)
        return date.xp.concatenate([self._trigger.settle(date, waiting, vanilla), vanilla])
