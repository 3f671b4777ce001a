"""What an induction is asked for, and what it gives back."""

from typing import NamedTuple

from volkern.devices.device import Floats
from volkern.grids.room import WIDTH, padded
from volkern.grids.schedule import Schedule
from volkern.methods.conditional_pde.grid import Grid
from volkern.methods.conditional_pde.nodes import Space
from volkern.methods.conditional_pde.readings import Readings
from volkern.models.affine import Affine


class Trade(NamedTuple):
    """A contract in a market, on one set of dates."""

    stack: int
    """The place of its stack in the trial."""
    schedule: Schedule
    member: int
    """Its row of the schedule's constants."""
    probes: range
    reported: bool
    """Whether its boundary and its surface are read."""


class Run(NamedTuple):
    """Trades at one size."""

    name: str
    grid: Grid
    times: Floats
    trades: list[Trade]


class Solve(NamedTuple):
    """Runs that share one set of transfer matrices. The first has the most frequencies."""

    model: Affine
    space: Space
    readings: Readings
    runs: list[Run]
    growing: bool
    """Whether a value may grow with the spot without limit."""
    deviation: float
    """The standard deviation of x at expiry."""

    @property
    def factors(self) -> list[int]:
        """The places of the factors, the one with the most nodes last. That one fills the lanes."""
        return sorted(range(len(self.space.axes)), key=self.space.counts.__getitem__)

    @property
    def rows(self) -> int:
        """The rows of a layer, with their padding."""
        *outer, inner = (self.space.counts[factor] for factor in self.factors)
        return max(outer, default=1) * padded(inner)

    def layer_doubles(self, run: Run) -> int:
        """What one layer takes: see the struct Sheets."""
        return (self.rows + WIDTH) * (run.grid.size + 2)


class Readout(NamedTuple):
    """What one run gives for one trade."""

    run: str
    stack: int
    values: Floats
    """The values just after today's events, as [layer, probe]."""
    surface: Floats
    """The values of holding on, in today's money, as [time, variance, spot]. Like the ends, they
    are empty unless they are reported."""
    ends: Floats
    """The ends of the exercise regions, [time, side, state, low or high, field of Edge]."""
