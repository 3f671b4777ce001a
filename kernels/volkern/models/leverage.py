"""A factor on the spot's volatility, which depends on the time and on the spot itself."""

import math
from dataclasses import replace
from typing import NamedTuple, Self

from volkern.market.market import Asset
from volkern.models.slices import Slices


class Placement(NamedTuple):
    """Ties a path's x to the log moneyness at which the slices are read."""

    asset: Asset
    """The asset whose forward x is measured from."""
    frame: Asset
    """The asset whose forward, with all its dividends, is at a log moneyness of 0."""

    def shift(self, time: float) -> float:
        """The log moneyness of x = 0, on a path that has paid no cash."""
        return math.log(self.asset.forward(time) / self.frame.net_forward(time))


class Leverage(NamedTuple):
    slices: Slices
    anchor: float | None
    """The spot from which the slices' forward starts. With None they move with today's."""
    placement: Placement | None = None
    """How x gives the log moneyness. None where x is the log moneyness, so that markets can share
    paths."""

    def frame(self, asset: Asset) -> Asset:
        return replace(asset, spot=self.anchor or asset.spot)

    def placed(self, asset: Asset, simulated: Asset | None = None) -> Self:
        """The leverage function placed in an asset's market, for paths that follow it or some other
        `simulated` drift."""
        placement = Placement(simulated or asset, self.frame(asset))
        is_plain = placement.asset == placement.frame and not asset.pays_cash
        return self._replace(placement=None if is_plain else placement)

    def pinned(self, spot: float) -> Self:
        """The slices where today's spot leaves them, for a grid in the spot itself."""
        return type(self)(self.slices, self.anchor or spot)

    @property
    def today(self) -> float:
        """The log moneyness of today's spot."""
        return self.placement.shift(0.0) if self.placement else 0.0
