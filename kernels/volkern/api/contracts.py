"""From the contract of a request to the engine's: dates become times, and its terms are checked."""

import math
from collections.abc import Callable, Sequence
from datetime import date
from typing import Any

import volkern_schema as schema
from volkern.api.clock import Timeline
from volkern.market.market import Market
from volkern.messages import Notice
from volkern.payoff.contracts.asian import Asian
from volkern.payoff.contracts.autocallable import Autocallable
from volkern.payoff.contracts.barrier import Barrier
from volkern.payoff.contracts.cliquet import Cliquet
from volkern.payoff.contracts.contract import Contract
from volkern.payoff.contracts.digital import Digital
from volkern.payoff.contracts.forward_start import ForwardStart
from volkern.payoff.contracts.lookback import Lookback
from volkern.payoff.contracts.option import RIGHTS
from volkern.payoff.contracts.rainbow import Rainbow
from volkern.payoff.contracts.trigger import TOUCH
from volkern.payoff.contracts.vanilla import Vanilla
from volkern.payoff.contracts.variance_swap import VarianceSwap
from volkern_schema.problems import refusal

_IF_PAST_MONITORING = "Leave out past dates, and set contract.already_hit if one of them was a hit."


def _exercise_times(
    given: str | int | Sequence[float | date], timeline: Timeline
) -> tuple[float, ...] | None:
    if isinstance(given, str):
        return None if given == "american" else ()
    why = "Leave out the dates that have passed."
    return timeline.ending_at_expiry(given, "contract.exercise", why)


def _vanilla(given: schema.Vanilla, timeline: Timeline, market: Market) -> Vanilla:
    exercise = _exercise_times(given.exercise, timeline)
    return Vanilla(timeline.expiry, RIGHTS[given.right], given.strike, exercise)


def _asian(given: schema.Asian, timeline: Timeline, market: Market) -> Asian:
    past, geometric = given.past_fixings, given.average == "geometric"
    why = "Give the values already fixed in contract.past_fixings, and only later times here."
    fixings = timeline.schedule(given.fixings, "contract.fixings", why, empty=bool(past))
    total = math.fsum(map(math.log, past) if geometric else past)
    timeline.known += fixings
    exercise = _exercise_times(given.exercise, timeline)
    if exercise and not past and exercise[0] < fixings[0]:
        raise refusal(
            "contract.exercise",
            f"starts before the first fixing ({fixings[0]:.10g}), with no average yet.",
        )
    option = timeline.expiry, RIGHTS[given.right], given.strike, exercise
    return Asian(*option, fixings, geometric, len(past), total)


def _digital(given: schema.Digital, timeline: Timeline, market: Market) -> Digital:
    return Digital(timeline.expiry, 1 if given.right == "call" else -1, given.strike, given.cash)


def _barrier(given: schema.Barrier, timeline: Timeline, market: Market) -> Barrier:
    monitoring = timeline.monitoring(given.monitoring, "contract.monitoring", _IF_PAST_MONITORING)
    side = 1 if given.kind.startswith("up") else -1
    hit = given.already_hit or side * (market.asset.spot - given.level) >= 0
    return Barrier(
        timeline.expiry,
        RIGHTS[given.right],
        given.strike,
        given.kind.endswith("in"),
        side,
        given.level,
        () if hit else monitoring,
        given.rebate,
        hit,
    )


def _forward_start(given: schema.ForwardStart, timeline: Timeline, market: Market) -> ForwardStart:
    why = "Once reset, it is a vanilla: price it as one, with the strike that was set."
    reset = timeline.time(given.reset, "contract.reset", why)
    return ForwardStart(timeline.expiry, RIGHTS[given.right], (reset,), given.moneyness)


def _lookback(given: schema.Lookback, timeline: Timeline, market: Market) -> Lookback:
    why = "Leave out past dates, and give what they showed in contract.past_extreme."
    monitoring = timeline.monitoring(given.monitoring, "contract.monitoring", why)
    side = 1 if (given.right == "call") == (given.strike is not None) else -1
    return Lookback(timeline.expiry, side, given.strike, monitoring, given.past_extreme)


