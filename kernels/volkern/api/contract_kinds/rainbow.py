"""Reads a request's rainbow, and checks its weights."""

import volkern_schema as schema
from volkern.api.clock import Timeline
from volkern.api.contract_kinds import history
from volkern.api.contract_kinds.kind import CALL, ContractKind
from volkern.market.market import Market
from volkern.payoff.contracts.option import RIGHTS
from volkern.payoff.contracts.rainbow import Rainbow
from volkern_schema.problems import refusal


def _rainbow(given: schema.Rainbow, timeline: Timeline, market: Market) -> Rainbow:
    count, weights = len(market.assets), tuple(given.weights or ())
    is_basket = given.on == "basket"
    if (is_basket or given.weights is not None) and len(weights) != count:
        raise refusal("contract.weights", f"should hold one weight for each of {count} assets.")
    if not is_basket and given.strike < 0:
        raise refusal("contract.strike", f"should be at least 0 on a {given.on}.")
    if not is_basket and min(weights, default=1) <= 0:
        raise refusal("contract.weights", f"should all be above 0 on a {given.on}.")
    legs = [weight * spot for weight, spot in zip(weights, market.spots, strict=False)]
    sides = [sum(max(side * leg, 0) for leg in legs) for side in (1, -1)]
    size = max(sides if is_basket else legs, default=None)
    exercise = history.exercise_times(given.exercise, timeline)
    option = timeline.expiry, RIGHTS[given.right], given.strike, exercise
    return Rainbow(*option, given.on, weights, count, size)


_BEST = CALL | {"on": "max"}
RAINBOW = ContractKind(
    _rainbow,
    (_BEST, _BEST | {"exercise": 2}),
    lambda option: "european",
    exercisable=True,
    on_several_assets=True,
)
