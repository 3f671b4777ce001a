"""From the market of a request to numbers."""

import math
from collections.abc import Sequence
from dataclasses import replace
from datetime import date
from typing import Any

import volkern_schema as schema
from volkern.api.clock import RESOLUTION, Clock
from volkern.market.curve import Curve
from volkern.market.drift import drifting
from volkern.market.market import Asset, Dividend, Market
from volkern.market.seasonal import SeasonalAsset
from volkern_schema.problems import refusal

_MAX_EXPONENT = 20  # keeps every forward within the range of float32


def resolve_market(given: schema.Market, clock: Clock, horizon: float, assets: int) -> Market:
    """The market, with all its dividends. `horizon` is the last time that matters."""
    spots, yields = given.spot, given.dividend_yield
    listed = isinstance(yields, list) and not isinstance(yields[0], schema.ZeroRate)
    if isinstance(spots, list) != (assets > 1) or (
        isinstance(spots, list) and len(spots) != assets
    ):
        wanted = f"a list of {assets} spots, one for each asset" if assets > 1 else "one number"
        raise refusal("market.spot", f"should be {wanted} for this model.")
    if isinstance(yields, list) and listed and (len(yields) != assets or assets == 1):
        wanted = f"one yield, or a list of {assets}" if assets > 1 else "a number or a curve"
        raise refusal("market.dividend_yield", f"should be {wanted} for this model.")
    for i, dividend in enumerate(given.dividends):
        if (dividend.asset or 0) >= assets or (dividend.asset is None and assets > 1):
            raise refusal(f"market.dividends[{i}].asset", f"should be from 0 to {assets - 1}.")
    if assets > 1 and given.forwards:
        raise refusal("market.forwards", "is for one asset. Give dividend_yield as a list.")
    by_asset: Any = yields if listed else [yields] * assets
    resolved = [
        _asset(given, clock, horizon, place, spot, by_asset[place], f"[{place}]" if listed else "")
        for place, spot in enumerate(spots if isinstance(spots, list) else [spots])
    ]
    return Market(resolved[0].rate, tuple(resolved))


def with_drift(market: Market, drift: float, horizon: float, field: str) -> Market:
    """The real-world market, in which every asset's total return is `drift` a year."""
    if any(isinstance(asset, SeasonalAsset) for asset in market.assets):
        raise refusal(field, "has no place here: commodity sets its own drift. Change its level.")
    if abs(drift) * horizon > _MAX_EXPONENT:
        raise refusal(
            field, f"compounds to more than exp({_MAX_EXPONENT}). It is a decimal: 0.08 is 8%."
        )
    return drifting(market, drift)


def _asset(
    given: schema.Market,
    clock: Clock,
    horizon: float,
    place: int,
    spot: float,
    dividend_yield: float | list[schema.ZeroRate],
    index: str,
) -> Asset:
    asset = Asset(
        spot,
        resolve_curve(given.rate, "market.rate", clock),
        resolve_curve(dividend_yield, f"market.dividend_yield{index}", clock),
        _dividends(given.dividends, clock, place),
    )
    _check_range(asset.rate, "market.rate", horizon)
    if not given.forwards:
        _check_range(asset.dividend_yield, "market.dividend_yield", horizon)
    elif given.dividend_yield != 0:
        raise refusal("market.forwards", "takes the place of dividend_yield. Give only one.")
    else:
        asset = replace(asset, dividend_yield=_implied_yield(asset, given.forwards, clock))
        _check_range(asset.dividend_yield, "market.forwards", horizon)
    return asset


def _future(times: Sequence[float | date], field: str, clock: Clock, why: str) -> tuple[float, ...]:
    years = clock.rising(times, field, why, ".time")
    if years and years[0] == 0:
        raise refusal(f"{field}[0].time", f"should be after today. {why}")
    return years


def resolve_curve(given: float | list[schema.ZeroRate], field: str, clock: Clock) -> Curve:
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


def _dividends(given: list[schema.Dividend], clock: Clock, place: int) -> tuple[Dividend, ...]:
    why, dividends = "Leave it out, and give the spot ex dividend.", list[Dividend]()
    for i, dividend in enumerate(given):
        if (dividend.asset or 0) != place:
            continue
        field = f"market.dividends[{i}]"
        if not (time := clock.years(dividend.time, f"{field}.time", why)):
            raise refusal(f"{field}.time", f"should be after today. {why}")
        if dividends and time <= dividends[-1].time + RESOLUTION:
            raise refusal(
                f"{field}.time",
                f"{dividend.time} does not come after the last. "
                "Sort the times, and give each once.",
            )
        if (dividend.cash is None) == (dividend.fraction is None):
            raise refusal(field, "should have one of cash and fraction.")
        dividends.append(Dividend(time, dividend.cash or 0.0, dividend.fraction or 0.0))
    if sum(math.log1p(-dividend.fraction) for dividend in dividends) < -_MAX_EXPONENT:
        raise refusal("market.dividends", "leave nothing of the spot. A fraction of 0.02 is 2%.")
    return tuple(dividends)


def _implied_yield(asset: Asset, forwards: list[schema.Forward], clock: Clock) -> Curve:
    """The yield that, with the dividends, gives each forward. `asset` has no yield yet."""
    field = "market.forwards"
    times = (0.0, *_future([point.time for point in forwards], field, clock, "That is the spot."))
    levels = (asset.spot, *(point.forward for point in forwards))
    integrals = [0.0]
    for i in range(1, len(times)):
        start, end = times[i - 1], times[i]
        try:
            final = asset.forward(end)
            # What is left at `end` of each inflow, before the yield, and the share of the
            # period for which it pays that yield.
            flows = [(levels[i - 1] * final / asset.forward(start), 1.0)] + [
                (
                    -dividend.cash * final / asset.forward(dividend.time),
                    (end - dividend.time) / (end - start),
                )
                for dividend in asset.dividends
                if dividend.cash and start < dividend.time <= end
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