def _variance_swap(given: schema.VarianceSwap, timeline: Timeline, market: Market) -> VarianceSwap:
    why = "Give what was realised so far in contract.accrued, and only later times here."
    past = given.accrued or schema.Accrued(variance=0, years=0)
    fixings = timeline.schedule(given.fixings, "contract.fixings", why, empty=past.years > 0)
    years = timeline.expiry + past.years
    if years < 1e-9:
        raise refusal("contract.accrued", "is required for a swap that expires today.")
    return VarianceSwap(timeline.expiry, given.strike, fixings, years, past.variance * past.years)


def _rainbow(given: schema.Rainbow, timeline: Timeline, market: Market) -> Rainbow:
    count, weights = len(market.assets), tuple(given.weights or ())
    if given.on == "basket" and len(weights) != count:
        raise refusal("contract.weights", f"should hold one weight for each of {count} assets.")
    if given.on != "basket" and given.weights is not None:
        raise refusal("contract.weights", 'are only for "on": "basket". Leave them out.')
    exercise = _exercise_times(given.exercise, timeline)
    option = timeline.expiry, RIGHTS[given.right], given.strike, exercise
    return Rainbow(*option, given.on, weights, count)


def _limits(floor: float | None, cap: float | None, name: str) -> tuple[float, float]:
    low, high = -math.inf if floor is None else floor, math.inf if cap is None else cap
    if low > high:
        raise refusal(f"contract.{name}_floor", f"should not be above {name}_cap ({cap}).")
    return low, high


def _cliquet(given: schema.Cliquet, timeline: Timeline, market: Market) -> Cliquet:
    why = "Give the past in contract.accrued_return and contract.last_fixing."
    return Cliquet(
        timeline.expiry,
        timeline.schedule(given.resets, "contract.resets", why),
        given.notional,
        _limits(given.local_floor, given.local_cap, "local"),
        _limits(given.global_floor, given.global_cap, "global"),
        given.accrued_return,
        given.last_fixing,
    )


def _autocallable(given: schema.Autocallable, timeline: Timeline, market: Market) -> Autocallable:
    field, why = "contract.observations", "Leave it out. Use missed_coupons for what is owed."
    observations = timeline.ending_at_expiry(given.observations, field, why)
    if observations[0] == 0:
        raise refusal(field, f"should start after today. {why}")
    if given.payment is not None:
        raise refusal("contract.payment", "is not supported: the note pays on its own dates.")
    if given.missed_coupons and not given.memory:
        raise refusal("contract.missed_coupons", "are owed only under memory. Set it to true.")
    levels = given.autocall_level
    levels = levels if isinstance(levels, list) else [levels] * len(observations)
    if len(levels) != len(observations):
        raise refusal(
            "contract.autocall_level",
            f"has {len(levels)} levels for {len(observations)} observations. Give one each.",
        )
    timeline.known += observations
    field = "contract.knock_in_monitoring"
    watched = timeline.monitoring(given.knock_in_monitoring, field, _IF_PAST_MONITORING)
    # A put that looks at expiry alone is not knocked in by where the spot is today.
    beyond = market.asset.spot <= given.knock_in_level and watched != (timeline.expiry,)
    hit = given.already_hit or beyond
    return Autocallable(
        timeline.expiry,
        observations,
        given.notional,
        tuple(level * (1 - TOUCH) for level in levels),
        given.coupon * given.notional,
        tuple(min(level, given.coupon_level) * (1 - TOUCH) for level in levels),
        given.memory,
        given.missed_coupons,
        given.strike,
        given.knock_in_level,
        () if hit else watched,
        hit,
    )


CONTRACTS: dict[str, Callable[[Any, Timeline, Market], Contract]] = {
    "vanilla": _vanilla,
    "asian": _asian,
    "digital": _digital,
    "barrier": _barrier,
    "forward_start": _forward_start,
    "lookback": _lookback,
    "variance_swap": _variance_swap,
    "rainbow": _rainbow,
    "cliquet": _cliquet,
    "autocallable": _autocallable,
}
_LEVELS = {"barrier": "level", "autocallable": "knock_in_level"}


def notices(given: Any, contract: Contract) -> list[Notice]:
    """A warning where only the spot says that a barrier has been hit."""
    if not getattr(contract, "hit", False) or given.already_hit:
        return []
    message = (
        f"The spot is at or beyond contract.{_LEVELS[given.type]}, so the contract is priced as "
        "hit. Set contract.already_hit to say so."
    )
    return [Notice("barrier_already_breached", message)]
