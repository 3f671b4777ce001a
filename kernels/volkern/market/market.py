"""The market that methods see: a discount curve, and a spot and its carry for each asset."""

import functools
import math
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from volkern.devices.device import Floats
from volkern.market.curve import Curve
from volkern.parameters import RATE, Key, Parameter


class Dividend(NamedTuple):
    time: float
    cash: float
    fraction: float


@dataclass(frozen=True)
class Asset:
    spot: float
    rate: Curve
    """The market's discount curve, at whose rate the forward grows."""
    dividend_yield: Curve
    dividends: tuple[Dividend, ...] = ()

    @property
    def pays_cash(self) -> bool:
        return any(dividend.cash for dividend in self.dividends)

    def carry(self, time: float) -> float:
        """The integral of the rate less the yield, up to `time`."""
        return self.rate.integral(time) - self.dividend_yield.integral(time)

    def forward(self, time: float) -> float:
        """The forward just after `time`, as if no cash dividend were paid. Methods work in
        x = log(spot / this), in which the model is free of the market."""
        kept = math.prod([1 - fraction for when, _, fraction in self.dividends if when <= time])
        return self.spot * kept * math.exp(self.carry(time))

    def forwards(self, times: tuple[float, ...]) -> Floats:
        return _forwards(self, times)

    def cash_share(self, time: float) -> float:
        """The share of `forward(time)` that cash dividends take away."""
        return _cash_share(self, time) if self.dividends else 0.0

    def net_forward(self, time: float) -> float:
        """The forward less its cash dividends, and just above 0 where they take it all."""
        return self.forward(time) * max(1 - self.cash_share(time), 1e-3)

    def later(self, elapsed: float) -> Self:
        """The same spot, forward rates and dividends, seen after `elapsed` years."""
        return replace(
            self,
            rate=self.rate.later(elapsed),
            dividend_yield=self.dividend_yield.later(elapsed),
            dividends=tuple(
                dividend._replace(time=dividend.time - elapsed) for dividend in self.dividends
            ),
        )

    def parameters(self, deviation: float, horizon: float) -> dict[str, Parameter]:
        """The asset's parameters by field, for a contract over whose term log spot moves by
        `deviation`."""
        return {"spot": Parameter(self.spot, self.spot * deviation, 0.0)}


@dataclass(frozen=True)
class Market:
    rate: Curve
    assets: tuple[Asset, ...]

    @property
    def asset(self) -> Asset:
        """The asset of a market that has only one."""
        [asset] = self.assets
        return asset

    @property
    def spots(self) -> tuple[float, ...]:
        return tuple(asset.spot for asset in self.assets)

    @property
    def dividends(self) -> tuple[Dividend, ...]:
        """The dividends of all the assets."""
        return tuple(dividend for asset in self.assets for dividend in asset.dividends)

    @property
    def pays_cash(self) -> bool:
        return any(asset.pays_cash for asset in self.assets)

    def bends(self, until: float) -> list[float]:
        """The times before `until` at which a forward rate or yield may change."""
        curves = (curve for asset in self.assets for curve in (asset.rate, asset.dividend_yield))
        return sorted({time for curve in curves for time in curve.times[1:-1] if 0 < time < until})

    def discount(self, time: float) -> float:
        return math.exp(-self.rate.integral(time))

    def discounts(self, times: tuple[float, ...]) -> Floats:
        return np.exp(-self.rate.integrals_at(times))

    def without_dividends(self) -> Self:
        return replace(self, assets=tuple(replace(asset, dividends=()) for asset in self.assets))

    def until(self, horizon: float) -> Self:
        """The market without its later dividends."""
        assets = (
            replace(asset, dividends=tuple(d for d in asset.dividends if d.time <= horizon))
            for asset in self.assets
        )
        return replace(self, assets=tuple(assets))

    def with_rate(self, rate: Curve) -> Self:
        return type(self)(rate, tuple(replace(asset, rate=rate) for asset in self.assets))

    def with_spots(self, spots: tuple[float, ...]) -> Self:
        if spots == self.spots:
            return self
        pairs = zip(self.assets, spots, strict=True)
        return replace(self, assets=tuple(replace(asset, spot=spot) for asset, spot in pairs))

    def later(self, elapsed: float) -> Self:
        """The same spots, forward rates and dividends, seen after `elapsed` years."""
        return type(self)(self.rate.later(elapsed), tuple(a.later(elapsed) for a in self.assets))

    def parameters(self, deviations: list[float], horizon: float) -> dict[Key, Parameter]:
        """The market's parameters, for a contract over whose term the log spots move by
        `deviations`."""
        listed = {RATE: Parameter(0.0, min(deviations) / horizon)}
        for place, (asset, deviation) in enumerate(zip(self.assets, deviations, strict=True)):
            named = asset.parameters(deviation, horizon)
            listed |= {Key(name, (place,)): parameter for name, parameter in named.items()}
        return listed

    def moved(self, key: Key, by: float) -> Self:
        """The same market with `by` added to one of its parameters."""
        if key == RATE:
            return self.with_rate(self.rate.raised(by))
        [place], assets = key.places, list(self.assets)
        assets[place] = replace(assets[place], **{key.name: getattr(assets[place], key.name) + by})
        return replace(self, assets=tuple(assets))


@functools.lru_cache(maxsize=512)
def _cash_share(asset: Asset, time: float) -> float:
    return sum(d.cash / asset.forward(d.time) for d in asset.dividends if d.time <= time)


@functools.lru_cache(maxsize=512)
def _forwards(asset: Asset, times: tuple[float, ...]) -> Floats:
    forwards = np.array([asset.forward(time) for time in times])
    forwards.flags.writeable = False
    return forwards
