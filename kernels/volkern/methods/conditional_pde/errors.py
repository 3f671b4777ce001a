"""The errors of an induction, each from the runs that differ in one size.

Refining one size hides the errors of the others, so each is measured on its own:

    fine  -- half the dates -->  dates  -- half again -->  few_dates
      |
      half the points
      v
    grid  -- three quarters of the nodes, and a smaller domain -->  nodes
"""

import math
from typing import NamedTuple

import numpy as np

from volkern.devices.device import Floats
from volkern.methods.conditional_pde.sizes import Layout
from volkern.methods.stacks import Window
from volkern.methods.valuation import Valuation
from volkern.models.affine import Affine
from volkern.payoff import traits

RUNS = ("fine", "grid", "nodes", "dates", "few_dates")
PAIRS = {"grid": ("fine", "grid"), "nodes": ("grid", "nodes"), "dates": ("fine", "dates")}
_NEAR_STATES, _FAR_WEIGHT = 7, 0.3
_UNSEEN = 5e-4  # of the bound on what lies beyond the domain, which a smaller one cannot show
BOUNDARY_SHARES = {"grid": 0.4, "nodes": 0.7, "dates": 1.5}
SURFACE_SHARES = {"grid": 1.0, "nodes": 1.3, "dates": 2.0}


class Measured(NamedTuple):
    """A valuation's outputs."""

    values: Floats
    errors: Floats
    """The errors that refining shrinks, as [grid, nodes or dates, output]."""
    lasting: Floats
    """The errors that no refining shrinks."""


def window(valuation: Valuation, layout: Layout) -> Window:
    """The states over which errors are measured. The near ones span a cycle of the grid's error,
    and the layer that dates leave at a boundary. The far ones show an error that happens to pass
    through zero here."""
    v0 = list(valuation.base.affine.v0s)
    width = 1.5 * layout.grid.dx
    if layout.sizes.subdivision:
        width = max(width, 0.5 * math.sqrt(sum(v0) * layout.dates(2)[1]))
    deviation = valuation.base.affine.deviation(valuation.base.contract.expiry)
    near = min(width, deviation / 4) * np.array([0, -2, -1, 1, 2, 0, 0])
    left, right = (layout.narrow_grid.x[list(layout.narrow_grid.core)] / 3).tolist()
    reaches = max(left, -0.6 * deviation), min(right, 0.6 * deviation)  # well inside the core
    far = np.outer(reaches, [0.5, 1]).ravel()
    [nearby] = layout.nodes.nearby(np.array([v0]), (-0.25, 0.25))
    return Window(np.append(near, far), np.array([*[v0] * 5, *nearby, *[v0] * len(far)]))


def measure(valuation: Valuation, layout: Layout, prices: Floats, log_spots: Floats) -> Measured:
    """The outputs and their errors, from the [run, scenario, state] prices of the window."""
    market, contract = valuation.base.market, valuation.base.contract
    inside = np.ones(len(log_spots), bool)
    for edge in contract.edges():
        inside &= abs(log_spots) <= abs(math.log(edge / market.asset.spot)) / 2
    fine, grid, nodes, dates, few_dates = valuation.weights @ prices[..., inside]

    # Richardson's extrapolation in the dates, checked against the same from coarser ones.
    ratio = 2 ** (1.5 if traits.smooth_pasting(contract.program) else 1) - 1
    best, rough = fine + (fine - dates) / ratio, dates + (dates - few_dates) / ratio
    weights = np.ones((len(fine), len(log_spots)))
    weights[:, _NEAR_STATES:], weights[0, _NEAR_STATES:] = 0, _FAR_WEIGHT
    gaps = np.array([fine - grid, grid - nodes, best - rough, (best - fine) / 3])
    gaps[2:, :, np.count_nonzero(inside[:_NEAR_STATES]) :] = 0  # these are smooth in the spot
    gaps = (abs(gaps) * weights[:, inside]).max(axis=-1)
    gaps = np.array([gaps[0], gaps[1], gaps[2:].max(axis=0)])
    errors = gaps * np.max(
        [_shares_of_gaps(valuation, layout, p) for p in valuation.base.affine.parts], axis=0
    )
    errors[1, 0] += _UNSEEN * layout.sizes.chance**2 * valuation.scale

    values = best[:, 0]
    rounding = 1e-5 * abs(values) + 1e-7 * valuation.scales  # for Greeks, from their tiny bumps
    rounding[0] = 1e-9 * max(valuation.scale, abs(values[0]))
    return Measured(values, errors, abs(valuation.checks @ prices[0, :, 0]) + rounding)


def _shares_of_gaps(valuation: Valuation, layout: Layout, model: Affine) -> Floats:
    """The multiples of the gaps to coarser runs that bound the fine run's errors, as [grid, nodes
    or dates, output]. One is 1/3 at second order in the points, and 0.46 at fourth in the nodes.
    It is more wherever the order is lower, and for every Greek."""
    contract = valuation.base.contract
    factor, jumps = model.factor, model.jumps
    grid, nodes, dates = 0.35, 0.5, 0.6
    if layout.sizes.subdivision == 1:  # too few for their order to show
        dates = 1.0
    if not traits.smooth_pasting(contract.program):
        # A jump in the value is only of first order where nothing smooths it.
        grid, dates = 1.0 if contract.continuous or factor.dimension < 1 else 0.5, 1.6
        nodes = 1.0 if contract.continuous else nodes
    if factor.dimension < 0.15:  # the variance sticks at zero, where a kink is never smoothed
        grid = max(grid, 1.0)
    if jumps.intensity:  # exercise after a jump is late by a whole step
        dates = 1.6
    if factor.dimension < 0.15 or abs(factor.rho) > 0.9 or jumps.variance_inflow:
        nodes = max(nodes, 0.8)  # the value bends on a scale below that of the nodes
    if abs(factor.rho) > 0.98:  # the spot has a hard limit, with a spike of density at it
        grid, nodes = max(grid, 1.0), 2.0
    drifts_far = factor.v0 > 4 * model.mean_variance(contract.expiry)
    if drifts_far or factor.sigma * factor.horizon(contract.expiry) > 10:
        nodes = 2.0  # the top nodes matter, and their stencils are narrow
    if contract.program.numeraire:  # it is read at its own kink on every date
        grid, nodes = 2.5 if factor.dimension < 1 else 1.0, max(nodes, 1.3)
    shares = np.empty((len(PAIRS), len(valuation.weights)))
    shares.T[:] = max(grid, 1.0), max(nodes, 1.3), max(dates, 1.0)
    shares[:, 0] = grid, nodes, dates
    return shares
