"""From the market of a request to numbers."""

import math
from collections.abc import Sequence
from dataclasses import replace
from datetime import date

import volkern_schema as schema
from volkern.market.clock import Clock
from volkern.market.curve import Curve
from volkern.market.market import Dividend, Market
from volkern_schema.problems import refusal

_MAX_EXPONENT = 20  # keeps every forward within the range of float32


def resolve_market(given: schema.Market, clock: Clock, horizon: float) -> Market:
    """The market, with all its dividends. `horizon` is the last time that matters."""
    market = Market(
        given.spot,
        _curve(given.rate, "market.rate", clock),
        _curve(given.dividend_yield, "market.dividend_yield", clock),
        _dividends(given.dividends, clock),
    )
    _check_range(market.rate, "market.rate", horizon)
    if not given.forwards:
        _check_range(market.dividend_yield, "market.dividend_yield", horizon)
    elif given.dividend_yield != 0:
        raise refusal("market.forwards", "takes the place of dividend_yield. Give only one.")
    else:
        market = replace(market, dividend_yield=_implied_yield(market, given.forwards, clock))
        _check_range(market.dividend_yield, "market.forwards", horizon)
    return market


def _future(times: Sequence[float | date], field: str, clock: Clock, why: str) -> tuple[float, ...]:
    years = clock.rising(times, field, why, ".time")
    if years and years[0] == 0:
        raise refusal(f"{field}[0].time", f"should be after today. {why}")
    return years


def _curve(given: float | list[schema.ZeroRate], field: str, clock: Clock) -> Curve:
    if not isinstance(given, list):
        return Curve.flat(given)
    times = _future([point.time for point in given], field, clock, "Leave that point out.")
    integrals = (point.zero_rate * t for point, t in zip(given, times, strict=True))
    return Curve((0.0, *times), (0.0, *integrals))


def _check_range(curve: Curve, field: str, horizon: float) -> None:
    if max(abs(curve.integral(min(t, horizon))) for t in (*curve.times, horizon)) > _MAX_EXPONENT:
        raise refusal(
            field,
            f"compounds to more than exp({_MAX_EXPONENT}) within {horizon:.4g} years. "
            "Rates are decimals: 0.05 is 5%.",
        )


def _dividends(given: list[schema.Dividend], clock: Clock) -> tuple[Dividend, ...]:
    why = "Leave it out, and give the spot ex dividend."
    times = _future([each.time for each in given], "market.dividends", clock, why)
    for i, each in enumerate(given):
        if (each.cash is None) == (each.fraction is None):
            raise refusal(f"market.dividends[{i}]", "should have one of cash and fraction.")
    if sum(math.log1p(-(each.fraction or 0)) for each in given) < -_MAX_EXPONENT:
        raise refusal("market.dividends", "leave nothing of the spot. A fraction of 0.02 is 2%.")
    return tuple(
        Dividend(time, each.cash or 0.0, each.fraction or 0.0)
        for time, each in zip(times, given, strict=True)
    )


def _implied_yield(market: Market, forwards: list[schema.Forward], clock: Clock) -> Curve:
    """The yield that, with the dividends, gives each forward. `market` has no yield yet."""
    field = "market.forwards"
    times = (0.0, *_future([each.time for each in forwards], field, clock, "That is the spot."))
    levels = (market.spot, *(each.forward for each in forwards))
    integrals = [0.0]
    for i in range(1, len(times)):
        start, end = times[i - 1], times[i]
        try:
            final = market.forward(end)
            # What is left at `end` of each inflow, before the yield, and the share of the
            # period for which it pays that yield.
            flows = [(levels[i - 1] * final / market.forward(start), 1.0)] + [
                (-each.cash * final / market.forward(each.time), (end - each.time) / (end - start))
                for each in market.dividends
                if each.cash and start < each.time <= end
            ]
            integrals.append(integrals[-1] + _period_yield(flows, levels[i]))
        except (ValueError, OverflowError, ZeroDivisionError):
            raise refusal(
                f"{field}[{i - 1}]", "cannot be reached by any yield. Check the rate and dividends."
            ) from None
    return Curve(times, tuple(integrals))


def _period_yield(flows: list[tuple[float, float]], forward: float) -> float:
    without_cash = math.log(flows[0][0] / forward)
    if len(flows) == 1:
        return without_cash
    from scipy.optimize import brentq  # slow to import, and rarely needed

    def miss(integral: float) -> float:
        return sum(amount * math.exp(-integral * share) for amount, share in flows) - forward

    return float(brentq(miss, -_MAX_EXPONENT, without_cash + 1, xtol=1e-15))
