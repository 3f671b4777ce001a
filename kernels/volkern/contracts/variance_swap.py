"""Swaps on realised variance."""

import itertools
import math
from dataclasses import dataclass
from typing import Self

import volkern_schema as schema
from volkern.contracts.contract import Contract
from volkern.contracts.portfolio import Portfolio, Shape, Term
from volkern.contracts.views import Paths
from volkern.devices.device import Array
from volkern.market.clock import Timeline
from volkern.market.market import Market
from volkern_schema.problems import refusal


@dataclass(frozen=True)
class VarianceSwap(Contract):
    strike: float
    fixings: tuple[float, ...]
    years: float
    """What the squares are divided by. It does not change as time passes."""
    past_squares: float

    schedules = ("fixings",)

    @classmethod
    def resolve(cls, given: schema.VarianceSwap, timeline: Timeline, market: Market) -> Self:
        why = "Give what was realised so far in contract.accrued, and only later times here."
        past = given.accrued or schema.Accrued(variance=0, years=0)
        fixings = timeline.schedule(given.fixings, "contract.fixings", why, empty=past.years > 0)
        years = timeline.expiry + past.years
        if years < 1e-9:
            raise refusal("contract.accrued", "is required for a swap that expires today.")
        return cls(timeline.expiry, given.strike, fixings, years, past.variance * past.years)

    def scale(self, spot: float) -> float:
        return max(self.strike, 0.01) if self.strike else 0.04

    def replicate(self, market: Market) -> Portfolio:
        terms = tuple(
            Term(
                1 / self.years,
                Shape.SQUARE,
                ((start, -1.0), (end, 1.0)),
                math.log(market.forward(end) / market.forward(start)),
            )
            for start, end in itertools.pairwise((0.0, *self.fixings))
        )
        cash = self.past_squares / self.years - self.strike
        return market.discount(self.expiry) * Portfolio(cash, terms)

    def payoff(self, paths: Paths) -> Array:
        logs = paths.log_spots((0.0, *self.fixings))
        squares = ((logs[1:] - logs[:-1]) ** 2).sum(axis=0) + self.past_squares
        return paths.market.discount(self.expiry) * (squares / self.years - self.strike)
