"""A contract in one state of the world, on the dates and the steps that a regression takes."""

import bisect
import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self

import numpy as np

from volkern.market.curve import SAME_TIME
from volkern.market.market import Market
from volkern.models.levered import Levered, each_levered, in_market
from volkern.models.model import Drivers, Model
from volkern.paths.schemes.scheme import Dimensions, Scheme
from volkern.paths.simulation import Simulation, Start
from volkern.paths.tile import Plane
from volkern.payoff import traits
from volkern.payoff.contracts.contract import Contract
from volkern.payoff.expressions import Op
from volkern.payoff.program import Program, Rule
from volkern.regression.chain import is_option

_PLANES = (Plane.GROWTH, Plane.VARIANCE)


_MOST_FITTED = 32  # dates of an event that only updates variables


def gains_between_dates(model: Model, market: Market, contract: Contract) -> bool:
    """Whether it can pay to exercise between a contract's times and the dividends."""
    program = contract.program
    return any(event.times is None and event.rule.choices for event in program.events) and (
        traits.needs_dates(program, market) or not model.drivers.martingale
    )


def knots(program: Program, market: Market) -> list[float]:
    """The times before expiry at which a forward rate or yield steps, but for those of events.
    Exercise may be best at just such a moment."""
    steps, events = set[float](), np.array(exercise_dates(program, market, [], 1))
    for curve in (market.rate, *(asset.dividend_yield for asset in market.assets)):
        rates = curve.rates(program.expiry)
        steps |= {t for t, a, b in zip(curve.times[1:], rates, rates[1:], strict=False) if a != b}
    return sorted(time for time in steps if abs(events - time).min() > SAME_TIME)


def passing_events(program: Program, drivers: Drivers) -> tuple[int, ...]:
    """The events whose dates need not be the regression's: they are many, and only update."""
    if program.continuous or is_option(program) or not drivers.martingale:
        return ()
    return tuple(
        place
        for place, event in enumerate(program.events)
        if event.rule._replace(updates=()) == Rule() and len(event.times or ()) > _MOST_FITTED
    )


def exercise_dates(
    program: Program, market: Market, further: list[float], count: int, passing: Sequence[int] = ()
) -> tuple[float, ...]:
    """Today, each event but those `passing`, and each further time, with periods of at most
    1 / `count` of the term."""
    of_events = (t for i, e in enumerate(program.events) if i not in passing for t in e.times or ())
    paid = (dividend.time for dividend in market.dividends)
    events = sorted({0.0, program.expiry, *of_events, *further, *paid})
    dates = [0.0]
    for end in events[1:]:
        pieces = max(math.ceil((end - dates[-1]) * count / program.expiry - 1e-9), 1)
        dates += [*np.linspace(dates[-1], end, pieces + 1)[1:-1].tolist(), end]
    return tuple(dates)


def refined(run: Simulation, finer: int) -> Simulation:
    return replace(run, counts=tuple(finer * count for count in run.counts))


