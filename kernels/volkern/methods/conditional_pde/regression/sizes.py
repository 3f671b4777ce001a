"""The dates and the grids, what they cost, and what the variant `regression` refuses."""

from dataclasses import replace

from volkern.messages import Input, Refusal
from volkern.methods import exercise
from volkern.methods.conditional_pde.regression.chunks import TILE
from volkern.methods.conditional_pde.regression.estimators import (
    Solver,
)
from volkern.methods.conditional_pde.regression.lattice import Lattice
from volkern.methods.method import PATIENT_WORK, Cost
from volkern.methods.valuation import Valuation
from volkern.paths.schemes import default_scheme
from volkern.payoff import traits
from volkern.payoff.program import Program
from volkern.regression.chain import is_option
from volkern.regression.process import Process

_AMERICAN_DATES = 32
_MOST_FLOATS = 2**27


def processes_of(valuation: Valuation) -> list[Process]:
    scheme = default_scheme(valuation.base.model.drivers)
    dates = exercise.dates(replace(valuation, surface=None), _AMERICAN_DATES)
    return exercise.processes(
        valuation, scheme, dates, exercise.step_counts(valuation, scheme, dates, 4)
    )


def solver_of(valuation: Valuation, process: Process) -> Solver:
    options, flat = valuation.options, len(valuation.base.market.assets) == 1
    size = options.grid or (512 if flat else 128)
    levels = options.levels or (1 if size % 8 or size < 64 else 2 if flat else 3)
    states = len(process.model.drivers.factors) + (1 if process.model.drivers.spikes else 0)
    return Solver(
        Lattice.around(process, size), levels, options.degree or (5 if states == 1 else 3)
    )


def path_work(process: Process, solver: Solver) -> float:
    """The work of one variance path."""
    points = solver.lattice.coarser(solver.levels - 1).points
    return 14 * len(process.counts) * points * (1 + 0.7 * (solver.levels - 1))


def cost(valuation: Valuation) -> Cost:
    """The cost of the first round, and with no paths given, of the work limit too."""
    process, paths = processes_of(valuation)[0], valuation.options.paths
    path = path_work(process, solver_of(valuation, process)) * (1 + len(valuation.scenarios))
    work = (paths or 2 * TILE) * path + (0 if paths else exercise.budget(valuation))
    return Cost(work, exercise.MEMORY)


def suits(program: Program) -> bool:
    """Whether a program has no variable and no jump, as a vanilla or a rainbow has none."""
    return is_option(program) and traits.smooth_pasting(program)


def check(valuation: Valuation) -> None:
    options, (_, market, contract, _) = valuation.options, valuation.base
    other = 'Use the variant "transfer", or monte_carlo.'
    if not suits(contract.program):
        raise Refusal(Input.VARIANT, f"regression prices only vanillas and rainbows. {other}")
    if market.pays_cash:
        raise Refusal(Input.VARIANT, f"regression takes no cash dividends. {other}")
    if len(market.assets) > 2:
        raise Refusal(Input.METHOD, "conditional_pde takes at most two assets. Use monte_carlo.")
    exercise.check(valuation, 256)
    process = processes_of(valuation)[0]
    solver = solver_of(valuation, process)
    if solver.lattice.size % 2**solver.levels or solver.lattice.size >> solver.levels < 8:
        raise Refusal(
            Input.GRID,
            f"should be a multiple of {2**solver.levels}, and at least {8 << solver.levels}, "
            f"for {solver.levels} levels.",
        )
    if solver.lattice.points * len(process.dates) * 64 > _MOST_FLOATS * 4:
        raise Refusal(Input.GRID, "is too large for these dates. Give fewer points.")
    most = int(3 * PATIENT_WORK / (path_work(process, solver) * (1 + len(valuation.scenarios)) / 2))
    if (options.paths or TILE) > most:
        raise Refusal(Input.PATHS, f"are past the work limit, which allows {most} on this grid.")
    if options.clusters and options.clusters > (options.paths or 2 * TILE):
        raise Refusal(Input.CLUSTERS, "should be no more than the paths that they group.")
