"""The value over time, variance and spot, from what the kernel read off the grid."""

from collections.abc import Mapping

import numpy as np

from volkern.devices.device import Floats
from volkern.grids.backward import Backward
from volkern.market.market import Market
from volkern.methods.conditional_pde.runs import REFINEMENTS
from volkern.methods.valuation import Points


def surface(
    held: Mapping[str, Floats], points: Points, backward: Backward, market: Market
) -> tuple[Floats, Floats]:
    """The values just after any dividend, in each time's own money, and their errors, as [time,
    variance, spot]. `held` has each run's values of holding on, in today's money."""
    spots = np.array(points.spots)
    least = np.array([backward.least(time, spots, market.discount) for time in points.times])
    discounts = market.discounts(points.times)[:, None, None]
    holding = {name: values / discounts for name, values in held.items()}
    runs = {name: np.maximum(values, least[:, None]) for name, values in holding.items()}
    return runs["fine"], _errors(runs, holding)


def _errors(runs: Mapping[str, Floats], holding: Mapping[str, Floats]) -> Floats:
    """The errors of a surface, from each run's values, and its values of holding on."""
    from scipy.ndimage import maximum_filter  # slow to import

    def largest(gaps: Floats) -> Floats:
        return np.asarray(maximum_filter(abs(gaps), (1, 3, 5)))

    taken = (refinement for refinement in REFINEMENTS.values() if refinement.far[1] in runs)
    measured = sum(refinement.error(runs, largest) for refinement in taken)
    if "dates" not in runs:
        return np.asarray(measured)
    # Runs that all exercise agree. Their loss from holding on is in proportion to the step, except
    # in the layer at the boundary, where the rest is at least the time value that they miss.
    hidden = abs(2 * holding["fine"] - holding["dates"] - runs["fine"])
    return np.asarray(np.maximum(measured, np.where(holding["fine"] < runs["fine"], hidden, 0)))
