"""One model and one market for several assets, from a fit for each."""

from collections.abc import Mapping, Sequence
from typing import Any

from volkern_schema import AssetForwards, Market
from volkern_schema.parsing import parse
from volkern_schema.problems import inside, refusal

_SHARED = "rate", "valuation_date", "fitted_on", "day_count"


def joined(fits: Sequence[Mapping[str, Any]], field: str) -> dict[str, Any]:
    """The `model` and `market` of a request, but for the correlation. `field` names the fits.

    The newest fit gives the day and the rate. Each asset keeps its own forwards under that rate."""
    markets = [_market(fit["market"], f"{field}[{place}]") for place, fit in enumerate(fits)]
    if len({market.get("day_count", "ACT/365F") for market in markets}) > 1:
        raise refusal(field, "should all have one day count. Fit them again with the same.")
    newest = max(markets, key=lambda market: market.get("valuation_date", ""))
    whole = {name: newest[name] for name in _SHARED if name in newest}
    whole["spot"] = [market["spot"] for market in markets]
    whole["assets"] = [
        {name: market[name] for name in AssetForwards.model_fields if name in market}
        for market in markets
    ]
    if any(market.get("dividend_yield") for market in markets):
        whole["dividend_yield"] = [market.get("dividend_yield", 0.0) for market in markets]
    whole["dividends"] = [
        dividend | {"asset": place}
        for place, market in enumerate(markets)
        for dividend in market.get("dividends", ())
    ]
    return {"model": {"type": "multi_asset", "assets": [f["model"] for f in fits]}, "market": whole}


def _market(given: Any, field: str) -> dict[str, Any]:
    """A fit's market as valid JSON, which names the day that its times count from."""
    with inside(f"{field}.market"):
        market = parse(Market, given).model_dump(mode="json", exclude_defaults=True)
        if "fixings" in market:
            raise refusal("fixings", "belong in the request, with a spot for each asset.")
    return ({"fitted_on": day} if (day := market.get("valuation_date")) else {}) | market
