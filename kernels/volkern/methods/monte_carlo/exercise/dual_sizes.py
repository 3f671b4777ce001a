"""The sizes of a fit and of its bounds, and the work of one state or one path at those."""

import math
from typing import NamedTuple

from volkern.devices.device import TEAM
from volkern.methods.terms import Growth
from volkern.methods.valuation import Valuation
from volkern.paths import choices
from volkern.paths.schemes.scheme import Scheme
from volkern.regression import audits, flows, regions, ridges
from volkern.regression.process import Process
from volkern.regression.steps import MORE_AT_EXPIRY
from volkern.regression.timetable import timetable_of
from volkern.regression.value import Detail

_STATES_A_RIDGE = 128 / 3  # with fewer, the fit strays where few states lie
_LEAST_SUCCESSORS, _MOST_SUCCESSORS = 16, 256
_BRIDGE_WORK = 15  # of one extreme in one step


class Sizes(NamedTuple):
    ridges: int
    dates: int
    """How many equal periods an American's term is cut into, besides the cuts at events."""
    steps: int
    """How many times more steps there are than the fewest."""
    paths: int
    narrowing: float = 1.0
    """How many times narrower a Greek's bumps are than at first."""

    def grown(self, growth: Growth) -> "Sizes":
        *counts, narrowing = (size * growth.get(name, 1) for name, size in self._asdict().items())
        ridges, dates, steps, paths = map(round, counts)
        return Sizes(ridges, dates, steps, paths, narrowing)

    def successors(self, periods: float) -> int:
        """How many successors a path has on each date. With its controls, one period's noise goes
        as its length, and so that of all as 1 / sqrt(periods)."""
        count = int(2 ** round(math.log2(2 * self.ridges / math.sqrt(periods))))
        return min(max(count, _LEAST_SUCCESSORS), _MOST_SUCCESSORS)

    def detail(self, periods: float) -> Detail:
        """The fit's sizes. It averages over many states, so each needs fewer successors."""
        states = TEAM * math.ceil(self.ridges * _STATES_A_RIDGE / TEAM - 1e-9)
        return Detail(states, self.ridges, max(self.successors(periods) // 8, 8))


def audit_paths(valuation: Valuation) -> int:
    """How many paths audit the boundary and the surface."""
    states = []
    if points := valuation.boundary:
        each = len(regions.AUDITED) if regions.suits(valuation.base.contract.program) else 2
        states.append(each * len(points.times) * len(points.variances))
    if points := valuation.surface:
        cells = len(points.variances) * len(points.spots)
        states.append(len(points.times) * min(cells, audits.MOST_STATES))
    return sum(count * audits.paths(count) for count in states)


class Works(NamedTuple):
    """The work of each thing that a round does many of."""

    fit: float
    """That of one whole fit."""
    path: float
    """That of one path of the bounds, in one scenario."""
    flow: float
    """That of one path for a report of cash flows."""


def works(
    process: Process, scheme: Scheme, sizes: Sizes, periods: float, steps: float, operations: int
) -> Works:
    """The works for a process on so many periods and steps in all. `operations` are those of its
    program's rules on all their dates."""
    # One successor on every date: its steps, its state and reward, and its ridges.
    drivers, expiry = process.model.drivers, process.dates[-1]
    stepping = 6 * (steps * choices.cost(scheme, drivers) + choices.jump_cost(drivers, expiry))
    chain = timetable_of(process).chain
    width = ridges.width(chain)
    valuing = periods * width * (4 + sizes.ridges / 40)
    if not chain.is_option:
        stepping += _BRIDGE_WORK * steps * len(chain.extremes)
        stepping *= 1 + (MORE_AT_EXPIRY - 1) / periods
        valuing += operations
    states, _, successors = sizes.detail(periods)
    fit = states * ((successors + width) * (stepping + valuing) + periods * sizes.ridges**2 / 40)
    runs = 3 if drivers.leverage else 2  # its own steps, and its share of the probe's
    path = (sizes.successors(periods) + width) * (runs * stepping + 1.5 * valuing)
    return Works(fit, path, (1 + flows.FINER) * stepping + 2 * valuing)
