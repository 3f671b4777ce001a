"""The three sizes of an induction, what they cost, and what `conditional_pde` refuses."""

import math
from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from volkern.devices.device import Floats
from volkern.methods.conditional_pde import domain, mesh
from volkern.methods.conditional_pde.grid import Grid
from volkern.methods.conditional_pde.matrices import period_key
from volkern.methods.conditional_pde.nodes import Space
from volkern.methods.method import Cost, Job
from volkern_schema.problems import refusal

PROMPT_WORK = 5_000_000_000
PATIENT_WORK = 30_000_000_000
_LEAST_NODES, _MOST_NODES = 14, 96
_MOST_POINTS, _MOST_ENTRIES = 65_536, 2**24


class Sizes(NamedTuple):
    dx: float
    nodes: int
    subdivision: int
    """Of the coarsest dates. Zero where nothing happens between the contract's own."""
    chance: float
    """Of reaching an edge of the domain."""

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
    """As coarse, and on a smaller domain. It goes with `few_nodes`, which also end lower."""
    nodes: Space
    few_nodes: Space

    @classmethod
    def of(cls, jobs: Sequence[Job], sizes: Sizes) -> Self:
        times, first_step = mesh.anchors(jobs[0]), min(map(mesh.shortest, jobs))
        period = float(np.diff(mesh.dates(times, first_step, 4 * sizes.subdivision)).max())
        chances = sizes.chance, sizes.chance**0.75
        wide, narrow = domain.extents(jobs, period, chances)
        half = (jobs[0].options.grid or 0) // 2
        dx = Grid.spacing(wide, half) if half else 2 * sizes.dx
        dx = min(max(dx, Grid.spacing(wide, _MOST_POINTS // 2)), Grid.spacing(wide, 48))
        return cls(
            sizes._replace(dx=dx / 2),
            times,
            first_step,
            Grid.covering(wide, dx, half),
            Grid.covering(narrow, dx),
            domain.space(jobs, sizes.nodes, chances[0] / 3),
            domain.space(jobs, round(0.75 * sizes.nodes), chances[1] / 3),
        )

    @property
    def grid(self) -> Grid:
        return self.coarse_grid.doubled()

    def dates(self, density: int, elapsed: float = 0) -> Floats:
        """The fine dates have a density of 4."""
        return mesh.dates(self.times, self.first_step, density * self.sizes.subdivision, elapsed)

    def work(self, jobs: Sequence[Job]) -> float:
        """A count that is about a nanosecond of one core each. Infinite if it would not fit."""
        counts, points = self.nodes.counts, self.grid.size
        nodes, rows = max(counts), math.prod(counts)
        layers = sum(len(job.base.contract.layers) for job in jobs)
        if points * max(nodes**2, rows * layers) > _MOST_ENTRIES:
            return math.inf
        periods = np.diff(self.dates(4))
        ladders = len({period_key(math.frexp(period_key(each))[0]) for each in periods})
        legs = {(leg.dynamics, leg.elapsed) for job in jobs for leg in job.legs}
        solves = len({(each.starting_at([0] * len(counts)), elapsed) for each, elapsed in legs})
        build = 4 * ladders * points * sum(count**3 for count in counts)
        step = points * rows * sum(counts) / 2 + layers * (20 * points * (rows + 1) + 50_000)
        return float(solves * (1.3 * build + 2.6 * len(periods) * step))


def budget(jobs: Sequence[Job]) -> float:
    return sum(PATIENT_WORK if job.patient else PROMPT_WORK for job in jobs)


def first_layout(jobs: Sequence[Job]) -> Layout:
    """Sizes that usually meet the tolerance at once, cut down if they cost too much."""
    dynamics, market, contract, _ = jobs[0].base
    relative = min(job.tolerance / job.scales[0] for job in jobs)
    deviation = max(
        math.sqrt(dynamics.integrated_variance(contract.expiry)), domain.LEAST_DEVIATION
    )
    # Errors grow with the deviation, and as the variance crowds toward zero.
    demand = min(max(1e-5 / relative * math.sqrt(deviation / 0.2), 0.04), 8)
    crowding = 0.4 / min(max(dynamics.dimension, 0.4), 1.5)
    if not contract.continuous or dynamics.dimension < 0.15:
        # With few dates, finer costs little, and near d = 0 coarse sizes do not show their errors.
        demand, crowding = max(demand, min(4 * demand, 1), 0.3), max(crowding, 0.6)
    if jobs[0].boundary:  # it is read to a fraction of a cell, and is no average
        demand, crowding = max(demand, 0.7), 1
    gaps = np.diff(mesh.anchors(jobs[0]), prepend=0.0)
    dx = deviation / max(48 * (demand * crowding) ** (0.55 if demand < 1 else 0.35), 11)
    if not contract.needs_dates(market):
        dx = min(dx, max(deviation * math.sqrt(gaps[0] / contract.expiry) / 4, dx / 4))
    elif not contract.pastes:  # a level leaves a jump at every date, not a smooth paste
        dx /= 2.5
    if contract.reference(market.spot) and not contract.continuous and dynamics.dimension < 2:
        dx /= 3  # it is read at a kink, which a low variance leaves sharper than a cell
    sizes = Sizes(
        dx,
        max(round(30 * (demand * crowding) ** (0.3 if demand < 1 else 0.2)), _LEAST_NODES),
        max(round(2 * demand**0.45), 1) * contract.needs_dates(market),
        min(max(8 * math.sqrt(relative), 1e-5), 0.03),
    )
    layout = Layout.of(jobs, sizes)
    for _ in range(12):
        if layout.work(jobs) < budget(jobs) / 2:
            break
        layout = Layout.of(jobs, layout.sizes.grown(0.75, 0.9, 0.8))
    return layout


def cost(job: Job) -> Cost:
    """From the counts alone, since a layout takes milliseconds to make."""
    dynamics, _, contract, _ = job.base
    demand = min(1e-4 * job.scales[0] / job.tolerance, 1e4) ** 1.2
    demand = max(demand, ((job.options.grid or 0) / 256) ** 1.2, 1)
    hard = 10 if dynamics.others or (contract.continuous and not contract.pastes) else 1
    solves = len({(leg.dynamics, leg.elapsed) for leg in job.legs})
    work = min((4e7 + 2e6 * len(contract.times)) * demand * hard * solves, budget([job]))
    return Cost(work, min(3e7 * demand, 64 * _MOST_ENTRIES))


def sharing(job: Job) -> Hashable:
    dynamics, market, contract, _ = job.base
    dates = mesh.anchors(job), contract.needs_dates(market), contract.continuous and contract.pastes
    return dynamics, dates, job.options, job.boundary, job.surface


def check(job: Job) -> None:
    for name in ("paths", "estimator", "degree", "levels", "clusters"):
        if getattr(job.options, name) is not None:
            raise refusal(
                f"method.{name}",
                'is for the variant "regression". "transfer" averages over all paths exactly.',
            )
    if (job.options.grid or 96) < 96:
        raise refusal("method.grid", 'should be at least 96 for the variant "transfer".')
    if not mesh.resting_points(job.base.dynamics, job.base.contract.expiry):
        raise refusal(
            "model",
            "has more variance by this expiry than a grid in log spot can hold. "
            "Check its units, or use another method.",
        )
    if not job.options.grid and len(mesh.anchors(job)) < 100:
        return
    if first_layout([job]).work([job]) > 4 * PATIENT_WORK:
        field = "method.grid" if job.options.grid else "contract"
        raise refusal(
            field,
            "is past the work limit of conditional_pde. Each distinct period between dates costs "
            "a set of matrices: use evenly spaced dates, fewer Greeks or a smaller grid.",
        )
