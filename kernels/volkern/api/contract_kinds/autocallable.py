"""Reads a request's autocallable, and replays its past observations."""

import volkern_schema as schema
from volkern.api.clock import Timeline
from volkern.api.contract_kinds import history
from volkern.api.contract_kinds.kind import ContractKind
from volkern.market.market import Market
from volkern.messages import Notice
from volkern.payoff.contracts.autocallable import Autocallable
from volkern.payoff.contracts.contract import Contract
from volkern.payoff.contracts.settled import Settled
from volkern.payoff.contracts.trigger import TOUCH
from volkern_schema.problems import refusal


def _call_levels(given: schema.Autocallable, count: int) -> list[float]:
    levels = given.autocall_level
    if isinstance(levels, list) and len(levels) != count:
        raise refusal(
            "contract.autocall_level",
            f"has {len(levels)} levels for {count} observations. Give one each.",
        )
    return levels if isinstance(levels, list) else [levels] * count


def _knock_in(given: schema.Autocallable, timeline: Timeline, market: Market) -> history.Monitoring:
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


_LEVELS = {"autocall_level": 100, "coupon_level": 80, "knock_in_level": 60, "strike": 100}
_SPECIMEN = _LEVELS | {"observations": 2, "coupon": 0.01, "knock_in_monitoring": 2}
AUTOCALLABLE = ContractKind(_autocallable, (_SPECIMEN,), template="phoenix")
