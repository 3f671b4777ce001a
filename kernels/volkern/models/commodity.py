"""A seasonal, mean-reverting price with spikes and two variance factors (Farahany, 4.3).

    log spot = log level + season(t) + X + Y
    dX = -mean_reversion X dt + sqrt(v1) dW1 + sqrt(v2) dW2
    dY = -spike_reversion Y dt + dJ, for J compensated double-exponential jumps

Here x is the random part of X + Y. The rest is market/seasonal.py's.
"""

import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

from volkern.models import factors
from volkern.models.affine import Affine
from volkern.models.factors import JUMP_SCALE, Factors
from volkern.models.model import Drivers
from volkern.models.spikes import Spikes, surviving_share
from volkern.parameters import VOLATILITY, Key, Parameter

_SPIKE_FIELDS = {
    "spike_intensity": "intensity",
    "spike_reversion": "reversion",
    "up_probability": "up_probability",
    "up_mean": "up_mean",
    "down_mean": "down_mean",
}


@dataclass(frozen=True)
class Commodity:
    factors: Factors
    reversion: float
    spikes: Spikes

    @functools.cached_property
    def drivers(self) -> Drivers:
        return Drivers(self.factors, reversion=self.reversion, spikes=self.spikes)

    @property
    def marginals(self) -> tuple[Self]:
        return (self,)

    @property
    def affine(self) -> None:
        return None

    def starting_at(self, variances: Sequence[float]) -> Self:
        return replace(self, factors=factors.starting_at(self.factors, variances))

    def integrated_variance(self, time: float) -> float:
        return Affine(self.factors).integrated_variance(time)

    def deviation(self, time: float) -> float:
        diffusion = self.integrated_variance(time) * surviving_share(2 * self.reversion * time)
        return math.sqrt(diffusion + self.spikes.deviation(time) ** 2)

    def log_moment(self, power: float, time: float) -> float:
        """An estimate from above of log E exp(power x(time)), which serves to tell heavy tails from
        light."""
        spikes, (first, *rest) = self.spikes, self.factors
        if spikes.intensity and spikes.up_probability and power * spikes.up_mean >= 1:
            return math.inf
        memory = time * surviving_share(self.reversion * time)
        settled = Affine((replace(first, v0=max(first.v0, first.theta)), *rest))
        jumps = power**2 * spikes.deviation(time) ** 2 / (2 * (1 - power * spikes.up_mean))
        return settled.log_moment(power, memory) + max(jumps, 0)

    def parameters(self, horizon: float) -> dict[Key, Parameter]:
        variance, spikes = factors.typical_variance(self, horizon), self.spikes
        return factors.parameters(self.factors, [variance] * len(self.factors)) | {
            VOLATILITY: factors.volatility(self.factors, variance),
            Key("mean_reversion", (0,)): Parameter.positive(self.reversion, 1.0),
            Key("spike_intensity"): Parameter.positive(spikes.intensity, 0.5),
            Key("spike_reversion"): Parameter.positive(spikes.reversion, 1.0),
            Key("up_probability"): Parameter.positive(spikes.up_probability, 0.3, 1.0),
            Key("up_mean"): Parameter.positive(spikes.up_mean, JUMP_SCALE),
            Key("down_mean"): Parameter.positive(spikes.down_mean, JUMP_SCALE),
        }

    def moved(self, key: Key, by: float) -> Self:
        if key.name == "mean_reversion":
            return replace(self, reversion=self.reversion + by)
        if field := _SPIKE_FIELDS.get(key.name):
            value = getattr(self.spikes, field) + by
            return replace(self, spikes=self.spikes._replace(**{field: value}))
        return replace(self, factors=factors.moved(self.factors, key, by))
