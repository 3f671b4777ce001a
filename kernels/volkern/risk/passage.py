"""What the passing of time does to a trade and to its market, on a path that is known."""

from dataclasses import replace
from typing import NamedTuple

from volkern.market.curve import SAME_TIME
from volkern.market.market import Market
from volkern.methods.valuation import Scenario
from volkern.models.levered import Levered, each_levered, in_market, later
from volkern.models.model import Model
from volkern.payoff.contracts.contract import Contract
from volkern.payoff.passing import KnownPath, passed


class Aged(NamedTuple):
    """One unit of a trade, some time from now."""

    contract: Contract | None
    """What is left of it, unless it has ended."""
    payments: dict[float, float]
    """What it has paid or promised on the way, by the years from then."""
    is_untouched: bool
    """Whether nothing has happened, so that only its dates have come closer."""

    def cash(self, market: Market) -> float:
        """What was paid, which earns no interest, and the value of what is promised."""
        return sum(amount * market.discount(max(due, 0)) for due, amount in self.payments.items())


def aged(contract: Contract, path: KnownPath, elapsed: float) -> Aged:
    run = passed(contract.program, path, elapsed)
    payments = {due + contract.lag - elapsed: amount for due, amount in run.payments.items()}
    if run.has_ended:
        return Aged(None, payments, is_untouched=False)
    is_untouched = not (run.dates or payments) and run.state == contract.program.start
    return Aged(contract.after(elapsed, run.state), payments, is_untouched)


def world_after(scenario: Scenario, elapsed: float) -> tuple[Model, Market]:
    """The same spots, variances and forward rates some years on, without the dividends and the
    slices that have passed."""
    model, market, contract, _ = scenario
    model, market = later(model, market, elapsed), market.later(elapsed)
    assets = tuple(
        replace(
            asset,
            rate=asset.rate.from_today(),
            dividend_yield=asset.dividend_yield.from_today(),
            dividends=tuple(paid for paid in asset.dividends if paid.time > SAME_TIME),
        )
        for asset in market.assets
    )
    market, horizon = Market(assets[0].rate, assets), contract.expiry - elapsed

    def cut(marginal: Levered, place: int) -> Levered:
        leverage = marginal.leverage._replace(slices=marginal.leverage.slices.until(horizon))
        return Levered(
            marginal.underlying, leverage, marginal.vega and marginal.vega.until(horizon)
        )

    return in_market(each_levered(model, cut), market), market
