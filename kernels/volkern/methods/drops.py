"""What a grid misses where a dividend drops the spot beside a level that is always watched.

Cells and dates leave a layer at such a level. The grid's error depends on where in that layer the
drop ends, so a slope in the dividend converges at no steady order.
"""

import math

import numpy as np

from volkern.devices.device import Floats
from volkern.grids.backward import Backward
from volkern.grids.dates import Mask
from volkern.methods.valuation import Scenario, Valuation
from volkern.payoff import traits


def slopes(valuation: Valuation) -> Mask:
    """The outputs that move the size of a dividend under such a level, or under any jump, which
    the drop slides across the cells before it has spread."""
    program = valuation.base.contract.program
    if not (traits.watches_levels(program) or traits.jumps(program)):
        return np.zeros(len(valuation.weights), bool)
    sizes = [[paid[1:] for paid in bumped.market.dividends] for bumped in valuation.scenarios]
    return np.asarray(valuation.weights[:, [size != sizes[0] for size in sizes]].any(axis=1))


def hidden(valuation: Valuation, backward: Backward, layer: float) -> Floats:
    """What each output may miss of the paths that a dividend at expiry drops past a barrier, where
    they lie within a layer of this width in x. No size then sees them all. Their density rises from
    0 at the barrier, with a slope of at most 1 / (2 variance)."""
    base = valuation.base
    lost = np.zeros(len(valuation.scenarios))
    for level, side in traits.barriers(backward.program).items():
        if side < 0 and 0 < _last_drop(base, level) < layer:
            drops = np.array([_last_drop(bumped, level) for bumped in valuation.scenarios])
            lost += backward.jump_at_expiry(level) * drops**2
    variance = max(base.diffusion.integrated_variance(base.contract.expiry), layer**2)
    return np.asarray(abs(valuation.weights @ lost) / (4 * variance))


def _last_drop(scenario: Scenario, level: float) -> float:
    """How far above a level, in x, the spot must be to stay there after a dividend at expiry."""
    for time, cash, fraction in scenario.market.dividends[-1:]:
        if time == scenario.contract.expiry:
            return math.log1p(cash / level) - math.log1p(-fraction)
    return 0.0
