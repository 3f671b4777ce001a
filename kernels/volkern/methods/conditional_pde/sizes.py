"""The three sizes of an induction, what they cost, and what `conditional_pde` refuses."""

import functools
import math
from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from volkern.devices.device import Floats
from volkern.grids.room import WIDTH, padded
from volkern.messages import Input, Refusal
from volkern.methods.conditional_pde import domain, mesh
from volkern.methods.conditional_pde.grid import Grid
from volkern.methods.conditional_pde.matrices import distinct, period_key
from volkern.methods.conditional_pde.nodes import Space
from volkern.methods.method import PATIENT_WORK, Cost, work_limit
from volkern.methods.stacks import SOLVE_SHARE, greek_demand, solve_count
from volkern.methods.terms import Growth, Size
from volkern.methods.valuation import Valuation
from volkern.payoff import traits
from volkern.payoff.layers import layer_count

FEWER_NODES = 3 / 4
"""The share of the nodes that each coarser run keeps, and the power of its domain's chance."""
_LEAST_NODES, _MOST_NODES = 16, 96
_LEAST_POINTS, _MOST_FIRST_POINTS, _MOST_POINTS, _MOST_ENTRIES = 96, 4096, 65_536, 2**24
_MOST_FOCUS = 64
_USUAL_STRETCH = 3  # the length of the nodes' coordinate, to which a focus adds its logarithm
_BUILDS, _STEPS = 1.4, 2.9  # what all the runs take of each, in units of the fine run's
_USUAL_WIDTH = 15  # of the domain, in deviations
_WORK_POWER = 0.75  # work goes as about this power of 1 / tolerance
_SOLVE_PLANNING, _PERIOD_PLANNING = 1e7, 1e5  # the work of laying out a solve, and each period


