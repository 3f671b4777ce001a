"""The market that methods see."""

import functools
import math
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from volkern.devices.device import Floats
from volkern.market.curve import Curve


class Dividend(NamedTuple):
    time: float
    cash: float
    fraction: float


@dataclass(frozen=True)
class Market:
    spot: float
    rate: Curve
    dividend_yield: Curve
    dividends: tuple[Dividend, ...] = ()
    others: "tuple[Market, ...]" = ()
    """The further assets."""

    @property
    def assets(self) -> "tuple[Market, ...]":
        """The first is this one."""
        return self, *self.others

    @property
    def all_dividends(self) -> tuple[Dividend, ...]:
        return tuple(dividend for asset in self.assets for dividend in asset.dividends)

    @property
    def pays_cash(self) -> bool:
        return any(dividend.cash for dividend in self.all_dividends)

    def raised(self, shift: float) -> Self:
        """With the rate shifted."""
        others = tuple(other.raised(shift) for other in self.others)
        return replace(self, rate=self.rate.raised(shift), others=others)

    def discount(self, time: float) -> float:
        return math.exp(-self.rate.integral(time))

    def forward(self, time: float) -> float:
        """The forward just after `time`, as if no cash dividend were paid. Methods work in
        x = log(spot / this), in which the model is free of the market."""
        kept = math.prod([1 - fraction for when, _, fraction in self.dividends if when <= time])
        carry = self.rate.integral(time) - self.dividend_yield.integral(time)
        return self.spot * kept * math.exp(carry)

    def forwards(self, times: tuple[float, ...]) -> Floats:
        return _forwards(self, times)

    def cash_share(self, time: float) -> float:
        """The share of `forward(time)` that cash dividends take away."""
        return sum(d.cash / self.forward(d.time) for d in self.dividends if d.time <= time)

    def later(self, elapsed: float) -> Self:
        return replace(
            self,
            rate=self.rate.later(elapsed),
            dividend_yield=self.dividend_yield.later(elapsed),
            dividends=tuple(each._replace(time=each.time - elapsed) for each in self.dividends),
            others=tuple(other.later(elapsed) for other in self.others),
        )


@functools.lru_cache(maxsize=512)
def _forwards(market: Market, times: tuple[float, ...]) -> Floats:
    forwards = np.array([market.forward(time) for time in times])
    forwards.flags.writeable = False
    return forwards
