"""The market of a commodity, whose model and not its carry says where the price is heading."""

import math
from dataclasses import dataclass
from typing import Self

import volkern_schema as schema
from volkern.market.market import Market


@dataclass(frozen=True, kw_only=True)
class SeasonalMarket(Market):
    level: float
    reversion: float
    amplitude: float
    phase: float

    @classmethod
    def of(cls, market: Market, model: schema.Commodity, elapsed: float) -> Self:
        return cls(
            market.spot,
            market.rate,
            market.dividend_yield,
            level=model.level,
            reversion=model.mean_reversion,
            amplitude=model.seasonal_amplitude,
            phase=model.seasonal_phase + elapsed,
        )

    def _trend(self, time: float) -> float:
        return math.log(self.level) + self.amplitude * math.sin(2 * math.pi * (time + self.phase))

    def forward(self, time: float) -> float:
        """Where the spot would be with no shocks. It is not the mean, which is a little higher."""
        gap = math.log(self.spot) - self._trend(0)
        return math.exp(self._trend(time) + gap * math.exp(-self.reversion * time))
