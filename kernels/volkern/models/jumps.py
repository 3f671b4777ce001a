"""Poisson jumps: normal in log spot, and exponential in variance (Duffie, Pan and Singleton)."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from volkern.models.variance import Complexes, Riccati, log1p_ratio


@dataclass(frozen=True)
class Jumps:
    intensity: float = 0.0
    mean: float = 0.0
    std: float = 0.0
    variance_mean: float = 0.0
    correlation: float = 0.0

    @property
    def compensator(self) -> float:
        """The drift of log spot that keeps the forward a martingale."""
        coupled = self.correlation * self.variance_mean
        return -self.intensity * (math.expm1(self.mean + self.std**2 / 2) + coupled) / (1 - coupled)

    @property
    def variance_rate(self) -> float:
        """The variance that jumps add to log spot in a year."""
        coupled = self.correlation * self.variance_mean
        return self.intensity * ((self.mean + coupled) ** 2 + self.std**2 + coupled**2)

    @property
    def variance_inflow(self) -> float:
        """The mean that jumps add to the variance v in a year."""
        return self.intensity * self.variance_mean

    def normal_transform(self, u: Complexes) -> Complexes:
        """E exp(u J), for J the normal part of one jump in log spot."""
        return np.exp(u * (self.mean + u * self.std**2 / 2))

    def level(
        self, u: Complexes, time: Any, terminal: Any, riccati: Riccati, sigma: float
    ) -> Complexes:
        """What jumps add to the level of the affine transform."""
        exposure = time
        if size := self.variance_mean:
            # The integral over time of 1 / (1 - size (correlation u + loading)).
            gap = terminal - riccati.limit
            start = 1 - size * (self.correlation * u + terminal)
            end = 1 - size * (self.correlation * u + riccati.limit)
            bend = riccati.decayed_time * gap * (size * riccati.root - end * sigma**2 / 2) / start
            exposure = (time + size * gap * riccati.decayed_time * log1p_ratio(bend) / start) / end
        arrivals = self.intensity * (self.normal_transform(u) * exposure - time)
        return np.asarray(arrivals + u * self.compensator * time)
