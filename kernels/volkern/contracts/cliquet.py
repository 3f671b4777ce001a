"""Sums of period returns, with local and global limits."""

import itertools
import math
from dataclasses import dataclass
from typing import Self

import numpy as np

import volkern_schema as schema
from volkern.contracts.contract import Contract
from volkern.contracts.portfolio import Portfolio, holding, put
from volkern.contracts.views import Paths
from volkern.devices.device import Array
from volkern.market.clock import Timeline
from volkern.market.market import Market
from volkern_schema.problems import refusal


def _limits(floor: float | None, cap: float | None, name: str) -> tuple[float, float]:
    low, high = -math.inf if floor is None else floor, math.inf if cap is None else cap
    if low > high:
        raise refusal(f"contract.{name}_floor", f"should not be above {name}_cap ({cap}).")
    return low, high


@dataclass(frozen=True)
class Cliquet(Contract):
    resets: tuple[float, ...]
    notional: float
    local_limits: tuple[float, float]
    global_limits: tuple[float, float]
    accrued: float
    last_fixing: float | None

    schedules = ("resets",)

    @classmethod
    def resolve(cls, given: schema.Cliquet, timeline: Timeline, market: Market) -> Self:
        why = "Give the past in contract.accrued_return and contract.last_fixing."
        return cls(
            timeline.expiry,
            timeline.schedule(given.resets, "contract.resets", why),
            given.notional,
            _limits(given.local_floor, given.local_cap, "local"),
            _limits(given.global_floor, given.global_cap, "global"),
            given.accrued_return,
            given.last_fixing,
        )

    @property
    def case(self) -> str:
        return "global limits" if any(map(math.isfinite, self.global_limits)) else "local limits"

    def scale(self, spot: float) -> float:
        return self.notional

    def _periods(self, market: Market) -> list[tuple[float, float, float]]:
        """Each period's start and end, and the forward of its gross return."""
        ends = market.forwards(self.resets).tolist()
        starts = [self.last_fixing or market.spot, *ends]
        times = itertools.pairwise((0.0, *self.resets))
        return [(*t, end / start) for t, start, end in zip(times, starts, ends, strict=False)]

    def _sum_of_returns(self, market: Market) -> Portfolio:
        floor, cap = self.local_limits
        total = Portfolio(self.accrued)
        for start, end, growth in self._periods(market):
            change = ((start, -1.0), (end, 1.0))
            if math.isfinite(cap):
                total += Portfolio(cap) + -1.0 * put(growth, 1 + cap, change)
            else:
                total += Portfolio(-1.0) + holding(growth, change)
            total += put(growth, 1 + floor, change)
        return total

    def replicate(self, market: Market) -> Portfolio:
        total = self._sum_of_returns(market)
        if not self.expiry:  # then it is known, and the global limits have a formula too
            [(_, _, growth)] = self._periods(market)
            known = self.accrued + np.clip(growth - 1, *self.local_limits)
            total = Portfolio(float(np.clip(known, *self.global_limits)))
        return self.notional * market.discount(self.expiry) * total

    def payoff(self, paths: Paths) -> Array:
        xp, logs = paths.xp, paths.log_spots((0.0, *self.resets))
        changes = logs[1:] - logs[:-1]
        if self.last_fixing:
            changes[0] += math.log(paths.market.spot / self.last_fixing)
        total = self.accrued + xp.clip(xp.expm1(changes), *self.local_limits).sum(axis=0)
        return (
            self.notional * paths.market.discount(self.expiry) * xp.clip(total, *self.global_limits)
        )

    def controls(self, market: Market) -> list[Portfolio]:
        if self.case == "local limits" and not market.pays_cash:
            return super().controls(market)  # its own formula would be no simulation
        return [self._sum_of_returns(market), *super().controls(market)]

    @property
    def unbounded_until(self) -> float:
        capped = math.isfinite(self.local_limits[1]) or math.isfinite(self.global_limits[1])
        return 0.0 if capped else self.resets[-1]
