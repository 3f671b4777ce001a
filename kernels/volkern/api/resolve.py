"""From a validated request to the scenario that it describes."""

from dataclasses import replace
from typing import Any

import volkern_schema as schema
from volkern.api import expired, merged_dates, scripts
from volkern.api.clock import LEAST_EXPIRY, Clock, Timeline
from volkern.api.contract_kinds import CONTRACTS
from volkern.api.fixings import Fixings
from volkern.api.market import market_notices, resolve_market
from volkern.api.models import model_until
from volkern.market.market import Market
from volkern.market.seasonal import SeasonalAsset
from volkern.messages import Notice
from volkern.methods.valuation import Scenario
from volkern.payoff.contracts.contract import Contract
from volkern_schema.problems import refusal


def resolve(
    request: schema.PriceRequest, spot_factor: float = 1.0
) -> tuple[Scenario, Timeline, list[Notice]]:
    """A request's scenario, its timeline and its warnings. `spot_factor` moves the spots and holds
    every yield still, as the Greeks do."""
    given, clock = request.contract, Clock(request.market.valuation_date, request.market.day_count)
    expiry, payment = _expiry_and_payment(given, clock)
    _check_assets(request.model, given.type)
    timeline = Timeline(clock, expiry, [expiry], Fixings(request.market, clock), given.expiry)
    market = market_until(request.model, request.market, timeline, payment)
    if spot_factor != 1:
        market = market.with_spots(tuple(spot_factor * spot for spot in market.spots))
    contract: Contract
    if isinstance(given, schema.Script):
        contract = scripts.script(given, timeline, market, request.model)
    elif clock.signed(given.expiry, "contract.expiry") < 0:
        contract = expired.settled(given, request.market, timeline, market)
    else:
        contract = CONTRACTS[given.type].resolve(given, timeline, market)
    if payment > expiry:
        contract = replace(contract, lag=payment - expiry)
    scenario = Scenario(
        model_until(request.model, request.market, market, expiry), market, contract
    )
    notices = market_notices(request.market, market) + timeline.fixings.notices() + timeline.notices
    notices += clock.expiry_notices([given.expiry])
    return scenario, timeline, notices + merged_dates.notices(request.market, timeline)


def _expiry_and_payment(given: Any, clock: Clock) -> tuple[float, float]:
    if isinstance(given, schema.Script):  # it may be past its expiry, with something still to pay
        expiry = max(clock.moment(given.expiry, "contract.expiry").years, 0.0)
        return expiry, expiry
    is_due = given.payment is not None and clock.signed(given.payment, "contract.payment") >= 0
    if (
        is_due
        and given.exercise == "european"
        and clock.signed(given.expiry, "contract.expiry") < 0
    ):
        return 0.0, clock.years(given.payment, "contract.payment", resolution=LEAST_EXPIRY)
    expiry = payment = clock.expiry(given.expiry, "contract.expiry", LEAST_EXPIRY)
    if given.payment is not None:
        payment = clock.years(given.payment, "contract.payment", resolution=LEAST_EXPIRY)
        if payment < expiry:
            raise refusal("contract.payment", "should not be before expiry.")
    if given.exercise != "european":
        if not CONTRACTS[given.type].exercisable:
            others = ", ".join(name for name, kind in CONTRACTS.items() if kind.exercisable)
            raise refusal("contract.exercise", f'should be "european", except for: {others}.')
        if payment > expiry:
            raise refusal(
                "contract.payment", "is not supported with early exercise, which pays at once."
            )
    return expiry, payment


def _check_assets(model: Any, name: str) -> None:
    """Refuses a contract that is not on as many assets as the model has. A script takes any."""
    if name == "script" or (kind := CONTRACTS[name]).on_several_assets == hasattr(model, "assets"):
        return
    if kind.on_several_assets:
        raise refusal("contract.type", f"{name} needs the model multi_asset or multi_heston.")
    template = f": `volkern template {kind.template}` prints one" if kind.template else ""
    raise refusal(
        "contract.type",
        f"{name} is on one asset. Under {model.type}, use a rainbow or a script{template}.",
    )


def market_until(model: Any, given: schema.Market, timeline: Timeline, payment: float) -> Market:
    """The market with only the dividends up to expiry, whose times join the timeline."""
    if isinstance(model, schema.Commodity):
        return _seasonal(model, given, timeline.clock, payment)
    count, assets = len(getattr(model, "assets", [model])), []
    market = resolve_market(given, timeline.clock, payment, count)
    for place, asset in enumerate(market.assets):
        dividends = (d._replace(time=timeline.snapped(d.time)) for d in asset.dividends)
        due = tuple(d for d in dividends if d.time <= timeline.expiry and (d.cash or d.fraction))
        if merged_dates.pays_just_after_expiry(given, place, timeline):
            due = tuple(dividend for dividend in due if dividend.time < timeline.expiry)
        timeline.known += [dividend.time for dividend in due]
        assets.append(replace(asset, dividends=due))
    return Market(market.rate, tuple(assets))


def _seasonal(
    model: schema.Commodity, given: schema.Market, clock: Clock, horizon: float
) -> Market:
    for name in ("dividend_yield", "forwards", "dividends"):
        if getattr(given, name):
            raise refusal(f"market.{name}", "has no place here: commodity sets its own drift.")
    plain = resolve_market(given, clock, horizon, 1).asset
    asset = SeasonalAsset(
        plain.spot,
        plain.rate,
        plain.dividend_yield,
        level=model.level,
        mean_reversion=model.mean_reversion,
        seasonal_amplitude=model.seasonal_amplitude,
        seasonal_phase=model.seasonal_phase,
    )
    return Market(plain.rate, (asset,))
