"""Reads a request's barrier or double barrier, and finds whether it has been hit."""

from collections.abc import Callable
from typing import Any

import volkern_schema as schema
from volkern.api.clock import Timeline
from volkern.api.contract_kinds import history
from volkern.api.contract_kinds.kind import CALL, ContractKind
from volkern.market.market import Market
from volkern.payoff.contracts.barrier import Barrier
from volkern.payoff.contracts.option import RIGHTS
from volkern_schema.problems import refusal


def _barrier(given: schema.Barrier, timeline: Timeline, market: Market) -> Barrier:
    side = 1 if given.kind.startswith("up") else -1
    return _knocked(given, {"level": (side, given.level)}, timeline, market)


def _double_barrier(given: schema.DoubleBarrier, timeline: Timeline, market: Market) -> Barrier:
    if given.upper <= given.lower:
        raise refusal("contract.upper", f"should be above lower ({given.lower:.10g}).")
    levels = {"lower": (-1, given.lower), "upper": (1, given.upper)}
    return _knocked(given, levels, timeline, market)


def _knocked(
    given: schema.Barrier | schema.DoubleBarrier,
    levels: dict[str, tuple[int, float]],
    timeline: Timeline,
    market: Market,
) -> Barrier:
    """A barrier option with these sides and levels, by their fields."""
    knocks_in, at_hit = given.kind.endswith("in"), given.rebate_paid == "at_hit"
    if at_hit and knocks_in:
        raise refusal(
            "contract.rebate_paid", 'should be "at_expiry": a knock-in pays it if it is never hit.'
        )
    if at_hit and given.payment is not None:
        raise refusal("contract.payment", "is not supported with a rebate that is paid at the hit.")

    def reached(spot: float) -> str | None:
        return next((name for name, (side, x) in levels.items() if side * (spot - x) >= 0), None)

    watch = before_today = history.watch(
        given.monitoring,
        "contract.monitoring",
        lambda spot: bool(reached(spot)),
        timeline,
        already_hit=given.already_hit,
    )
    if name := reached(market.asset.spot):
        watch = history.hit_today(watch, name, timeline)
    if not isinstance(given.exercise, str):
        timeline.known += watch.times or ()
    return Barrier(
        timeline.expiry,
        RIGHTS[given.right],
        given.strike,
        history.exercise_times(given.exercise, timeline),
        knocks_in=knocks_in,
        levels=tuple(levels.values()),
        monitoring=watch.times,
        rebate=0.0 if at_hit and before_today.hit else given.rebate,
        pays_at_hit=at_hit,
        hit=watch.hit,
    )


def _kind(resolve: Callable[..., Barrier], **levels: Any) -> ContractKind:
    plain = CALL | {"monitoring": 2} | levels
    specimens = plain, plain | {"already_hit": True}, plain | {"exercise": 2}
    return ContractKind(
        resolve, specimens, lambda option: "hit" if option.hit else "not hit", exercisable=True
    )


BARRIER = _kind(_barrier, kind="down_in", level=50)
DOUBLE_BARRIER = _kind(_double_barrier, kind="in", lower=50, upper=200)
