"""Swaps on realised variance."""

import itertools
import math
from dataclasses import dataclass

from volkern.devices.device import Array
from volkern.market.market import Market
from volkern.payoff.contracts.contract import Contract
from volkern.payoff.contracts.views import Paths
from volkern.payoff.replication import Replication, Shape, Term


@dataclass(frozen=True)
class VarianceSwap(Contract):
    strike: float
    fixings: tuple[float, ...]
    years: float
    """What the squares are divided by. It does not change as time passes."""
    past_squares: float

    schedules = ("fixings",)

    def scale(self, spot: float) -> float:
        return max(self.strike, 0.01) if self.strike else 0.04

    def replicate(self, market: Market) -> Replication:
        terms = tuple(
            Term(
                1 / self.years,
                Shape.SQUARE,
                ((start, -1.0), (end, 1.0)),
                math.log(market.asset.forward(end) / market.asset.forward(start)),
            )
            for start, end in itertools.pairwise((0.0, *self.fixings))
        )
        cash = self.past_squares / self.years - self.strike
        return market.discount(self.expiry) * Replication(cash, terms)

    def payoff(self, paths: Paths) -> Array:
        logs = paths.log_spots((0.0, *self.fixings))
        squares = ((logs[1:] - logs[:-1]) ** 2).sum(axis=0) + self.past_squares
        return paths.market.discount(self.expiry) * (squares / self.years - self.strike)
