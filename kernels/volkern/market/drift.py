"""The real world: the same discounting, and another expected return."""

from dataclasses import replace

from volkern.market.curve import Curve
from volkern.market.market import Market
from volkern.market.seasonal import SeasonalMarket
from volkern_schema.problems import refusal


def drifting(market: Market, drift: float, horizon: float, field: str) -> Market:
    """Every asset's total return is `drift` a year. The yield takes up its gap to the rate."""
    if isinstance(market, SeasonalMarket):
        raise refusal(field, "has no place here: commodity sets its own drift. Change its level.")
    if abs(drift) * horizon > 20:
        raise refusal(field, "compounds to more than exp(20). It is a decimal: 0.08 is 8%.")
    rate, paid = market.rate, market.dividend_yield
    times = sorted({*rate.times, *paid.times})
    integrals = (paid.integral(t) + rate.integral(t) - drift * t for t in times)
    others = tuple(drifting(other, drift, horizon, field) for other in market.others)
    return replace(market, dividend_yield=Curve(tuple(times), tuple(integrals)), others=others)
