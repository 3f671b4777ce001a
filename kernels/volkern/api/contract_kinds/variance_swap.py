"""Reads a request's variance swap, with the variance that it has accrued."""

import math
from dataclasses import replace
from datetime import date

import volkern_schema as schema
from volkern.api.clock import Timeline, distinct
from volkern.api.contract_kinds import history
from volkern.api.contract_kinds.kind import ContractKind
from volkern.market.market import Market
from volkern.payoff.contracts.variance_swap import VarianceSwap
from volkern_schema.problems import refusal


def _variance_swap(given: schema.VarianceSwap, timeline: Timeline, market: Market) -> VarianceSwap:
    field, accrued, last = "contract.fixings", given.accrued, given.last_fixing
    if given.fixings or not (accrued and accrued.years):
        returns = history.returns(given.fixings, field, last, timeline, accrued=accrued)
    elif last:
        raise refusal("contract.last_fixing", "has no return left to start. Leave it out.")
    else:
        returns = history.Returns(0.0, [], None, ())
    years = timeline.expiry + (accrued.years if accrued else -returns.start)
    if returns.start_date and isinstance(given.expiry, date) and not accrued:
        # The two counts on either side of today need not add up to the whole one.
        years = replace(timeline.clock, today=returns.start_date).signed(given.expiry, field)
    if years < 1e-9:
        raise refusal("contract.accrued", "is required for a swap that expires today.")
    squares = math.fsum(math.log(gross) ** 2 for gross in returns.past)
    return VarianceSwap(
        timeline.expiry,
        given.strike,
        distinct(returns.ends),
        years,
        accrued.variance * accrued.years if accrued else squares,
        returns.last_fixing,
        (max(returns.start, 0.0),),
    )


VARIANCE_SWAP = ContractKind(_variance_swap, ({"strike": 0.04, "fixings": 2},))
