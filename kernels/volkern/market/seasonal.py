"""A commodity, whose trend and not its carry says where the price is heading."""

import math
from dataclasses import dataclass, replace
from typing import Self

from volkern.market.market import Asset
from volkern.parameters import Parameter


@dataclass(frozen=True, kw_only=True)
class SeasonalAsset(Asset):
    level: float
    mean_reversion: float
    """The trend's speed of reversion, per year. The model has the same number, for the random part
    of the price."""
    seasonal_amplitude: float
    seasonal_phase: float

    def later(self, elapsed: float) -> Self:
        return replace(super().later(elapsed), seasonal_phase=self.seasonal_phase + elapsed)

    def parameters(self, deviation: float, horizon: float) -> dict[str, Parameter]:
        return super().parameters(deviation, horizon) | {
            "level": Parameter(self.level, self.level * deviation, 0.0),
            "mean_reversion": Parameter.positive(self.mean_reversion, 1.0),
            "seasonal_amplitude": Parameter.positive(self.seasonal_amplitude, 0.05),
            "seasonal_phase": Parameter.signed(self.seasonal_phase, 0.05),
        }

    def _trend(self, time: float) -> float:
        season = math.sin(2 * math.pi * (time + self.seasonal_phase))
        return math.log(self.level) + self.seasonal_amplitude * season

    def forward(self, time: float) -> float:
        """Where the spot would be with no shocks. It is not the mean, which is a little higher."""
        gap = math.log(self.spot) - self._trend(0)
        return math.exp(self._trend(time) + gap * math.exp(-self.mean_reversion * time))
