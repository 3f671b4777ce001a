"""Reads a request's Asian, with its past fixings."""

import math

import volkern_schema as schema
from volkern.api.clock import Timeline
from volkern.api.contract_kinds import history
from volkern.api.contract_kinds.kind import CALL, ContractKind
from volkern.market.market import Market
from volkern.payoff.contracts.asian import Asian
from volkern.payoff.contracts.option import RIGHTS
from volkern_schema.problems import refusal


def _asian(given: schema.Asian, timeline: Timeline, market: Market) -> Asian:
    field, past, geometric = "contract.fixings", given.past_fixings, given.average == "geometric"
    fixings: tuple[float, ...] = ()
    if given.fixings or not past:
        dates, fixings = history.split(given.fixings, field, timeline)
        history.only_replayed(dates, field, past_fixings=past)
        past = past or history.spots(dates, field, timeline)
    total = math.fsum(map(math.log, past) if geometric else past)
    timeline.known += fixings
    exercise = history.exercise_times(given.exercise, timeline)
    if exercise and not past and exercise[0] < fixings[0]:
        raise refusal(
            "contract.exercise",
            f"starts before the first fixing ({fixings[0]:.10g}), with no average yet.",
        )
    option = timeline.expiry, RIGHTS[given.right], given.strike, exercise
    return Asian(*option, fixings, geometric, len(past), total)


def _case(option: Asian) -> str:
    return "all fixed" if option.all_fixed else "geometric" if option.geometric else "arithmetic"


_PLAIN = CALL | {"fixings": 2}
_SPECIMENS = (
    _PLAIN | {"exercise": 2},
    _PLAIN,
    _PLAIN | {"average": "geometric"},
    _PLAIN | {"fixings": [], "past_fixings": [100]},
)
ASIAN = ContractKind(_asian, _SPECIMENS, _case, exercisable=True, template="basket_asian")
