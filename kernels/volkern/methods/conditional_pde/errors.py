"""A valuation's outputs and the terms of their errors: one for each size, and one that lasts.

Each term starts from the gaps between runs. Beside an exercise boundary those show less than the
error, so it is widened there. Last come the bounds on what no gap shows, which are the price's.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from volkern.devices.device import Floats
from volkern.grids.dates import Mask
from volkern.methods import drops
from volkern.methods.conditional_pde import domain, mesh, unseen
from volkern.methods.conditional_pde.layout import Layout
from volkern.methods.conditional_pde.near_level import DEGREES, NearLevel, least_span
from volkern.methods.conditional_pde.nodes import REACH
from volkern.methods.conditional_pde.runs import (
    REFINEMENTS,
    SAFETY,
    ByRun,
    Refinement,
    extrapolated,
    largest,
)
from volkern.methods.conditional_pde.surroundings import NEXT_SPOTS, NEXT_VARIANCES, TimeValues
from volkern.methods.stacks import beyond_the_spot, tiny_bump_errors
from volkern.methods.terms import Term
from volkern.methods.valuation import Valuation
from volkern.payoff import traits

_ROUNDING = 1e-9  # of a price, after some thousand transforms
_TAIL_ORDER = 6  # the domain's end costs chance^2, and the chance falls as the cube of the nodes
_GRID, _NODES, _DATES = (REFINEMENTS[size] for size in ("grid", "nodes", "dates"))


class Measured(NamedTuple):
    """A valuation's outputs."""

    values: Floats
    terms: dict[str, Term]
    across: Mask
    """The scenarios that exercise today, where the request does not."""


def measure(
    valuation: Valuation,
    layout: Layout,
    prices: ByRun,
    rougher: Sequence[ByRun],
    near: NearLevel | None,
    time_values: Floats,
) -> Measured:
    """The outputs and their errors, from each run's [scenario, state] prices in the window.

    `rougher` are the same from polynomials of lower degrees, where a watched level is `near`, and
    last from the grid at today's spot itself.
    `time_values` are what the fine run gains by holding on today, or 0, by [scenario, state]."""
    today = TimeValues(time_values[0], bool(prices["fine"][0, 0] > time_values[0, 0]))
    if today.is_inside:  # what the other states miss then says nothing of today's
        states = len(today.gains)
        prices = {name: held[:, :1].repeat(states, axis=1) for name, held in prices.items()}
    runs = _outputs(valuation, prices)
    values, left_in_dates = extrapolated(layout, runs)

    grid = _of_grid(valuation, layout, runs, today)
    nodes = _of_nodes(valuation, layout, runs, today)
    dates = _of_dates(valuation, layout, runs, today, left_in_dates)
    start = 0 * values
    if near:
        lower = [_outputs(valuation, by_run) for by_run in rougher]
        start = _of_near_level(valuation, layout, near, values, lower)
        grid[0] += unseen.beside_a_level(valuation, layout, near)
    terms = {  # the cells also follow the dates: see `Layout.grown`
        "grid": Term(grid, {"grid": 2, "dates": 0.5, "start": 0.5}),
        "nodes": nodes,
        "dates": Term(dates, {"dates": 1.5}),
        "start": Term(start, {"start": 1.5}),
        "lasting": Term(_of_bumps(valuation, values, prices["fine"][:, 0], today)),
    }
    if layout.subdivides and today.is_within(REACH / 2):
        # The nearest nodes then set the errors, with the first step, which follows the cells. So
        # does the window, whose errors end once the boundary has left it.
        of_window = 0.5 if today.exercised.any() else 0.0
        terms["nodes"] = Term(nodes.errors, {"nodes": 2, "focus": 1, "grid": of_window})
        terms["dates"] = Term(dates, {"dates": 1.5, "grid": 0.5 + of_window})
    across = (time_values[:, 0] <= 0) & ~today.exercised[0]
    return Measured(values, terms, across)


def _outputs(valuation: Valuation, prices: ByRun) -> ByRun:
    """Each run's [output, state] values, from its [scenario, state] prices."""
    return {name: valuation.weights @ by_scenario for name, by_scenario in prices.items()}


def _is_at_boundary(layout: Layout, today: TimeValues) -> bool:
    """Whether the boundary of exercise at any moment passes through the window. In the layer that
    dates leave there, the error is of first order and has no fixed shape."""
    return bool(layout.subdivides and today.exercised.any() and not today.exercised.all())


def _of_grid(valuation: Valuation, layout: Layout, runs: ByRun, today: TimeValues) -> Floats:
    """The error of the points. A jump stays sharper than a cell h in rows that hold about
    h^(d/2) of the paths. Where a level is read again, it costs each of them h, and no higher order
    than that is trusted. A Greek whose bump moves the kink of a choice on a date feels where in its
    cell that falls, so its whole gap counts."""
    points, contract = _GRID, valuation.base.contract
    if traits.jumps(contract.program) and (contract.continuous or len(contract.times) > 1):
        points = points.at_orders(1, min(1 + valuation.base.affine.dimension / 2, 2))
    errors = points.error(runs)
    if contract.program.has_choices and not layout.subdivides:
        errors = np.where(beyond_the_spot(valuation), _GRID.at_orders(1, 1).error(runs), errors)
    if _is_at_boundary(layout, today):
        errors[0] += today.hidden()
        if today.exercised[0]:
            errors[1:] += today.across(runs["fine"], NEXT_SPOTS)[1:]
    errors[0] += unseen.unresolved(valuation, layout)
    return errors


