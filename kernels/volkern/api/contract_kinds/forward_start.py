"""Reads a request's forward start. Once its strike is set, it is a vanilla."""

import volkern_schema as schema
from volkern.api.clock import Timeline
from volkern.api.contract_kinds.kind import ContractKind
from volkern.market.market import Market
from volkern.payoff.contracts.contract import Contract
from volkern.payoff.contracts.forward_start import ForwardStart
from volkern.payoff.contracts.option import RIGHTS
from volkern.payoff.contracts.vanilla import Vanilla


def _forward_start(given: schema.ForwardStart, timeline: Timeline, market: Market) -> Contract:
    reset, right = timeline.moment(given.reset, "contract.reset"), RIGHTS[given.right]
    if reset.years < 0:
        [spot] = timeline.fixings.at(reset, "contract.reset")
        return Vanilla(timeline.expiry, right, given.moneyness * spot)
    return ForwardStart(timeline.expiry, right, (reset.years,), given.moneyness)


FORWARD_START = ContractKind(_forward_start, ({"right": "call", "reset": 0.5, "moneyness": 1},))
