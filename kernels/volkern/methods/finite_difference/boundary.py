"""The exercise boundary, from the ends that each level found in each of its rows."""

import math

import numpy as np

from volkern.devices.device import Floats
from volkern.grids.backward import Backward
from volkern.grids.dates import Dates
from volkern.grids.schedule import SIDES, looks
from volkern.methods.boundary import NEARBY, is_endless
from volkern.methods.valuation import Points
from volkern.payoff import traits


def by_row(ends: Floats, points: Points, backward: Backward, dates: Dates, edges: Floats) -> Floats:
    """Where one level exercises, as [time, row, side, field], from its [time, side, row, low or
    high, field of RegionEnd] ends. `edges` are the spots at the ends of its grid.

    The fields are those that `boundary.report` takes. An end is known to half a cell at best."""
    places, strikes = dates.times.searchsorted(points.times), traits.strikes(backward.program)
    listed = np.full((len(places), ends.shape[2], len(SIDES), 3), np.nan)
    for side, (before_dividend, _) in looks(backward, dates).items():
        place, beyond = SIDES.index(side), 0.0 if side < 0 else math.inf
        crossings, vertices, cells = np.moveaxis(ends[:, place] * dates.forwards[0], -1, 0)
        near, far = (1, 0) if side < 0 else (0, 1)
        pastes = (~before_dividend & backward.program.continuous)[places, None, None]
        spots = np.where(pastes, vertices, crossings)

        endless = is_endless(backward, dates, side, places, cells[..., far] == 0)
        is_empty = cells[..., 0] < 0
        nearest = np.where(is_empty, edges[far], spots[..., near])
        floor = np.where(is_empty | (cells[..., near] == 0), math.inf, cells[..., near] / 2)
        region = np.stack([nearest, np.where(endless, beyond, spots[..., far]), floor], -1)
        region[is_empty & ~endless] = np.nan
        region[(dates.is_expiry & ~before_dividend)[places]] = strikes[side], beyond, 0
        listed[:, :, place] = region
    return listed


def at_variances(regions: Floats, rows: Floats, variances: Floats) -> Floats:
    """The [time, row, side, field] regions at some variances, as [time, variance, side, field].

    A boundary is nearly straight in the volatility, so it is interpolated along a parabola in that.
    Where one of its three rows has no end to interpolate, the nearest row stands."""
    if len(rows) == 1:
        return regions[:, [0] * len(variances)]
    known, asked = np.sqrt(rows), np.sqrt(variances)[:, None]
    nearest = abs(asked - known).argmin(axis=1)
    stencils = nearest.clip(1, len(rows) - 2)[:, None] + (-1, 0, 1)
    first, second, third = (known[np.roll(stencils, shift, axis=1)] for shift in range(3))
    weights = (asked - second) * (asked - third) / ((first - second) * (first - third))
    with np.errstate(invalid="ignore"):
        changes = regions[:, stencils] - regions[:, nearest, None]  # so that equal ends stay exact
        smooth = regions[:, nearest] + (changes * weights[..., None, None]).sum(axis=2)
    usable = np.isfinite(smooth) & np.isfinite(regions[:, stencils][..., 2:]).all(axis=2)
    usable[..., 2] = False
    return np.where(usable, smooth, regions[:, nearest])


def nearby(rows: Floats, variances: tuple[float, ...]) -> Floats:
    """Each variance, and those a little to each side of it, [variance, nearby]."""
    places = np.interp(np.sqrt(variances), np.sqrt(rows), np.arange(len(rows)))
    volatilities = np.interp(places[:, None] + NEARBY, np.arange(len(rows)), np.sqrt(rows))
    return np.asarray(volatilities**2)
