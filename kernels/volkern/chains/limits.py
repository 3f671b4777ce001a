"""What vanillas are worth under Black-Scholes with no vol, and with endless vol."""

import math
from dataclasses import replace

import numpy as np

from volkern.chains.rows import Rows
from volkern.devices.device import Floats
from volkern.market.market import Asset, Market


def _on_the_forward(asset: Asset, rows: Rows) -> Floats:
    """The values if the spot keeps to its forward. Between two dividends or steps in a curve, an
    American is best exercised at an end, or when the interest on the strike meets the yield."""
    dividends, last = {dividend.time: dividend for dividend in asset.dividends}, rows.expiry.max()
    steps = *asset.rate.times[:-1], *asset.dividend_yield.times[:-1], *dividends
    starts = sorted({time for time in steps if time <= last})
    best, spot = np.zeros(rows.side.size), asset.spot
    for start, end in zip(starts, [*starts[1:], math.inf], strict=True):
        if dividend := dividends.get(start):
            spot = max(spot * (1 - dividend.fraction) - dividend.cash, 0)
        length = min(end, last) - start
        rate, paid = asset.rate.rate_after(start), asset.dividend_yield.rate_after(start)
        left = np.clip(rows.expiry - start, 0, length)
        with np.errstate(all="ignore"):
            meeting = np.nan_to_num(np.log(rate * rows.strike / (paid * spot)) / (rate - paid))
        waits = np.array([left, 0 * left, np.clip(meeting, 0, left)])
        gains = rows.side * (spot * np.exp(-paid * waits) - rows.strike * np.exp(-rate * waits))
        european = np.where(rows.expiry < end, gains[0], 0)
        gain = np.where(rows.american, gains.max(axis=0), european) * (rows.expiry >= start)
        best = np.maximum(best, gain * math.exp(-asset.rate.integral(start)))
        spot *= math.exp((rate - paid) * length)
    return best


def limits(market: Market, rows: Rows) -> tuple[Floats, Floats]:
    """The values of calls and puts at a vol of 0, and as the vol grows without end. The spot then
    falls to 0 at once, but for a vanishing chance of being so high that strike and cash are nothing
    beside it."""
    asset = market.asset
    uncashed = replace(asset, dividends=tuple(d._replace(cash=0) for d in asset.dividends))
    calls = _on_the_forward(uncashed, rows._replace(strike=0 * rows.strike))
    puts = _on_the_forward(replace(asset, spot=0.0), rows)
    return _on_the_forward(asset, rows), np.where(rows.side > 0, calls, puts)
