"""The real-world market, which has the same discounting and another expected return."""

from dataclasses import replace

from volkern.market.curve import Curve
from volkern.market.market import Asset, Market


def drifting(market: Market, drift: float) -> Market:
    """The market in which every asset's total return is `drift` a year."""
    return replace(market, assets=tuple(_drifting(asset, drift) for asset in market.assets))


def _drifting(asset: Asset, drift: float) -> Asset:
    """The asset with a total return of `drift`. Its yield takes up the gap between the drift and
    the rate."""
    rate, dividend_yield = asset.rate, asset.dividend_yield
    times = sorted({*rate.times, *dividend_yield.times})
    integrals = (dividend_yield.integral(t) + rate.integral(t) - drift * t for t in times)
    return replace(asset, dividend_yield=Curve(tuple(times), tuple(integrals)))
