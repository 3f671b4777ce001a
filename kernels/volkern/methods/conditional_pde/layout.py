"""The sizes of an induction, the grids, nodes and dates that they give, and their work."""

import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from volkern.devices.device import Floats
from volkern.grids.room import WIDTH, padded
from volkern.methods.conditional_pde import domain, mesh
from volkern.methods.conditional_pde.grid import Grid
from volkern.methods.conditional_pde.matrices import distinct, period_key
from volkern.methods.conditional_pde.nodes import Space
from volkern.methods.terms import Growth, Size
from volkern.methods.valuation import Valuation
from volkern.payoff import traits
from volkern.payoff.layers import layer_count

FEWER_NODES = 3 / 4
"""The share of the nodes that each coarser run keeps, and the power of its domain's chance."""
LEAST_NODES, _MOST_NODES = 16, 96
LEAST_POINTS, _MOST_POINTS, MOST_ENTRIES = 96, 65_536, 2**24
_MOST_FOCUS = 64
_USUAL_STRETCH = 3  # the length of the nodes' coordinate, to which a focus adds its logarithm
_BUILDS, _STEPS = 1.4, 2.9  # what all the runs take of each, in units of the fine run's


class Sizes(NamedTuple):
    dx: float
    nodes: int
    subdivision: int
    """Into how many steps the coarsest dates cut a period. Zero where nothing happens between the
    contract's own dates."""
    chance: float
    """The chance of reaching an end of the domain."""
    start: float = 1
    """A power of 2 by which the first step is shorter than usual."""
    focus: float = 1
    """By how much the nodes are denser than usual at today's variance."""


class Load(NamedTuple):
    """What some valuations put on a layout."""

    layers: int
    solves: int
    fixed_grid: bool

    @classmethod
    def of(cls, valuations: Sequence[Valuation]) -> Self:
        layers = sum(layer_count(valuation.base.contract.program) for valuation in valuations)
        scenarios = {(s.affine, s.elapsed) for valuation in valuations for s in valuation.scenarios}
        at_zero = [0] * len(valuations[0].base.affine.factors)
        solves = len({(model.starting_at(at_zero), elapsed) for model, elapsed in scenarios})
        return cls(layers, solves, bool(valuations[0].options.grid))


