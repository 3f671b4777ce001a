"""The exercise boundary, read off the grid."""

import math
from collections.abc import Iterator

import numpy as np

from volkern.devices.device import Floats
from volkern.grids.backward import Backward
from volkern.grids.dates import Dates
from volkern.grids.schedule import SIDES, looks
from volkern.grids.smoothing import OVERSHOOT
from volkern.methods.boundary import NEARBY, Pair, is_endless
from volkern.methods.conditional_pde.grid import Grid
from volkern.methods.conditional_pde.runs import REFINEMENTS, SAFETY, ByRun
from volkern.methods.valuation import Points
from volkern.payoff import traits

# A boundary moves from cell to cell, which hides its order in the points, and any above the first
# in the dates. There it is only a half where the variance changes much in a step.
_ORDERS = {"grid": (1, 1), "dates": (0.5, 1), "nodes": REFINEMENTS["nodes"].orders}


def regions(ends: Floats, points: Points, backward: Backward, dates: Dates, grid: Grid) -> Floats:
    """Where one run exercises, as [time, variance, nearby, side, field], from the ends it read.

    A payoff less a convex value is concave, so each side's region is one interval. The fields are
    its end near the strike, its far end, and the least error that the grid allows. They are NaN
    where there is no region. The least error is half a cell, since two points bracket the end.
    One of infinity says that it lies beyond the grid.
    """
    rows, strikes = dates.times.searchsorted(points.times), traits.strikes(backward.program)
    listed = np.full((len(rows), ends.shape[2], len(SIDES), 3), np.nan)
    for side, (before_dividend, moment) in looks(backward, dates).items():
        place, beyond = SIDES.index(side), 0.0 if side < 0 else math.inf
        forward, interest, paid = (term[rows, None, None] for term in moment[:3])
        point, gain, gain_beyond, over_floor = np.moveaxis(ends[:, place], -1, 0)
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

        endless = is_endless(backward, dates, side, rows, over_floor[..., far] > 0)
        is_empty = point[..., 0] < 0
        cells[is_empty] = low if side < 0 else high - 1
        limits = forward * np.exp((cells - grid.origin) * grid.dx)
        floor = np.where(is_empty, math.inf, limits[..., near] * grid.dx / 2)
        region = np.stack(
            [limits[..., near], np.where(endless, beyond, limits[..., far]), floor], -1
        )
        region[~endless & (is_empty | (cells[..., 1] < cells[..., 0]))] = np.nan
        region[(dates.is_expiry & ~before_dividend)[rows]] = strikes[side], beyond, 0
        listed[:, :, place] = region
    return listed.reshape(len(rows), len(points.variances), len(NEARBY), len(SIDES), 3)


def pairs(by_run: ByRun) -> Iterator[Pair]:
    """The pair of runs that measures each size's error, from every run's regions."""

    def gaps(one: str, other: str) -> Floats:
        with np.errstate(invalid="ignore"):
            apart = abs(by_run[one][..., 0] - by_run[other][..., 0])
        return np.asarray(np.nan_to_num(np.fmax.reduce(apart, axis=2)))

    for size, refinement in REFINEMENTS.items():
        finer, coarser = refinement.near
        if coarser in by_run:
            near, far = gaps(finer, coarser), gaps(*refinement.far)
            fall = refinement.at_orders(*_ORDERS[size]).fall(near, far)
            factor = SAFETY / (fall - 1)
            if size == "nodes":  # as for a price, a gap that fell faster did so by luck
                factor *= np.maximum(far / fall / np.where(near, near, np.inf), 1)
            yield factor, by_run[finer], by_run[coarser]
