"""Options on the best, the worst or a weighted sum of several assets."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

import volkern_schema as schema
from volkern.contracts.contract import RIGHTS
from volkern.contracts.option import Option, exercise_times
from volkern.contracts.portfolio import Portfolio, holding, put
from volkern.contracts.views import Paths
from volkern.devices.device import Array
from volkern.market.clock import Timeline
from volkern.market.market import Market
from volkern_schema.problems import refusal


@dataclass(frozen=True)
class Rainbow(Option):
    on: str = "max"
    weights: tuple[float, ...] = ()

    schedules = ("exercise",)

    @classmethod
    def resolve(cls, given: schema.Rainbow, timeline: Timeline, market: Market) -> Self:
        count, weights = len(market.assets), tuple(given.weights or ())
        if given.on == "basket" and len(weights) != count:
            raise refusal("contract.weights", f"should hold one weight for each of {count} assets.")
        if given.on != "basket" and given.weights is not None:
            raise refusal("contract.weights", 'are only for "on": "basket". Leave them out.')
        exercise = exercise_times(given.exercise, timeline)
        return cls(timeline.expiry, RIGHTS[given.right], given.strike, exercise, given.on, weights)

    @property
    def case(self) -> str:
        return "european" if self.exercise == () else "early exercise"

    @property
    def convex(self) -> bool:
        return {"basket": True, "max": not self.right.puts, "min": not self.right.calls}[self.on]

    def underlying(self, spots: Array, total: Array, count: int, xp: Any) -> Array:
        if self.on == "basket":
            return sum(weight * spot for weight, spot in zip(self.weights, spots, strict=True))
        return spots.max(axis=0) if self.on == "max" else spots.min(axis=0)

    def replicate(self, market: Market) -> Portfolio:
        """On the day of expiry."""
        spots = np.array([asset.spot for asset in market.assets])
        return Portfolio(
            float(self.right.payoff(self.underlying(spots, 0, 0, np) - self.strike, np))
        )

    def payoff(self, paths: Paths) -> Array:
        xp = paths.xp
        spots = xp.stack([asset.total((self.expiry,)) for asset in paths.assets])
        gain = self.underlying(spots, 0, 0, xp) - self.strike
        return paths.market.discount(self.expiry) * self.right.payoff(gain, xp)

    def controls(self, market: Market) -> list[Portfolio]:
        """Each asset alone is Heston, so its forward and a put on it have formulas."""
        end, controls = ((self.expiry, 1.0),), []
        for i, asset in enumerate(market.assets):
            strike = asset.spot if self.weights or not self.strike else self.strike
            own = holding(asset.spot, end), put(asset.forward(self.expiry), strike, end)
            controls += [replace(each, asset=i) for each in own]
        return controls

    @property
    def unbounded_until(self) -> float:
        return self.expiry if self.right.calls or min(self.weights, default=0) < 0 else 0.0
