"""The sizes to start from, what they cost, and what `conditional_pde` refuses."""

import math
from collections.abc import Hashable, Sequence
from typing import NamedTuple

import numpy as np

from volkern.messages import Input, Refusal
from volkern.methods.conditional_pde import domain, mesh
from volkern.methods.conditional_pde.layout import (
    LEAST_NODES,
    LEAST_POINTS,
    MOST_ENTRIES,
    Layout,
    Load,
    Sizes,
    count_periods,
    work_of_runs,
)
from volkern.methods.method import PATIENT_WORK, Cost, work_limit
from volkern.methods.stacks import SOLVE_SHARE, greek_demand, solve_count
from volkern.methods.valuation import Valuation
from volkern.payoff import traits

_MOST_FIRST_POINTS = 4096
_USUAL_WIDTH = 15  # of the domain, in deviations
_WORK_POWER = 0.75  # work goes as about this power of 1 / tolerance
_SOLVE_PLANNING, _PERIOD_PLANNING = 1e7, 1e5  # the work of laying out a solve, and each period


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
        max(round(30 * (demand * crowding) ** (0.3 if demand < 1 else 0.2)), LEAST_NODES),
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
    points = valuation.options.grid or min(max(spanned, LEAST_POINTS), _MOST_FIRST_POINTS)
    counts = [sizes.nodes if factor.sigma or factor.kappa else 1 for factor in model.factors]
    grading = mesh.grading(valuation, sizes.dx)
    periods, ladders = count_periods(
        mesh.dates(mesh.anchors(valuation), grading, 4 * sizes.subdivision)
    )
    first = work_of_runs(load, points, counts, periods, ladders)
    growth = shortfall**_WORK_POWER if shortfall > 1 else 0
    work = min(first, PATIENT_WORK) + min(growth * first, budget(valuation))
    work += load.solves * (_SOLVE_PLANNING + _PERIOD_PLANNING * periods)
    fineness = max(
        1e-4 * valuation.scale / valuation.tolerance, (valuation.options.grid or 0) / 256
    )
    return Cost(work, min(3e7 * min(max(fineness, 1), 1e4) ** 1.2, 64 * MOST_ENTRIES))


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
    if (valuation.options.grid or LEAST_POINTS) < LEAST_POINTS:
        raise Refusal(Input.GRID, f'should be at least {LEAST_POINTS} for the variant "transfer".')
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