class Probe(NamedTuple):
    """Finer steps from the same states, which measure the bias of a process's own."""

    grids: tuple[int, ...]
    """How many times finer than the process's each grid is, from 1 up."""
    one_in: int
    """One successor in this many takes them."""
    order: float
    """The least power of the step with which the bias falls on the last two."""

    @property
    def gaps_a_bias(self) -> float:
        """The bias of the last grid but one, in gaps to the last."""
        return float(1 / (1 - (self.grids[-2] / self.grids[-1]) ** self.order))

    def runs(self, run: Simulation) -> list[Simulation]:
        """A simulation on each grid, all driven by the draws of the finest."""
        return [replace(refined(run, n), parts=self.grids[-1] // n) for n in self.grids]


_LEVERED_PROBE = Probe((1, 4, 8), 8, 0.5)
"""Slices may have cliffs and ripples that are narrower than a step. A cliff's bias falls as the
root of the step. A ripple's stands still or rises until steps resolve it, so a lone gap may show
none of it."""
_WATCHING_PROBE = Probe((1, 4), 4, 0.5)
"""Bridges leave out when a jump comes, and how extremes move together. The second falls as the
root of the step."""


@dataclass(frozen=True)
class Process:
    model: Model
    market: Market
    contract: Contract
    scheme: Scheme
    dates: tuple[float, ...]
    counts: tuple[int, ...]
    """The steps before each later date and each cut, in their order."""
    dimensions: tuple[Dimensions, ...] = ()
    cuts: tuple[float, ...] = ()
    """The times between dates that no step may cross."""

    @property
    def program(self) -> Program:
        return self.contract.program

    @property
    def gains_between_dates(self) -> bool:
        return gains_between_dates(self.model, self.market, self.contract)

    @property
    def periods(self) -> range:
        """The dates after today, by number. Period k ends on date k."""
        return range(1, len(self.dates))

    @property
    def probe(self) -> Probe | None:
        """What measures the bias of the steps, unless any step is exact."""
        drivers = self.model.drivers
        if self.program.watched and not drivers.leverage:
            return _WATCHING_PROBE
        if drivers.constant_volatility or not self.scheme.probe:
            return None
        return _LEVERED_PROBE if drivers.leverage else Probe((1, self.scheme.probe), 4, 1.0)

    @functools.cached_property
    def discounts(self) -> list[float]:
        return [self.market.discount(time) for time in self.dates]

    def period(self, k: int) -> float:
        return self.dates[k] - self.dates[k - 1]

    def in_world(self, market: Market) -> Self:
        """The process under another drift. A leverage function stays where it was."""
        return replace(self, model=in_market(self.model, self.market, market), market=market)

    def model_on(self, k: int, variances: Sequence[float]) -> Model:
        """The model for paths that start on date k with these variances, as far as sizes need."""

        def later(asset: Levered, place: int) -> Levered:
            slices = asset.leverage.slices.later(self.dates[k]).until(math.inf)
            return Levered(asset.underlying, asset.leverage._replace(slices=slices))

        return each_levered(self.model.starting_at(variances), later)

    @functools.cached_property
    def _planes(self) -> tuple[Plane, ...]:
        if self.program.watched:
            drivers = self.model.drivers
            levered = (Plane.LEVERAGE, Plane.TILT) if drivers.leverage else ()
            jumps = (Plane.EARLY_JUMPS, Plane.LATE_JUMPS) if drivers.jumps.intensity else ()
            draw = Plane.NORMAL if drivers.mixing else Plane.LOG_UNIFORM
            return *_PLANES, Plane.LOG_RETURN, Plane.INTEGRATED, draw, *levered, *jumps
        accrues = any(node.op is Op.INTEGRATED for node in self.program.nodes())
        return (*_PLANES, Plane.INTEGRATED) if accrues else _PLANES

    @functools.cached_property
    def passed(self) -> tuple[float, ...]:
        """The program's times that are not among the dates. Tiles hold those too."""
        return tuple(sorted({*self.program.times} - {*self.dates}))

    @functools.cached_property
    def _grid(self) -> list[float]:
        return sorted((*self.dates, *self.cuts))

    def _between(self, first: int, last: int, **changes: Any) -> Simulation:
        start, end = (bisect.bisect_left(self._grid, self.dates[k]) for k in (first, last))
        ends, dates = self._grid[start + 1 : end + 1], {*self.dates[first : last + 1], *self.passed}
        times = tuple(round(time - self.dates[first], 14) for time in ends)
        counts = self.counts[start:end]
        run = Simulation(self.model.drivers, self.scheme, times, counts, self._planes)
        cuts = frozenset(place for place, time in enumerate(ends) if time not in dates)
        run = replace(run, every_step=bool(self.program.watched))
        return replace(run, dimensions=self.dimensions, unobserved=cuts, **changes)

    def simulation(self, **changes: Any) -> Simulation:
        """The simulation of whole paths. Any spots that they start from are shares of today's."""
        return self._between(0, len(self.periods), **changes)

    def across(self, k: int) -> Simulation:
        """The simulation of period k, with times from its start. Like periods share one, unless a
        leverage function tells them apart."""
        if not self.model.drivers.leverage:
            return self._between(k - 1, k)
        since = self.dates[k - 1]
        forwards = tuple(asset.forward(since) for asset in self.market.assets)
        return self._between(k - 1, k, start=Start(since, forwards))


class FixedState(NamedTuple):
    """The states that a slice over one spot and one variance holds still."""

    spots: tuple[float, ...] = ()
    variances: tuple[float, ...] = ()
    average: float = 0.0
    spike: float = 0.0
