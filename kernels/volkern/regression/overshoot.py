"""How far an exercise boundary on dates may lie from that of exercise at any moment."""

import math
from collections.abc import Sequence

import numpy as np

from volkern.models.levered import Levered
from volkern.regression.process import Process

_OVERSHOOT = 0.6388
"""Exercise on dates starts sooner than at any moment, by at most this many deviations of one
period, for a normal move. It is 0.5826 with many periods to go (Broadie, Glasserman and Kou, 1997),
and this with one, where the carry sets the edge (Evans, Kuske and Keller, 2002)."""


def _deviation_at(process: Process, k: int, variances: Sequence[float], edge: float) -> float:
    """How far the log spot moves from the edge in the period after date k. Under a leverage
    function, that is at the highest leverage that it comes across."""
    model, period = process.model_on(k, variances), process.period(k + 1)
    if not isinstance(model, Levered):
        return model.marginals[0].deviation(period)
    slices, frame = model.leverage.slices.until(period), model.leverage.frame(process.market.asset)
    place, deviation = math.log(edge / frame.net_forward(process.dates[k])), 0.0
    accrued = np.diff([0.0, *map(model.underlying.integrated_variance, slices.ends(period))])
    for _ in range(2):  # at the edge itself, and then as far as that takes it
        places = place + deviation * np.linspace(-2, 2, 17)
        deviation = math.sqrt(accrued @ [slice_.at(places).max() ** 2 for slice_ in slices.slices])
    return deviation


def overshoot(
    process: Process, k: int, variances: Sequence[float], edge: float, across: float
) -> float:
    """How far in log spot the edge on date k may lie from that of exercise at any moment.

    A walk overshoots a level by a multiple of its steps' third absolute moment over their second,
    which grows at most as the root of their kurtosis. The edge moves with the variance, whose tails
    are the heaviest. With no shocks at all, dates stop half a period's drift early."""
    model, period = process.model.starting_at(variances), process.period(k + 1)
    deviation = max(_deviation_at(process, k, variances, edge), across)
    kurtosis = max(factor.kurtosis(period) for factor in model.drivers.factors)
    carry = process.market.assets[0].carry
    drift = abs(carry(process.dates[k + 1]) - carry(process.dates[k]))
    return _OVERSHOOT * deviation * math.sqrt(kurtosis / 3) + drift / 2
