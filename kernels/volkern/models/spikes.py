"""Spikes: double-exponential jumps in log spot that decay."""

import math
from typing import NamedTuple


def surviving_share(decay: float) -> float:
    """(1 - exp(-decay)) / decay: the share of a steady inflow that outlasts its decay."""
    return -math.expm1(-decay) / decay if decay > 1e-12 else 1.0


class Spikes(NamedTuple):
    intensity: float
    reversion: float
    up_probability: float
    up_mean: float
    down_mean: float

    def moment(self, order: int) -> float:
        """The mean, over a year, of the sum of the jumps raised to the power `order`."""
        up, down = self.up_mean**order, (-self.down_mean) ** order
        mixed = self.up_probability * up + (1 - self.up_probability) * down
        return self.intensity * math.factorial(order) * mixed

    def mean(self, time: float) -> float:
        """The mean of what is left of all spikes since today."""
        return self.moment(1) * time * surviving_share(self.reversion * time)

    def deviation(self, time: float) -> float:
        return math.sqrt(self.moment(2) * time * surviving_share(2 * self.reversion * time))
