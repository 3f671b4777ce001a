"""Reads a request's digital."""

import volkern_schema as schema
from volkern.api.clock import Timeline
from volkern.api.contract_kinds.kind import CALL, ContractKind
from volkern.market.market import Market
from volkern.payoff.contracts.digital import Digital


def _digital(given: schema.Digital, timeline: Timeline, market: Market) -> Digital:
    return Digital(timeline.expiry, 1 if given.right == "call" else -1, given.strike, given.cash)


DIGITAL = ContractKind(_digital, (CALL,))