class Sizes(NamedTuple):
    dx: float
    nodes: int
    subdivision: int
    """Into how many steps the coarsest dates cut a period. Zero where nothing happens between the
    contract's own dates."""
    chance: float
    """The chance of reaching an edge of the domain."""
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
        least, most = (Grid.spacing(wide, points // 2) for points in (_MOST_POINTS, _LEAST_POINTS))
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
        least = _LEAST_NODES * (1 + math.log(focus) / _USUAL_STRETCH)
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
        return _count_periods(self.dates(4))

    def work(self, load: Load, sizes: Sizes) -> float:
        """The work of all the runs at these sizes or others like them, in counts of about a
        nanosecond of one core each. It is infinite if they would not fit in memory."""
        counts = [sizes.nodes if nodes else 1 for nodes in self.nodes.axes]
        points, rows = float(self.grid.size), math.prod(counts)
        if not load.fixed_grid:  # a tail's length goes with the logarithm of its chance
            widening = math.log(sizes.chance) / math.log(self.sizes.chance)
            points *= self.sizes.dx / sizes.dx * math.sqrt(widening)
        if points * max(max(counts) ** 2, rows * load.layers) > _MOST_ENTRIES:
            return math.inf
        periods, ladders = self._periods
        steps = periods * max(sizes.subdivision, 1) / max(self.sizes.subdivision, 1)
        return _work(load, points, counts, steps, ladders)


def _count_periods(dates: Floats) -> tuple[int, int]:
    """How many periods some dates make, and how many of their matrices are no squares."""
    periods = np.diff(dates)
    ladders = {period_key(math.frexp(key)[0]) for key in distinct(periods)[0].tolist()}
    return len(periods), len(ladders)


def _work(load: Load, points: float, counts: Sequence[int], steps: float, ladders: int) -> float:
    """The work of all the runs, from the counts of the fine one."""
    build = ladders * points * sum(count**3 for count in counts)
    lanes = math.prod(counts) / max(counts) * padded(max(counts))
    step = points * lanes * sum(counts) / 8 + load.layers * (2 * points * (lanes + WIDTH) + 2000)
    return float(load.solves * (_BUILDS * build + _STEPS * steps * step))


class _Guess(NamedTuple):
    sizes: Sizes
    shortfall: float
    """How many times finer the tolerances are than those that the sizes usually meet."""


def _guess(valuations: Sequence[Valuation]) -> _Guess:
    base = valuations[0].base
    model, contract, program = base.affine, base.contract, base.contract.program
    needs_dates = traits.needs_dates(program, base.market)
    relative = min(valuation.tolerance / valuation.scale for valuation in valuations)
    deviation = max(math.sqrt(model.integrated_variance(contract.expiry)), domain.LEAST_DEVIATION)
    # Errors grow with the deviation, and as the variance crowds toward zero.
    wanted = 1e-5 / relative * math.sqrt(deviation / 0.2)
    demand = min(max(wanted, 0.04), 8)
    crowding = 0.4 / min(max(model.dimension, 0.4), 1.5)
    if valuations[0].boundary:  # it is read to half a cell, and is no average
        demand, crowding = max(demand, 1), 1
    elif not contract.continuous:  # with few dates, finer costs little
        demand, crowding = max(demand, min(4 * demand, 1), 0.4), 1
    dx = deviation / max(72 * (demand * crowding) ** (0.55 if demand < 1 else 0.35), 16)
    subdivision = max(round(2 * demand**0.45), 1) if needs_dates else 0
    if not needs_dates:  # each period must smooth what its date leaves
        least = np.diff(mesh.anchors(valuations[0]), prepend=0.0).min()
        dx = min(dx, max(deviation * math.sqrt(least / contract.expiry) / 4, dx / 4))
    elif traits.watches_levels(program):  # a step must smooth the jump that each date leaves
        subdivision = max(2 * subdivision, mesh.SETTLING_STEPS)
        first = min(mesh.grading(v, dx) for v in valuations).first
        step = min(first, mesh.shortest_after_jolt(valuations[0])) / (4 * subdivision)
        dx = min(dx, max(deviation * math.sqrt(step / contract.expiry) / 2, dx / 8))
    sizes = Sizes(
        dx,
        max(round(30 * (demand * crowding) ** (0.3 if demand < 1 else 0.2)), _LEAST_NODES),
        subdivision,
        min(max(8 * math.sqrt(relative), 1e-5), 0.03),
    )
    return _Guess(sizes, max(wanted, *map(greek_demand, valuations)) / demand)


def first_layout(valuations: Sequence[Valuation]) -> Layout:
    """A guess at sizes that meet the tolerance, cut down if they cost too much. A poor guess costs
    a round, and no error rests on it."""
    layout, load = Layout.of(valuations, _guess(valuations).sizes), Load.of(valuations)
    if not load.fixed_grid and layout.grid.size > _MOST_FIRST_POINTS:  # as where nothing diffuses
        layout = Layout.of(
            valuations, layout.grown({"grid": _MOST_FIRST_POINTS / layout.grid.size})
        )
    for _ in range(12):
        if layout.work(load, layout.sizes) < sum(map(work_limit, valuations)) / 8:
            break
        layout = Layout.of(valuations, layout.grown({"grid": 0.75, "nodes": 0.9, "dates": 0.75}))
    return layout


def cost(valuation: Valuation) -> Cost:
    """The cost of a first round, and of refining it. A layout takes milliseconds to make, so the
    domain is taken to be of the usual width."""
    model, expiry = valuation.base.affine, valuation.base.contract.expiry
    (sizes, shortfall), load = _guess([valuation]), Load.of([valuation])
    spanned = _USUAL_WIDTH * model.deviation(expiry) / sizes.dx
    points = valuation.options.grid or min(max(spanned, _LEAST_POINTS), _MOST_FIRST_POINTS)
    counts = [sizes.nodes if factor.sigma or factor.kappa else 1 for factor in model.factors]
    grading = mesh.grading(valuation, sizes.dx)
    periods, ladders = _count_periods(
        mesh.dates(mesh.anchors(valuation), grading, 4 * sizes.subdivision)
    )
    first = _work(load, points, counts, periods, ladders)
    growth = shortfall**_WORK_POWER if shortfall > 1 else 0
    work = min(first, PATIENT_WORK) + min(growth * first, budget(valuation))
    work += load.solves * (_SOLVE_PLANNING + _PERIOD_PLANNING * periods)
    fineness = max(
        1e-4 * valuation.scale / valuation.tolerance, (valuation.options.grid or 0) / 256
    )
    return Cost(work, min(3e7 * min(max(fineness, 1), 1e4) ** 1.2, 64 * _MOST_ENTRIES))


def budget(valuation: Valuation) -> float:
    """Past a few solves each has a share of the work limit, so that more Greeks leave each as
    fine."""
    return work_limit(valuation) * max(solve_count(valuation) * SOLVE_SHARE, 1)


def sharing(valuation: Valuation) -> Hashable:
    base, program = valuation.base, valuation.base.contract.program
    dates = (
        mesh.anchors(valuation),
        traits.needs_dates(program, base.market),
        traits.watches_levels(program),
    )
    return base.affine, dates, valuation.options, valuation.boundary, valuation.surface


def check(valuation: Valuation) -> None:
    if (valuation.options.grid or 96) < 96:
        raise Refusal(Input.GRID, 'should be at least 96 for the variant "transfer".')
    if not mesh.resting_points(valuation.base.affine, valuation.base.contract.expiry):
        raise Refusal(
            Input.MODEL,
            "has more variance by this expiry than a grid in log spot can hold. "
            "Check its units, or use another method.",
        )
    if not valuation.options.grid and len(mesh.anchors(valuation)) < 100:
        return
    layout = first_layout([valuation])
    if layout.work(Load.of([valuation]), layout.sizes) > PATIENT_WORK:
        subject = Input.GRID if valuation.options.grid else Input.CONTRACT
        raise Refusal(
            subject,
            "is past the work limit of conditional_pde. Each distinct period between dates costs "
            "a set of matrices: use evenly spaced dates, fewer Greeks or a smaller grid.",
        )
