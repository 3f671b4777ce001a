"""From the market of a request to numbers."""

import math
from dataclasses import replace
from typing import Any

import volkern_schema as schema
from volkern.api import curves, fields
from volkern.api.clock import Clock
from volkern.api.curves import MAX_EXPONENT
from volkern.market.curve import SAME_TIME, Curve
from volkern.market.drift import drifting
from volkern.market.market import Asset, Dividend, Market
from volkern.market.seasonal import SeasonalAsset
from volkern.messages import Notice
from volkern_schema.problems import refusal


def resolve_market(given: schema.Market, clock: Clock, horizon: float, assets: int) -> Market:
    """The market, with all its dividends. `horizon` is the last time that matters."""
    spots, yields = given.spot, given.dividend_yield
    if isinstance(spots, list) != (assets > 1) or (
        isinstance(spots, list) and len(spots) != assets
    ):
        wanted = f"a list of {assets} spots, one for each asset" if assets > 1 else "one number"
        raise refusal("market.spot", f"should be {wanted} for this model.")
    if (
        isinstance(yields, list)
        and _has_yields_by_asset(given)
        and (len(yields) != assets or assets == 1)
    ):
        wanted = f"one yield, or a list of {assets}" if assets > 1 else "a number or a curve"
        raise refusal("market.dividend_yield", f"should be {wanted} for this model.")
    for i, dividend in enumerate(given.dividends):
        if (dividend.asset or 0) >= assets or (dividend.asset is None and assets > 1):
            raise refusal(f"market.dividends[{i}].asset", f"should be from 0 to {assets - 1}.")
    if assets > 1 and given.forwards:
        raise refusal("market.forwards", "is for one asset. Give each asset's in market.assets.")
    if given.assets and (len(given.assets) != assets or assets == 1):
        wanted = f"a list of {assets}, one for each asset" if assets > 1 else "left out"
        raise refusal("market.assets", f"should be {wanted} for this model.")
    resolved = [_asset(given, clock, horizon, place) for place in range(assets)]
    today = tuple(map(_from_today, resolved))
    return Market(today[0].rate, today)


def own_terms(given: schema.Market, place: int) -> schema.Market:
    """The market with one asset's forwards and day of fit as its own."""
    if not given.assets:
        return given
    asset = given.assets[place]
    return given.model_copy(update=dict(asset) | {"fitted_on": asset.fitted_on or given.fitted_on})


def carried_from_fit(given: schema.Market, clock: Clock, spot: float, place: int) -> float:
    """Today's forward of an asset's spot on `fitted_on`, in a market that has been resolved."""
    if not (elapsed := curves.since_fit(own_terms(given, place), clock)):
        return spot
    asset = _asset(given, clock, 0.0, place)
    return replace(asset, spot=spot).later(-elapsed).net_forward(elapsed)


def market_notices(given: schema.Market, market: Market) -> list[Notice]:
    """Warnings of forwards that may not be what the user takes them for."""
    notices = _forward_notices(given, market.assets[0], "market")
    for place, terms in enumerate(given.assets):
        notices += _forward_notices(terms, market.assets[place], f"market.assets[{place}]")
    return notices


def _forward_notices(
    given: schema.Market | schema.AssetForwards, asset: Asset, field: str
) -> list[Notice]:
    if given.forwards_spot and not given.forwards:
        message = f"{field}.forwards_spot has no effect without {field}.forwards. Leave it out."
        return [Notice("forwards_spot_unused", message)]
    if not given.forwards or given.forwards_spot == asset.spot:
        return []
    if not (implies := curves.odd_first_forward(asset.dividend_yield)):
        return []
    message = (
        f"From {field}.forwards_spot, {implies}. If the forwards are today's, leave that out."
        if given.forwards_spot
        else f"From this spot, {implies}. If the forwards were seen at another spot, give it as "
        f"{field}.forwards_spot, and they will follow this one."
    )
    return [Notice("forwards_far_from_spot", message)]


