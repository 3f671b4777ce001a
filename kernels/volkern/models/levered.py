"""Local and local-stochastic volatility: one variance factor, under a leverage function. A local
volatility is the case of a variance that never moves."""

import functools
import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from volkern.devices.device import Floats
from volkern.market.market import Market
from volkern.models import factors
from volkern.models.affine import Affine
from volkern.models.leverage import Leverage
from volkern.models.model import Drivers, Model
from volkern.models.multi_asset import MultiAsset
from volkern.models.slices import Slice, Slices
from volkern.parameters import VOLATILITY, Key, Parameter

_FAT_TAILS = 1.5  # the factor on the deviation of a normal law that stands for the spot's


@dataclass(frozen=True)
class Levered:
    underlying: Affine
    """The model at a leverage of 1."""
    leverage: Leverage
    vega: Slices | None = None
    """What a unit of the move that defines vega adds to the leverage, where that is asked for."""

    @functools.cached_property
    def drivers(self) -> Drivers:
        return Drivers(self.underlying.factors, leverages=(self.leverage,))

    @property
    def marginals(self) -> tuple[Self]:
        return (self,)

    @property
    def affine(self) -> None:
        return None

    def starting_at(self, variances: Sequence[float]) -> Self:
        return replace(self, underlying=self.underlying.starting_at(variances))

    def parameters(self, horizon: float) -> dict[Key, Parameter]:
        variance = factors.typical_variance(self.underlying, horizon)
        listed = factors.parameters(self.underlying.factors, [variance])
        listed = {
            key: parameter for key, parameter in listed.items() if key.name != VOLATILITY.name
        }
        if self.vega:
            scale = math.sqrt(factors.typical_variance(self, horizon))
            listed[VOLATILITY] = Parameter(0.0, scale, -self._room_down(self.vega))
        return listed

    def _room_down(self, vega: Slices) -> float:
        """The fall in volatility at which the leverage first reaches 0."""
        falls = []
        for slice_, added in zip(self.leverage.slices.slices, vega.slices, strict=True):
            knots = np.union1d(slice_.knots, added.knots)
            falls.append(abs(added.at(knots) / slice_.at(knots)).max())
        return 1 / float(max(falls))

    def moved(self, key: Key, by: float) -> Self:
        if key != VOLATILITY:
            return replace(self, underlying=self.underlying.moved(key, by))
        assert self.vega
        slices = self.leverage.slices.plus(self.vega, by)
        return replace(self, leverage=self.leverage._replace(slices=slices))

    def with_slices(self, slices: Iterable[Slice]) -> Self:
        """The model with other slices, which change at the same times."""
        changed = Slices(self.leverage.slices.changes, tuple(slices))
        return replace(self, leverage=self.leverage._replace(slices=changed))

    def _accrued(self, levels: Floats, time: float) -> float:
        """The integrated variance, were each slice flat at some level."""
        ends = self.leverage.slices.ends(time)
        variances = np.diff([0.0, *map(self.underlying.integrated_variance, ends)])
        return float(variances @ levels**2)

    @functools.cached_property
    def _at_the_money(self) -> Floats:
        """Each slice at the log moneyness of today's spot."""
        return np.array([slice_.at(self.leverage.today) for slice_ in self.leverage.slices.slices])

    @functools.cached_property
    def _centres(self) -> Floats:
        """Each slice at a log moneyness of 0, which a bump of the spot does not move."""
        return np.array([slice_.at(0.0) for slice_ in self.leverage.slices.slices])

    def integrated_variance(self, time: float) -> float:
        """The integrated variance of a path that stays on the forward."""
        return self._accrued(self._at_the_money, time)

    def deviation(self, time: float) -> float:
        return math.sqrt(self.integrated_variance(time))

    def roughness(self, start: float, end: float) -> float:
        """The steps in which a period is crossed, if the leverage changes by about its own size in
        one. Longer steps pass over cliffs and dips, which gaps between grids would not show."""
        slices, accrued = self.leverage.slices, self.underlying.integrated_variance
        held = slices.slices[slices.place_at((start + end) / 2)]
        spread = max(_FAT_TAILS * self.deviation(end), 1e-9)
        return held.roughness(self.leverage.today, spread) * (accrued(end) - accrued(start))

    def bend(self, start: float, end: float, steps: float) -> float:
        """What some steps miss of the leverage in a period: its bend over the deviation of one
        step, times the period's variance."""
        slices = self.leverage.slices
        held = slices.slices[slices.place_at((start + end) / 2)]
        variance = max(self.integrated_variance(end) - self.integrated_variance(start), 0)
        spread = max(_FAT_TAILS * self.deviation(end), 1e-9)
        return variance * held.bend(math.sqrt(variance / steps), self.leverage.today, spread)

    def level(self, time: float) -> float:
        """The flat leverage that gives the variance of a path at a log moneyness of 0."""
        flat = self.underlying.integrated_variance(time)
        return math.sqrt(self._accrued(self._centres, time) / flat) if flat else 1.0

    def flat(self, level: float) -> Affine:
        """The affine model that this one is under a flat leverage."""
        factor = self.underlying.factor
        scaled = {"v0": level**2 * factor.v0, "theta": level**2 * factor.theta}
        return Affine((replace(factor, **scaled, sigma=level * factor.sigma),))

    def _envelope(self, side: int, time: float) -> Affine:
        """The affine model that moves as this one does at its highest leverage on one side."""
        today = self.leverage.today
        levels = np.array([slice_.highest(today, side) for slice_ in self.leverage.slices.slices])
        square = self._accrued(levels, time) / (self.underlying.integrated_variance(time) or 1)
        return self.flat(math.sqrt(square))

    def log_moment(self, power: float, time: float) -> float:
        return self._envelope(1 if power > 0 else -1, time).log_moment(power, time)

    def log_tail(self, time: float, side: int, distances: Floats) -> Floats:
        """An estimate from above of the log chance that x goes each distance to one side."""
        return self._envelope(side, time).log_tail(time, side, distances)


def each_levered(model: Model, change: Callable[[Levered, int], Levered | Affine]) -> Model:
    """A model with a change to each asset that has a leverage function, given with its place."""
    if isinstance(model, Levered):
        return change(model, 0)
    if not isinstance(model, MultiAsset):
        return model
    assets = enumerate(model.marginals)
    changed = (change(asset, i) if isinstance(asset, Levered) else asset for i, asset in assets)
    return replace(model, marginals=tuple(changed))


def in_market(model: Model, market: Market, simulated: Market | None = None) -> Model:
    """A model in a market that has moved, for paths that follow it or some other `simulated` drift.
    Only a leverage function knows of its market."""

    def placed(levered: Levered, place: int) -> Levered:
        followed = (simulated or market).assets[place]
        return replace(levered, leverage=levered.leverage.placed(market.assets[place], followed))

    return each_levered(model, placed)


def later(model: Model, market: Market, elapsed: float) -> Model:
    """A model in today's market, seen after `elapsed` years. Slices keep their dates, and an
    anchor follows its forward, so that they stay where they are."""

    def aged(levered: Levered, place: int) -> Levered:
        asset = market.assets[place]
        slices, anchor, _ = leverage = levered.leverage
        anchor = anchor and leverage.frame(asset).net_forward(elapsed)
        moved = Leverage(slices.later(elapsed), anchor).placed(asset.later(elapsed))
        return Levered(levered.underlying, moved, levered.vega and levered.vega.later(elapsed))

    return each_levered(model, aged)
