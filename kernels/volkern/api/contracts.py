"""From the contract of a request to the engine's: dates become times, and its terms are checked."""

import math
from collections.abc import Callable
from dataclasses import replace
from datetime import date
from typing import Any

import volkern_schema as schema
from volkern.api import history
from volkern.api.clock import GivenSchedule, Timeline, distinct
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
from volkern.payoff.contracts.settled import Settled
from volkern.payoff.contracts.trigger import TOUCH
from volkern.payoff.contracts.vanilla import Vanilla
from volkern.payoff.contracts.variance_swap import VarianceSwap
from volkern_schema.problems import refusal


def _exercise_times(given: str | GivenSchedule, timeline: Timeline) -> tuple[float, ...] | None:
    """A past date is taken as not used."""
    if isinstance(given, str):
        return None if given == "american" else ()
    _, times = history.split(given, "contract.exercise", timeline)
    timeline.check_ends_at_expiry(times, "contract.exercise")
    return distinct(times)


def _vanilla(given: schema.Vanilla, timeline: Timeline, market: Market) -> Vanilla:
    exercise = _exercise_times(given.exercise, timeline)
    return Vanilla(timeline.expiry, RIGHTS[given.right], given.strike, exercise)


def _asian(given: schema.Asian, timeline: Timeline, market: Market) -> Asian:
    field, past, geometric = "contract.fixings", given.past_fixings, given.average == "geometric"
    fixings: tuple[float, ...] = ()
    if given.fixings or not past:
        dates, fixings = history.split(given.fixings, field, timeline)
        history.only_replayed(dates, field, past_fixings=past)
        past = past or history.spots(dates, field, timeline)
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
        _exercise_times(given.exercise, timeline),
        knocks_in=knocks_in,
        levels=tuple(levels.values()),
        monitoring=watch.times,
        rebate=0.0 if at_hit and before_today.hit else given.rebate,
        pays_at_hit=at_hit,
        hit=watch.hit,
    )


def _forward_start(given: schema.ForwardStart, timeline: Timeline, market: Market) -> Contract:
    reset, right = timeline.moment(given.reset, "contract.reset"), RIGHTS[given.right]
    if reset.years < 0:
        [spot] = timeline.fixings.at(reset, "contract.reset")
        return Vanilla(timeline.expiry, right, given.moneyness * spot)
    return ForwardStart(timeline.expiry, right, (reset.years,), given.moneyness)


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
    exercise = _exercise_times(given.exercise, timeline)
    option = timeline.expiry, RIGHTS[given.right], given.strike, exercise
    return Rainbow(*option, given.on, weights, count, size)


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


def _call_levels(given: schema.Autocallable, count: int) -> list[float]:
    levels = given.autocall_level
    if isinstance(levels, list) and len(levels) != count:
        raise refusal(
            "contract.autocall_level",
            f"has {len(levels)} levels for {count} observations. Give one each.",
        )
    return levels if isinstance(levels, list) else [levels] * count


def _knock_in(given: schema.Autocallable, timeline: Timeline, market: Market) -> history.Watch:
    def is_hit(spot: float) -> bool:
        return spot <= given.knock_in_level

    monitoring, field = given.knock_in_monitoring, "contract.knock_in_monitoring"
    watch = history.watch(monitoring, field, is_hit, timeline, already_hit=given.already_hit)
    # A put that looks at expiry alone is not knocked in by where the spot is today.
    if is_hit(market.asset.spot) and watch.times != (timeline.expiry,):
        return history.hit_today(watch, "knock_in_level", timeline)
    return watch


def _autocallable(given: schema.Autocallable, timeline: Timeline, market: Market) -> Contract:
    field = "contract.observations"
    past, observations = history.split(given.observations, field, timeline)
    timeline.check_ends_at_expiry(observations, field)
    history.only_replayed(past, field, missed_coupons=given.missed_coupons)
    if given.payment is not None:
        raise refusal("contract.payment", "is not supported: the note pays on its own dates.")
    if given.missed_coupons and not given.memory:
        raise refusal("contract.missed_coupons", "are owed only under memory. Set it to true.")
    levels, missed = _call_levels(given, len(past) + len(observations)), given.missed_coupons
    for moment, level in zip(past, levels, strict=False):
        [spot] = timeline.fixings.at(moment, field)
        if spot >= level:
            message = f"The note was called at {moment}, and has nothing left to pay."
            timeline.notices.append(Notice("trade_has_ended", message))
            return Settled(timeline.expiry, 0.0, given.notional)
        missed = missed + 1 if given.memory and spot < given.coupon_level else 0
    timeline.known += observations
    watch = _knock_in(given, timeline, market)
    return Autocallable(
        timeline.expiry,
        observations,
        given.notional,
        tuple(level * (1 - TOUCH) for level in levels[len(past) :]),
        given.coupon * given.notional,
        tuple(min(level, given.coupon_level) * (1 - TOUCH) for level in levels[len(past) :]),
        given.memory,
        missed,
        given.strike,
        given.knock_in_level,
        watch.times,
        watch.hit,
    )


CONTRACTS: dict[str, Callable[[Any, Timeline, Market], Contract]] = {
    "vanilla": _vanilla,
    "asian": _asian,
    "digital": _digital,
    "barrier": _barrier,
    "double_barrier": _double_barrier,
    "forward_start": _forward_start,
    "lookback": _lookback,
    "variance_swap": _variance_swap,
    "rainbow": _rainbow,
    "cliquet": _cliquet,
    "autocallable": _autocallable,
}
