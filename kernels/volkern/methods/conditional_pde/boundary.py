"""The exercise boundary, read off the grid, and its error from coarser runs."""

import math

import numpy as np

from volkern.devices.device import Floats
from volkern.grids.backward import Backward
from volkern.grids.dates import Dates
from volkern.grids.schedule import SIDES, looks
from volkern.grids.smoothing import OVERSHOOT
from volkern.messages import Notice
from volkern.methods.conditional_pde.grid import Grid
from volkern.methods.conditional_pde.readings import NEARBY
from volkern.methods.valuation import Points
from volkern.payoff import traits
from volkern.regression.slices import Boundary

_NEAR, _FAR, _FLOOR = range(3)
_NO_INTEREST = 1e-14  # an integral of a rate that is only rounding


def regions(edges: Floats, points: Points, backward: Backward, dates: Dates, grid: Grid) -> Floats:
    """Where one run exercises, as [time, variance, nearby, side, field], from the edges it read.

    A payoff less a convex value is concave, so each side's region is one interval. The fields are
    its end near the strike, its far end, and the least error that the grid allows. They are NaN
    where there is no region. A least error of infinity says that it lies beyond the grid.
    """
    rows, strikes = dates.times.searchsorted(points.times), traits.strikes(backward.program)
    listed = np.full((len(rows), edges.shape[2], len(SIDES), 3), np.nan)
    for side, (before_dividend, moment) in looks(backward, dates).items():
        place, beyond = SIDES.index(side), 0.0 if side < 0 else math.inf
        forward, interest, paid = (term[rows, None, None] for term in moment[:3])
        point, gain, gain_beyond, over_floor = np.moveaxis(edges[:, place], -1, 0)
        near, far = (1, 0) if side < 0 else (0, 1)

        # Exercise on dates starts sooner than at any moment, by OVERSHOOT times the deviation
        # across the boundary. The gain's slope there is sqrt(2) carry over that deviation.
        spots = forward * np.exp((point - grid.origin) * grid.dx)
        carry = 4 * dates.discounts[rows, None, None] * abs(interest * strikes[side] - paid * spots)
        low, high = grid.core
        is_inner = (gain > gain_beyond) & (point >= 0) & (point != (low, high - 1))
        slope = np.where(is_inner, gain - gain_beyond, 1)
        early = np.minimum(OVERSHOOT * math.sqrt(2) * carry / slope, (high - low) / 8)
        cells = point + np.where(is_inner, gain / slope - early, 0) * (-1, 1)

        earned = _least_earned(backward, dates, side)[rows, None]
        endless = np.where(over_floor[..., far] > 0, earned > -_NO_INTEREST, earned > _NO_INTEREST)
        is_empty = point[..., 0] < 0
        cells[is_empty] = low if side < 0 else high - 1
        ends = forward * np.exp((cells - grid.origin) * grid.dx)
        floor = np.where(is_empty, math.inf, ends[..., near] * grid.dx / 4)
        region = np.stack([ends[..., near], np.where(endless, beyond, ends[..., far]), floor], -1)
        region[~endless & (is_empty | (cells[..., 1] < cells[..., 0]))] = np.nan
        region[(dates.is_expiry & ~before_dividend)[rows]] = strikes[side], beyond, 0
        listed[:, :, place] = region
    return listed.reshape(len(rows), len(points.variances), len(NEARBY), len(SIDES), 3)


def _least_earned(backward: Backward, dates: Dates, side: int) -> Floats:
    """From each date to a later chance to exercise: the least that the strike (for a put) or the
    spot (for a call) earns. If it is positive, the region goes on without end."""
    [event], market = backward.program.events, dates.market
    integrals = (market.rate if side < 0 else market.asset.dividend_yield).integrals_at(dates.times)
    at_chances = np.where(dates.open(event), integrals, math.inf)
    lowest = np.minimum.accumulate(at_chances[:0:-1])[::-1]
    return np.append(lowest - integrals[:-1], 0)


def report(
    points: Points, strike: float, edges: Floats, pairs: list[tuple[float, Floats, Floats]]
) -> tuple[Boundary, list[Notice]]:
    """The boundary, from the `regions` of the fine run. `pairs` are runs that differ in one size,
    each with the error per unit of their gap."""
    centre = edges[:, :, 0]
    near, far, errors = (centre[..., field].copy() for field in (_NEAR, _FAR, _FLOOR))
    lost = np.isinf(errors)
    with np.errstate(invalid="ignore"):
        unsure = np.minimum(abs(far - near), near)  # for a region that a coarser run does not find
        for factor, one, other in pairs:
            gaps = abs(one[..., _NEAR] - other[..., _NEAR])
            errors += factor * np.where(
                np.isnan(gaps[:, :, 0]), unsure, np.fmax.reduce(gaps, axis=2)
            )
    # A put's edge that is beyond the grid lies between there and 0. A call's has no bound.
    near[..., 0] /= np.where(lost[..., 0], 2, 1)
    errors[..., 0] = np.where(lost[..., 0], near[..., 0], errors[..., 0])

    nearest = np.nan_to_num(abs(near - strike), nan=np.inf).argmin(axis=-1)[..., None]
    spots, spot_errors = (np.take_along_axis(a, nearest, -1)[..., 0] for a in (near, errors))
    ends = np.sort(np.stack([near, far], axis=-1))
    intervals = [
        [[(a, b if b < math.inf else None) for a, b in cell if a == a] for cell in row]
        for row in ends.tolist()
    ]
    boundary = Boundary(spots, spot_errors, intervals)
    message = (
        "Part of the boundary lies beyond the grid, far from the strike. There a put's error "
        "reaches down to 0, and a call's spot is only a lower bound, with a null error."
    )
    return boundary, [Notice(code="boundary_beyond_grid", message=message)] if lost.any() else []
