"""Reads a request's lookback, with the extreme of its past dates."""

import volkern_schema as schema
from volkern.api.clock import Timeline, distinct
from volkern.api.contract_kinds import history
from volkern.api.contract_kinds.kind import ContractKind
from volkern.market.market import Market
from volkern.payoff.contracts.contract import Contract
from volkern.payoff.contracts.lookback import Lookback
from volkern.payoff.contracts.option import RIGHTS
from volkern.payoff.contracts.settled import Settled
from volkern.payoff.contracts.vanilla import Vanilla


def _lookback(given: schema.Lookback, timeline: Timeline, market: Market) -> Contract:
    field, extreme = "contract.monitoring", given.past_extreme
    side = 1 if (given.right == "call") == (given.strike is not None) else -1
    best = max if side > 0 else min
    if isinstance(given.monitoring, str):
        known = best(level for level in (extreme, given.strike, market.asset.spot) if level)
        history.note_unread(
            field, lambda spot: best(spot, known) != known, "past_extreme", timeline
        )
        return Lookback(timeline.expiry, side, given.strike, None, extreme)
    past, times = history.split(given.monitoring, field, timeline)
    history.only_replayed(past, field, past_extreme=extreme)
    seen = history.spots(past, field, timeline)
    if times:
        return Lookback(
            timeline.expiry, side, given.strike, distinct(times), best(seen, default=extreme)
        )
    if given.strike is None:
        return Vanilla(timeline.expiry, RIGHTS[given.right], best(seen))
    return Settled(timeline.expiry, max(side * (best(seen) - given.strike), 0), market.asset.spot)


LOOKBACK = ContractKind(_lookback, ({"right": "call", "monitoring": 2},))
