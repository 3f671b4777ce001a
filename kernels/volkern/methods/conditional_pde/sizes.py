"""The three sizes of an induction, what they cost, and what `conditional_pde` refuses."""

import math
from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from volkern.devices.device import Floats
from volkern.messages import Input, Refusal
from volkern.methods.conditional_pde import domain, mesh
from volkern.methods.conditional_pde.grid import Grid
from volkern.methods.conditional_pde.matrices import distinct, period_key
from volkern.methods.conditional_pde.nodes import Space
from volkern.methods.method import Cost
from volkern.methods.valuation import Valuation
from volkern.payoff import traits
from volkern.payoff.layers import layer_count

PROMPT_WORK = 5_000_000_000
PATIENT_WORK = 30_000_000_000
_LEAST_NODES, _MOST_NODES = 14, 96
_MOST_POINTS, _MOST_ENTRIES = 65_536, 2**24


class Sizes(NamedTuple):
    dx: float
    nodes: int
    subdivision: int
    """Into how many steps the coarsest dates cut a period. Zero where nothing happens between the
    contract's own dates."""
    chance: float
    """The chance of reaching an edge of the domain."""

    def grown(self, grid: float, nodes: float, dates: float) -> Self:
        return type(self)(
            self.dx / grid,
            min(max(math.ceil(self.nodes * nodes), _LEAST_NODES), _MOST_NODES),
            math.ceil(self.subdivision * dates),
            max(self.chance / nodes**3, 1e-6) if nodes > 1 else self.chance,
        )


