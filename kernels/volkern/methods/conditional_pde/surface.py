"""The value over time, variance and spot, from what the kernel read off the grid."""

import numpy as np

from volkern.devices.device import Floats
from volkern.grids.backward import Backward
from volkern.market.market import Market
from volkern.methods.valuation import Points


def values(held: Floats, points: Points, backward: Backward, market: Market) -> Floats:
    """The values just after any dividend, in each time's own money, as [..., time, variance, spot].
    `held` are those of holding on, in today's."""
    spots = np.array(points.spots)
    least = np.array([backward.least(time, spots, market.discount) for time in points.times])
    discounts = market.discounts(points.times)
    return np.asarray(np.maximum(held / discounts[:, None, None], least[:, None]))


def errors(pairs: list[tuple[float, Floats, Floats]], floor: float) -> Floats:
    """The errors of a surface, from pairs of runs that differ in one size. Each gap is the largest
    among its neighbours."""
    from scipy.ndimage import maximum_filter  # slow to import

    gaps = (share * maximum_filter(abs(one - other), (1, 3, 5)) for share, one, other in pairs)
    return np.asarray(sum(gaps) + floor)