def _of_nodes(valuation: Valuation, layout: Layout, runs: ByRun, today: TimeValues) -> Term:
    """The error of the nodes and the domain together."""
    has_nodes = any(layout.nodes.axes)
    if not has_nodes:
        errors, order = _of_domain(layout, runs), _TAIL_ORDER
    elif domain.resolves(valuation, layout.spaces[-1]):
        errors, order = _NODES.error(runs), 4
    else:
        errors, order = _NODES.at_orders(1, 1.5).error(runs), 2
    if _is_at_boundary(layout, today):
        if has_nodes:  # the stencils of today's node cross the jump in gamma
            errors[1:] = np.maximum(errors, _NODES.at_orders(1, 1).error(runs))[1:]
        if today.exercised[0]:
            errors[1:] += today.across(runs["fine"], NEXT_VARIANCES)[1:]
    if layout.subdivides and not today.exercised[0] and today.is_within(1):
        errors = np.maximum(errors, today.beside_a_node(runs["fine"]))
    errors[0] += valuation.scale * domain.unseen(valuation, layout.grid)
    return Term(errors, {"nodes": order})


def _of_domain(layout: Layout, runs: ByRun) -> Floats:
    """The error of the domain alone. A tail falls so fast that the nearest gap bounds the rest."""
    errors, (wide, narrow, _) = largest(runs["grid"] - runs["nodes"]), layout.grids
    if narrow.size >= wide.size:  # as a given grid may be. Both then wrap round alike
        errors = np.maximum(errors, _NODES.at_orders(_TAIL_ORDER, _TAIL_ORDER).error(runs))
    return errors


def _of_dates(
    valuation: Valuation, layout: Layout, runs: ByRun, today: TimeValues, left: Floats
) -> Floats:
    """The error of the dates, from what extrapolation has `left`."""
    errors = left.copy()
    if _is_at_boundary(layout, today):
        errors = np.maximum(errors, SAFETY * largest(runs["fine"] - runs["dates"]))
    errors[0] += unseen.between_dates(valuation, layout) + unseen.behind_a_barrier(
        valuation, layout
    )
    if layout.subdivides:
        errors[0] += mesh.missed_at_bends(valuation, layout.dates(4))
    if layout.watches_levels and valuation.base.market.dividends:
        swings = _DATES.at_orders(1, 1).error(runs) * drops.slopes(valuation)
        errors += swings + unseen.dropped_at_expiry(valuation, layout)
    return errors


def _of_near_level(
    valuation: Valuation, layout: Layout, near: NearLevel, values: Floats, rougher: Sequence[ByRun]
) -> Floats:
    """The error of crossing the layer at a level, from the outputs of the rougher readings.

    A polynomial that spans more than a deviation may reach past all that bends the value, and
    every degree then misses alike. It is trusted only as far as the grid itself bears it out."""
    *lower, plain = (extrapolated(layout, runs)[0] for runs in rougher)
    model = valuation.base.affine
    deviation = model.deviation(valuation.base.contract.expiry)
    errors = _of_degree(values, *lower[:2], is_local=least_span(layout.grid.dx) <= deviation)
    if near.renews:  # an extreme leaves no jump, so the grid's own price is close
        errors[0] = max(errors[0], SAFETY * abs(values - plain)[0])
        return errors
    # Those errors swing with the degree, so gaps may be lucky.
    left = (near.errors_for_gaps(model)[:, None] * abs(values - np.array(lower))).max(axis=0)
    if near.span > deviation:
        of_plain = extrapolated(layout, rougher[-1])[1]
        of_plain += _GRID.error(rougher[-1])
        left = np.maximum(left, abs(values - plain) + of_plain)
    return np.asarray(np.maximum(errors, SAFETY * left))


def _of_degree(values: Floats, lower: Floats, lowest: Floats, *, is_local: bool) -> Floats:
    """The error of the polynomial that crosses the layer at a level. Where the variance soon falls
    to zero, the value is far from smooth there, and the error falls only as a power of the degree.
    The degrees are not in one ratio, so the far gap is scaled to what it would be at first order.
    A polynomial that spans more than a deviation is not local, and its gaps show no order."""
    highest, middle, least = DEGREES[:3]
    far = (lower - lowest) * least / middle
    runs = {"highest": values, "lower": lower, "lowest": lower - far}
    orders = 1, 4 if is_local else 1
    degrees = Refinement(("highest", "lower"), ("lower", "lowest"), highest / middle, orders)
    return degrees.error(runs, np.abs)


def _of_bumps(valuation: Valuation, values: Floats, prices: Floats, today: TimeValues) -> Floats:
    """What no size shrinks: finite bumps, and rounding. `prices` are the fine run's, [scenario]."""
    errors = tiny_bump_errors(valuation, values, 0.0 if today.exercised[0] else values[0])
    errors[0] = _ROUNDING * max(valuation.scale, abs(values[0]))
    return np.asarray(errors + abs(valuation.checks @ prices))
