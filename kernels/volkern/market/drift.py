"""The real world: the same discounting, and another expected return."""

from dataclasses import replace

from volkern.market.curve import Curve
from volkern.market.market import Asset, Market


def drifting(market: Market, drift: float) -> Market:
    """The market in which every asset's total return is `drift` a year."""
    return replace(market, assets=tuple(_drifting(asset, drift) for asset in market.assets))


def _drifting(asset: Asset, drift: float) -> Asset:
    """The yield takes up the gap between the drift and the rate."""
    rate, paid = asset.rate, asset.dividend_yield
    times = sorted({*rate.times, *paid.times})
    integrals = (paid.integral(t) + rate.integral(t) - drift * t for t in times)
    return replace(asset, dividend_yield=Curve(tuple(times), tuple(integrals)))