@dataclass(frozen=True)
class Layout:
    """The fine discretisation, and the coarser ones that measure each of its errors."""

    sizes: Sizes
    times: tuple[float, ...]
    grading: mesh.Grading
    watches_levels: bool
    """Whether a barrier or an extreme is watched at every moment."""
    grids: tuple[Grid, Grid, Grid]
    """Ever smaller domains, each with half the fine points."""
    spaces: tuple[Space, Space, Space]
    """The nodes that go with each of those. They are ever fewer, and end lower."""

    @classmethod
    def of(cls, valuations: Sequence[Valuation], sizes: Sizes) -> Self:
        times = mesh.anchors(valuations[0])
        shortest, last = min(mesh.grading(valuation, sizes.dx) for valuation in valuations)
        grading = mesh.Grading(shortest / sizes.start, last)
        period = float(np.diff(mesh.dates(times, grading, 4 * sizes.subdivision)).max())
        shares = [FEWER_NODES**level for level in range(3)]
        wide, narrow, narrowest = domain.extents(
            valuations, period, [sizes.chance**s for s in shares]
        )
        half = (valuations[0].options.grid or 0) // 2
        dx = Grid.spacing(wide, half) if half else 2 * sizes.dx
        least, most = (Grid.spacing(wide, points // 2) for points in (_MOST_POINTS, LEAST_POINTS))
        dx = min(max(dx, least), most)
        first, second, third = (
            domain.space(
                valuations, round(share * sizes.nodes), sizes.chance**share / 3, sizes.focus
            )
            for share in shares
        )
        # Rounding up lengthens the pads. The widest domain keeps its whole lead after that, or the
        # next would wrap round no more than it does, and their gap would show nothing.
        middle = Grid.covering(narrow, 2 * dx, cells=4).doubled()
        lead = (sum(wide) - sum(narrow)) / dx
        widest = Grid.covering(wide, dx, half, least=middle.size + lead)
        grids = widest, middle, Grid.covering(narrowest, dx)
        watches = traits.watches_levels(valuations[0].base.contract.program)
        return cls(
            sizes._replace(dx=dx / 2), times, grading, watches, grids, (first, second, third)
        )

    @property
    def grid(self) -> Grid:
        return self.grids[0].doubled()

    @property
    def nodes(self) -> Space:
        return self.spaces[0]

    def dates(self, density: float, elapsed: float = 0) -> Floats:
        """The times of a mesh, from today to expiry. The fine one has a density of 4."""
        steps = round(density * self.sizes.subdivision)
        return mesh.dates(self.times, self.grading, steps, elapsed)

    @property
    def subdivides(self) -> bool:
        """Whether it adds dates, as it must where something happens between the contract's own."""
        return bool(self.sizes.subdivision)

    @property
    def longest_period(self) -> float:
        return float(np.diff(self.dates(4)).max())

    @property
    def _unit(self) -> int:
        """What the subdivision is a multiple of. A watched level has a run with half of it."""
        return 2 if self.watches_levels else 1

    def growing(self, *, fixed_grid: bool) -> dict[str, Size]:
        """The sizes that can grow. A count's step is at least one."""
        nodes, subdivision = self.sizes.nodes, self.sizes.subdivision
        listed = {}
        if not fixed_grid and self.grid.size < _MOST_POINTS:
            listed["grid"] = Size()
        if nodes < _MOST_NODES:
            listed["nodes"] = Size(step=2 ** (1 / 8), most=2)
        if subdivision:
            listed["dates"] = Size(step=max(1 + self._unit / subdivision, 2**0.25))
        if self.watches_levels and not fixed_grid:  # shorter steps need cells that follow them
            listed["start"] = Size(step=2)
        if any(self.nodes.axes) and (room := _MOST_FOCUS / self.sizes.focus) > 1.5:
            listed["focus"] = Size(2**0.5, min(room, 16))
        return listed

    def grown(self, growth: Growth) -> Sizes:
        """Other sizes. The domain goes with the nodes. The cells follow the deviation of a step,
        which must smooth the kink or the jump that each date leaves."""
        dx, nodes, subdivision, chance, start, focus = self.sizes
        names = "grid", "nodes", "dates", "start"
        grid, more_nodes, dates, sooner = (growth.get(name, 1) for name in names)
        focus *= growth.get("focus", 1)
        least = LEAST_NODES * (1 + math.log(focus) / _USUAL_STRETCH)
        return Sizes(
            dx / grid / math.sqrt(dates * sooner),
            min(round(max(nodes * more_nodes, least)), _MOST_NODES),
            subdivision and self._unit * max(round(subdivision * dates / self._unit), 1),
            min(max(chance / more_nodes**3, 1e-6), chance),
            start * sooner,
            focus,
        )

    @functools.cached_property
    def _periods(self) -> tuple[int, int]:
        return count_periods(self.dates(4))

    def work(self, load: Load, sizes: Sizes) -> float:
        """The work of all the runs at these sizes or others like them, in counts of about a
        nanosecond of one core each. It is infinite if they would not fit in memory."""
        counts = [sizes.nodes if nodes else 1 for nodes in self.nodes.axes]
        points, rows = float(self.grid.size), math.prod(counts)
        if not load.fixed_grid:  # a tail's length goes with the logarithm of its chance
            widening = math.log(sizes.chance) / math.log(self.sizes.chance)
            points *= self.sizes.dx / sizes.dx * math.sqrt(widening)
        if points * max(max(counts) ** 2, rows * load.layers) > MOST_ENTRIES:
            return math.inf
        periods, ladders = self._periods
        steps = periods * max(sizes.subdivision, 1) / max(self.sizes.subdivision, 1)
        return work_of_runs(load, points, counts, steps, ladders)


def count_periods(dates: Floats) -> tuple[int, int]:
    """How many periods some dates make, and how many of their matrices are no squares."""
    periods = np.diff(dates)
    ladders = {period_key(math.frexp(key)[0]) for key in distinct(periods)[0].tolist()}
    return len(periods), len(ladders)


def work_of_runs(
    load: Load, points: float, counts: Sequence[int], steps: float, ladders: int
) -> float:
    """The work of all the runs, from the counts of the fine one."""
    build = ladders * points * sum(count**3 for count in counts)
    lanes = math.prod(counts) / max(counts) * padded(max(counts))
    step = points * lanes * sum(counts) / 8 + load.layers * (2 * points * (lanes + WIDTH) + 2000)
    return float(load.solves * (_BUILDS * build + _STEPS * steps * step))
