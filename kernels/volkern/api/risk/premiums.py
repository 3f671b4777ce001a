"""What the vol buckets of a fit to American quotes leave out.

They are slopes in the vols that are left once the premiums for early exercise are off. A move of
the Americans' own vols moves those premiums too. A premium grows about as the local vol near the
exercise boundary does, so by premium / vol for each unit of that. Over the option's vega, which at
the money is price / vol, that is premium / price in its vol.
"""

from collections.abc import Sequence

import numpy as np

import volkern_schema as schema
from volkern.api.chains.prices import ChainPrices
from volkern.devices import open_device
from volkern.executors.threads import Threads
from volkern_schema.parsing import parse

_LOCAL_MOVE = 2  # times the implied vols' tilt, since a local skew is twice as steep


def shares(given: schema.Underlying, expiries: Sequence[float], elapsed: float) -> list[float]:
    """For each of some expiries, the share of its buckets' sizes by which any bucket may be off.
    It is 0 for European quotes, and for those that have expired since the fit."""
    live = sorted({years for years in expiries if years > elapsed})
    if given.details.get("exercise") != "american" or not live:
        return [0.0] * len(expiries)
    nearest = [
        min(
            (q for q in given.residuals if q.expiry == years),
            key=lambda q: abs(q.strike - q.forward),
        )
        for years in live
    ]
    request = {
        "model": {"type": "black_scholes", "vol": nearest[0].market_vol},
        "market": given.market,
        "right": [right for right in ("call", "put") for _ in live] * 2,
        "exercise": [style for style in ("american", "european") for _ in live * 2],
        "strike": given.market.spot,
        "expiry": [years - elapsed for years in live] * 4,
        "vol": [quote.market_vol for quote in nearest] * 4,
    }
    chain = ChainPrices(parse(schema.ChainRequest, request))
    prices = chain.response(Threads(open_device("cpu"), 1)).price
    american, european = np.reshape(prices, (2, 2, -1))
    premiums = (american - european).max(axis=0).clip(0) / american.mean(axis=0)
    by_expiry = dict(zip(live, (_LOCAL_MOVE * premiums).tolist(), strict=True))
    return [by_expiry.get(years, 0.0) for years in expiries]