def with_drift(market: Market, drift: float, horizon: float, field: str) -> Market:
    """The real-world market, in which every asset's total return is `drift` a year."""
    if any(isinstance(asset, SeasonalAsset) for asset in market.assets):
        raise refusal(field, "has no place here: commodity sets its own drift. Change its level.")
    if abs(drift) * horizon > MAX_EXPONENT:
        raise refusal(
            field, f"compounds to more than exp({MAX_EXPONENT}). It is a decimal: 0.08 is 8%."
        )
    return drifting(market, drift)


def _has_yields_by_asset(given: schema.Market) -> bool:
    yields = given.dividend_yield
    return isinstance(yields, list) and not isinstance(yields[0], schema.ZeroRate)


def _asset(given: schema.Market, clock: Clock, horizon: float, place: int) -> Asset:
    rate = curves.rate_curve(given.rate, "market.rate", clock, curves.since_fit(given, clock))
    _check_range(rate, "market.rate", horizon)
    spot = given.spot[place] if isinstance(given.spot, list) else given.spot
    stated: Any = given.dividend_yield
    stated, index = (stated[place], f"[{place}]") if _has_yields_by_asset(given) else (stated, "")
    terms = own_terms(given, place)
    with fields.of_asset("market", place, ("forwards", "fitted_on") if given.assets else ()):
        elapsed = curves.since_fit(terms, clock)
        yields = curves.rate_curve(stated, f"market.dividend_yield{index}", clock, elapsed)
        dividends = _dividends(given.dividends, clock, place, elapsed)
        if terms.forwards:
            if stated != 0:
                raise refusal(
                    "market.forwards", "takes the place of dividend_yield. Give only one."
                )
            yields = curves.implied_yield(
                terms, Asset(spot, rate, yields, dividends), clock, elapsed
            )
        _check_range(
            yields, "market.forwards" if terms.forwards else "market.dividend_yield", horizon
        )
    return Asset(spot, rate, yields, dividends)


def _from_today(asset: Asset) -> Asset:
    """An asset without the parts of its curves and the dividends that have passed since a fit."""
    unpaid = tuple(dividend for dividend in asset.dividends if dividend.time > 0)
    return Asset(asset.spot, asset.rate.from_today(), asset.dividend_yield.from_today(), unpaid)


def _check_range(curve: Curve, field: str, horizon: float) -> None:
    if max(abs(curve.integral(min(t, horizon))) for t in (*curve.times, horizon)) > MAX_EXPONENT:
        raise refusal(
            field,
            f"compounds to more than exp({MAX_EXPONENT}) within {horizon:.4g} years. "
            "Rates are decimals: 0.05 is 5%.",
        )


def _dividends(
    given: list[schema.Dividend], clock: Clock, place: int, elapsed: float
) -> tuple[Dividend, ...]:
    """One asset's dividends, with any that were paid in the `elapsed` years since a fit."""
    why, dividends = "Leave it out, and give the spot ex dividend.", list[Dividend]()
    for i, dividend in enumerate(given):
        if (dividend.asset or 0) != place:
            continue
        field = f"market.dividends[{i}]"
        time = clock.signed(dividend.time, f"{field}.time")
        if not -elapsed < time <= 0 and not (
            time := clock.years(dividend.time, f"{field}.time", why)
        ):
            raise refusal(f"{field}.time", f"should be after today. {why}")
        if dividends and time <= dividends[-1].time + SAME_TIME:
            raise refusal(
                f"{field}.time",
                f"{dividend.time} does not come after the last. "
                "Sort the times, and give each once.",
            )
        if (dividend.cash is None) == (dividend.fraction is None):
            raise refusal(field, "should have one of cash and fraction.")
        dividends.append(Dividend(time, dividend.cash or 0.0, dividend.fraction or 0.0))
    if sum(math.log1p(-dividend.fraction) for dividend in dividends) < -MAX_EXPONENT:
        raise refusal("market.dividends", "leave nothing of the spot. A fraction of 0.02 is 2%.")
    return tuple(dividends)
