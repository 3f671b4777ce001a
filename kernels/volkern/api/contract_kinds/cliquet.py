"""Reads a request's cliquet, with the returns of its past periods."""

import math

import volkern_schema as schema
from volkern.api.clock import Timeline, distinct
from volkern.api.contract_kinds import history
from volkern.api.contract_kinds.kind import ContractKind
from volkern.market.market import Market
from volkern.payoff.contracts.cliquet import Cliquet
from volkern.payoff.contracts.contract import Contract
from volkern.payoff.contracts.settled import Settled
from volkern_schema.problems import refusal


def _limits(floor: float | None, cap: float | None, name: str) -> tuple[float, float]:
    low, high = -math.inf if floor is None else floor, math.inf if cap is None else cap
    if low > high:
        raise refusal(f"contract.{name}_floor", f"should not be above {name}_cap ({cap}).")
    return low, high


def _cliquet(given: schema.Cliquet, timeline: Timeline, market: Market) -> Contract:
    floor, cap = _limits(given.local_floor, given.local_cap, "local")
    low, high = _limits(given.global_floor, given.global_cap, "global")
    returns = history.returns(
        given.resets,
        "contract.resets",
        given.last_fixing,
        timeline,
        accrued_return=given.accrued_return,
    )
    resets = distinct(returns.ends)
    # A period between two dates that have one time has a return of 0, which the limits still see.
    known = returns.past + [1.0] * (len(returns.ends) - len(resets))
    accrued = given.accrued_return + math.fsum(min(max(gross - 1, floor), cap) for gross in known)
    if not resets:
        return Settled(
            timeline.expiry, given.notional * min(max(accrued, low), high), given.notional
        )
    return Cliquet(
        timeline.expiry,
        resets,
        given.notional,
        (floor, cap),
        (low, high),
        accrued,
        returns.last_fixing,
        (max(returns.start, 0.0),),
    )


CLIQUET = ContractKind(
    _cliquet,
    ({"resets": 2}, {"resets": 2, "global_cap": 0.1}),
    lambda cliquet: "global limits" if cliquet.has_global_limits else "local limits",
)
