"""A built-in contract that has expired and is still to be paid. It is read as on its last day."""

from dataclasses import dataclass, replace
from datetime import date
from typing import Any

import volkern_schema as schema
from volkern.api.clock import Clock, Timeline
from volkern.api.contract_kinds import CONTRACTS
from volkern.api.fixings import Fixings
from volkern.market.curve import SAME_TIME
from volkern.market.market import Market
from volkern.payoff.contracts.settled import Settled
from volkern.payoff.replay import known_value


@dataclass(frozen=True)
class _ClockAtExpiry(Clock):
    """A clock whose `today` is the expiry, if that is a date."""

    actual: Clock
    years_ago: float

    def signed(self, when: float | date, field: str) -> float:
        if isinstance(when, date) and self.today:
            return super().signed(when, field)
        return self.actual.signed(when, field) + self.years_ago


def settled(given: Any, terms: schema.Market, timeline: Timeline, market: Market) -> Settled:
    last = timeline.clock.moment(given.expiry, "contract.expiry")
    market = market.with_spots(timeline.fixings.at(last, "contract.expiry"))
    day = given.expiry if isinstance(given.expiry, date) else None
    clock = _ClockAtExpiry(day, timeline.clock.day_count, timeline.clock, -last.years)
    earlier = [row for row in terms.fixings if clock.signed(row.time, "") < -SAME_TIME]
    fixings = Fixings(terms.model_copy(update={"fixings": earlier}), clock)
    then = replace(timeline, clock=clock, fixings=fixings)
    contract = CONTRACTS[given.type].resolve(given, then, market)
    return Settled(0.0, known_value(contract.program, market), contract.scale(max(market.spots)))
