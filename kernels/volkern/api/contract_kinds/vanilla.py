"""Reads a request's vanilla."""

import volkern_schema as schema
from volkern.api.clock import Timeline
from volkern.api.contract_kinds import history
from volkern.api.contract_kinds.kind import CALL, ContractKind
from volkern.market.market import Market
from volkern.payoff.contracts.option import RIGHTS
from volkern.payoff.contracts.vanilla import Vanilla


def _vanilla(given: schema.Vanilla, timeline: Timeline, market: Market) -> Vanilla:
    exercise = history.exercise_times(given.exercise, timeline)
    return Vanilla(timeline.expiry, RIGHTS[given.right], given.strike, exercise)


VANILLA = ContractKind(
    _vanilla, (CALL, CALL | {"exercise": 2}), lambda option: "european", exercisable=True
)
