"""A contract in one state of the world, on the dates and the steps that a regression takes."""

import functools
import math
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from volkern.market.market import Market
from volkern.models.model import Model
from volkern.paths.schemes.scheme import Dimensions, Scheme
from volkern.paths.simulation import Simulation
from volkern.paths.tile import Plane
from volkern.payoff.contracts.contract import Contract
from volkern.payoff.program import Program

_PLANES = (Plane.GROWTH, Plane.VARIANCE)


def exercise_dates(
    program: Program, market: Market, reported: list[float], count: int
) -> tuple[float, ...]:
    """Today and every event. An American gains `count` equal periods besides."""
    events = sorted(
        {0.0, *program.times, *reported, *(dividend.time for dividend in market.dividends)}
    )
    dates = [0.0]
    for end in events[1:]:
        pieces = max(math.ceil((end - dates[-1]) * count / program.expiry - 1e-9), 1)
        dates += [*np.linspace(dates[-1], end, pieces + 1)[1:-1].tolist(), end]
    return tuple(dates)


@dataclass(frozen=True)
class Process:
    model: Model
    market: Market
    contract: Contract
    scheme: Scheme
    dates: tuple[float, ...]
    counts: tuple[int, ...]
    """The steps in each period."""
    dimensions: tuple[Dimensions, ...] = ()

    @property
    def program(self) -> Program:
        return self.contract.program

    @property
    def periods(self) -> range:
        """The dates after today, by number. Period k ends on date k."""
        return range(1, len(self.dates))

    @functools.cached_property
    def discounts(self) -> list[float]:
        return [self.market.discount(time) for time in self.dates]

    def period(self, k: int) -> float:
        return self.dates[k] - self.dates[k - 1]

    def simulation(self, first: int = 1, last: int | None = None, **changes: Any) -> Simulation:
        """The simulation of periods `first` to `last`, with times from the start of the first."""
        span = slice(first, None if last is None else last + 1)
        times = tuple(round(time - self.dates[first - 1], 14) for time in self.dates[span])
        run = Simulation(self.model.drivers, self.scheme, times, (0, *self.counts)[span], _PLANES)
        return replace(run, dimensions=self.dimensions, **changes)


class FixedState(NamedTuple):
    """The states that a slice over one spot and one variance holds still."""

    spots: tuple[float, ...] = ()
    variances: tuple[float, ...] = ()
    average: float = 0.0
    spike: float = 0.0
