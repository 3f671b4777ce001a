"""An exercise boundary with its errors, from the regions that the runs of any grid found."""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from volkern.devices.device import Floats
from volkern.grids.backward import Backward
from volkern.grids.dates import Dates, Mask
from volkern.messages import Notice
from volkern.methods.valuation import Points
from volkern.regression.slices import Boundary

_NEAR, _FAR, _FLOOR = range(3)
_NO_INTEREST = 1e-14  # an integral of a rate that is only rounding
NEARBY = (0, -0.5, 0.5)
"""A boundary is also read this many variance nodes away, so that two sizes do not agree by luck."""

Pair = tuple[float | Floats, Floats, Floats]
"""The error per unit of gap, and the regions of two runs that differ in one size."""


def _least_earned(backward: Backward, dates: Dates, side: int) -> Floats:
    """From each date to a later chance to exercise: the least that the strike (for a put) or the
    spot (for a call) earns. If it is positive, the region goes on without end."""
    [event], market = backward.program.events, dates.market
    integrals = (market.rate if side < 0 else market.asset.dividend_yield).integrals_at(dates.times)
    at_chances = np.where(dates.open(event), integrals, math.inf)
    lowest = np.minimum.accumulate(at_chances[:0:-1])[::-1]
    earned = np.append(lowest - integrals[:-1], 0)
    kept = dates.scales * dates.forwards / dates.forwards_before  # by a dividend that is a fraction
    return earned if side < 0 else earned - np.log(kept)


def is_endless(
    backward: Backward, dates: Dates, side: int, places: NDArray[np.intp], at_grid_end: Mask
) -> Mask:
    """Whether a region goes on without end, away from the strike, as [time, variance]. `places` are
    the times' among the dates. Where exercise earns nothing, it does if it is `at_grid_end`."""
    earned = _least_earned(backward, dates, side)[places, None]
    return np.where(at_grid_end, earned > -_NO_INTEREST, earned > _NO_INTEREST)


def report(
    points: Points, strike: float, regions: Floats, pairs: Sequence[Pair]
) -> tuple[Boundary, list[Notice]]:
    """The boundary, from the `regions` of the fine run, [time, variance, nearby, side, field]."""
    centre = regions[:, :, 0]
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