@dataclass(frozen=True)
class Layout:
    """The fine discretisation, and the coarser ones that measure each of its errors."""

    sizes: Sizes
    times: tuple[float, ...]
    first_step: float
    coarse_grid: Grid
    narrow_grid: Grid
    """The coarse grid on a smaller domain. It goes with `few_nodes`, which also end lower."""
    nodes: Space
    few_nodes: Space

    @classmethod
    def of(cls, valuations: Sequence[Valuation], sizes: Sizes) -> Self:
        times, first_step = mesh.anchors(valuations[0]), min(map(mesh.shortest, valuations))
        period = float(np.diff(mesh.dates(times, first_step, 4 * sizes.subdivision)).max())
        chances = sizes.chance, sizes.chance**0.75
        wide, narrow = domain.extents(valuations, period, chances)
        half = (valuations[0].options.grid or 0) // 2
        dx = Grid.spacing(wide, half) if half else 2 * sizes.dx
        dx = min(max(dx, Grid.spacing(wide, _MOST_POINTS // 2)), Grid.spacing(wide, 48))
        return cls(
            sizes._replace(dx=dx / 2),
            times,
            first_step,
            Grid.covering(wide, dx, half),
            Grid.covering(narrow, dx),
            domain.space(valuations, sizes.nodes, chances[0] / 3),
            domain.space(valuations, round(0.75 * sizes.nodes), chances[1] / 3),
        )

    @property
    def grid(self) -> Grid:
        return self.coarse_grid.doubled()

    def dates(self, density: int, elapsed: float = 0) -> Floats:
        """The times of a mesh, from today to expiry. The fine one has a density of 4."""
        return mesh.dates(self.times, self.first_step, density * self.sizes.subdivision, elapsed)

    def work(self, valuations: Sequence[Valuation]) -> float:
        """The work of all its runs, in counts of about a nanosecond of one core each. It is
        infinite if they would not fit in memory."""
        counts, points = self.nodes.counts, self.grid.size
        nodes, rows = max(counts), math.prod(counts)
        layers = sum(layer_count(valuation.base.contract.program) for valuation in valuations)
        if points * max(nodes**2, rows * layers) > _MOST_ENTRIES:
            return math.inf
        periods = np.diff(self.dates(4))
        ladders = len({period_key(math.frexp(key)[0]) for key in distinct(periods)[0].tolist()})
        scenarios = {(s.affine, s.elapsed) for valuation in valuations for s in valuation.scenarios}
        at_zero = [0] * len(counts)
        solves = len({(model.starting_at(at_zero), elapsed) for model, elapsed in scenarios})
        build = 4 * ladders * points * sum(count**3 for count in counts)
        step = points * rows * sum(counts) / 2 + layers * (20 * points * (rows + 1) + 50_000)
        return float(solves * (1.3 * build + 2.6 * len(periods) * step))


def budget(valuations: Sequence[Valuation]) -> float:
    return sum(
        PATIENT_WORK if valuation.explicit_tolerance else PROMPT_WORK for valuation in valuations
    )


def first_layout(valuations: Sequence[Valuation]) -> Layout:
    """Sizes that usually meet the tolerance at once, cut down if they cost too much."""
    base = valuations[0].base
    model, contract, program = base.affine, base.contract, base.contract.program
    needs_dates = traits.needs_dates(program, base.market)
    relative = min(valuation.tolerance / valuation.scale for valuation in valuations)
    deviation = max(math.sqrt(model.integrated_variance(contract.expiry)), domain.LEAST_DEVIATION)
    # Errors grow with the deviation, and as the variance crowds toward zero.
    demand = min(max(1e-5 / relative * math.sqrt(deviation / 0.2), 0.04), 8)
    crowding = 0.4 / min(max(model.dimension, 0.4), 1.5)
    if not contract.continuous or model.dimension < 0.15:
        # With few dates, finer costs little, and near d = 0 coarse sizes do not show their errors.
        demand, crowding = max(demand, min(4 * demand, 1), 0.3), max(crowding, 0.6)
    if valuations[0].boundary:  # it is read to a fraction of a cell, and is no average
        demand, crowding = max(demand, 0.7), 1
    gaps = np.diff(mesh.anchors(valuations[0]), prepend=0.0)
    dx = deviation / max(48 * (demand * crowding) ** (0.55 if demand < 1 else 0.35), 11)
    if not needs_dates:
        dx = min(dx, max(deviation * math.sqrt(gaps[0] / contract.expiry) / 4, dx / 4))
    elif not traits.smooth_pasting(program):  # a level leaves a jump at every date
        dx /= 2.5
    if program.numeraire and not contract.continuous and model.dimension < 2:
        dx /= 3  # it is read at a kink, which a low variance leaves sharper than a cell
    sizes = Sizes(
        dx,
        max(round(30 * (demand * crowding) ** (0.3 if demand < 1 else 0.2)), _LEAST_NODES),
        max(round(2 * demand**0.45), 1) if needs_dates else 0,
        min(max(8 * math.sqrt(relative), 1e-5), 0.03),
    )
    layout = Layout.of(valuations, sizes)
    for _ in range(12):
        if layout.work(valuations) < budget(valuations) / 2:
            break
        layout = Layout.of(valuations, layout.sizes.grown(0.75, 0.9, 0.8))
    return layout


def cost(valuation: Valuation) -> Cost:
    """A valuation's cost, from its counts alone, since a layout takes milliseconds to make."""
    contract = valuation.base.contract
    demand = min(1e-4 * valuation.scale / valuation.tolerance, 1e4) ** 1.2
    demand = max(demand, ((valuation.options.grid or 0) / 256) ** 1.2, 1)
    jumps_always = contract.continuous and not traits.smooth_pasting(contract.program)
    hard = 10 if len(valuation.base.affine.factors) > 1 or jumps_always else 1
    solves = len({(scenario.affine, scenario.elapsed) for scenario in valuation.scenarios})
    work = min((4e7 + 2e6 * len(contract.times)) * demand * hard * solves, budget([valuation]))
    return Cost(work, min(3e7 * demand, 64 * _MOST_ENTRIES))


def sharing(valuation: Valuation) -> Hashable:
    base, program = valuation.base, valuation.base.contract.program
    pastes = program.continuous and traits.smooth_pasting(program)
    dates = mesh.anchors(valuation), traits.needs_dates(program, base.market), pastes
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
    if first_layout([valuation]).work([valuation]) > 4 * PATIENT_WORK:
        subject = Input.GRID if valuation.options.grid else Input.CONTRACT
        raise Refusal(
            subject,
            "is past the work limit of conditional_pde. Each distinct period between dates costs "
            "a set of matrices: use evenly spaced dates, fewer Greeks or a smaller grid.",
        )
