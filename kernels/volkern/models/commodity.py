"""A seasonal, mean-reverting price with spikes and two variance factors (Farahany, 4.3).

    log spot = log level + season(t) + X + Y
    dX = -mean_reversion X dt + sqrt(v1) dW1 + sqrt(v2) dW2
    dY = -spike_reversion Y dt + dJ, for J compensated double-exponential jumps

Here x is the random part of X + Y. The rest is market/seasonal.py's. exp(x) is no martingale, so
no formula of the other models applies.
"""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from volkern.models.dynamics import Dynamics


class Spikes(NamedTuple):
    intensity: float
    reversion: float
    up_probability: float
    up_mean: float
    down_mean: float

    def moment(self, order: int) -> float:
        """Of the jumps in a year."""
        up, down = self.up_mean**order, (-self.down_mean) ** order
        mixed = self.up_probability * up + (1 - self.up_probability) * down
        return self.intensity * math.factorial(order) * mixed

    def deviation(self, time: float) -> float:
        return math.sqrt(self.moment(2) * time * remembered(2 * self.reversion * time))


def remembered(decay: float) -> float:
    """(1 - exp(-decay)) / decay."""
    return -math.expm1(-decay) / decay if decay > 1e-12 else 1.0


@dataclass(frozen=True, kw_only=True)
class Commodity(Dynamics):
    reversion: float
    spikes: Spikes

    family = "commodity"

    @property
    def gaussian(self) -> bool:
        return False

    def deviation(self, time: float) -> float:
        diffusion = self.integrated_variance(time) * remembered(2 * self.reversion * time)
        return math.sqrt(diffusion + self.spikes.deviation(time) ** 2)

    def log_moment(self, power: float, time: float) -> float:
        """An estimate from above, which serves to tell heavy tails from light."""
        spikes = self.spikes
        if spikes.intensity and spikes.up_probability and power * spikes.up_mean >= 1:
            return math.inf
        memory = time * remembered(self.reversion * time)
        plain = Dynamics(self.factor, others=self.others)
        level = replace(
            plain, factor=replace(self.factor, v0=max(self.factor.v0, self.factor.theta))
        )
        jumps = power**2 * spikes.deviation(time) ** 2 / (2 * (1 - power * spikes.up_mean))
        return float(np.add(level.log_moment(power, memory), max(jumps, 0)))
