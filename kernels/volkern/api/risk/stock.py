"""A position in the underlying itself.

Today it is a call with a strike of 0 that expires at once, which gives its price.
Unlike that call it lasts, and earns as days pass.
"""

import volkern_schema as schema
from volkern.api.risk.underlyings import Names, world
from volkern.market.market import Asset
from volkern_schema.problems import refusal

TODAY = schema.Vanilla(right="call", strike=0, expiry=0)
TOLERANCE = 1e-12  # of the spot. Only rounding is left, so stock loosens no book's tolerance


def check(trade: schema.Trade, on: Names, field: str) -> None:
    if len(on) > 1:
        raise refusal(
            f"{field}.on", "should name one underlying for stock. Give each its own trade."
        )
    if trade.method.type != "auto":
        raise refusal("method", "has no use for stock, which is worth its spot. Leave it out.")


def greek(asset: Asset, name: str) -> float:
    """That of one unit. Its theta is what its yield earns in a year."""
    return {"delta": 1.0, "theta": asset.dividend_yield.rate_after(0) * asset.spot}.get(name, 0.0)


def worth(request: schema.PriceRequest, spot: float, elapsed: float) -> float:
    """One unit at a spot, with the dividends and the yield that it earns there in some years."""
    if not elapsed:
        return spot
    asset = world(request.model, request.market, elapsed, [elapsed])[1].asset
    paid = (d.cash + d.fraction * spot for d in asset.dividends)
    return spot + sum(paid) + spot * asset.dividend_yield.integral(elapsed)
